import pytest

from regip_core.interfaces.ampl import read


@pytest.fixture
def problem_of(tmp_path):
    def write_and_read(data, **options):
        path = tmp_path / "model.nl"
        path.write_bytes(data)
        return read(path, **options)

    return write_and_read
