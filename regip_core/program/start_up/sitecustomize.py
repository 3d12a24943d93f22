"""Python imports this as it starts. A Python of another environment does too, and only passes through."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec, spec_from_file_location


def _start() -> None:
    here = os.path.dirname(os.path.abspath(__file__))
    sys.path[:] = [folder for folder in sys.path if os.path.abspath(folder) != here]
    if os.environ.get("REGIP_PROGRAM_PREFIX") == sys.prefix:
        if "regip_core" not in sys.modules:  # the one that holds this file, which need not be on the path
            package = os.path.dirname(os.path.dirname(here))
            spec = spec_from_file_location("regip_core", os.path.join(package, "__init__.py"))
            assert spec is not None and spec.loader is not None
            sys.modules["regip_core"] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules["regip_core"])
        import_module("regip_core.program").begin()
    # The system or the user may have a module of this name too.
    this = sys.modules.pop("sitecustomize")
    sys.modules["sitecustomize"] = import_module("sitecustomize") if find_spec("sitecustomize") else this


if __name__ == "sitecustomize":
    _start()
