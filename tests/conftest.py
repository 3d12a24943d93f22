from regip_core.method import attempt


def pytest_collection_modifyitems(config, items):
    """Where the method is compiled, test_compiled.py runs these tests in a process of their own."""
    if not attempt.__file__.endswith(".py"):
        apart = [item for item in items if item.get_closest_marker("interpreted")]
        config.hook.pytest_deselected(items=apart)
        items[:] = [item for item in items if not item.get_closest_marker("interpreted")]
