import pytest

from regip_core.method._copying import copied
from regip_core.method.progress import Progress


@pytest.mark.parametrize("field, value", [("error", 0.25), ("idle", 7), ("has_acceptable", True)])
def test_a_copy_of_a_record_is_its_own(field, value):
    record = Progress()
    setattr(record, field, value)
    twin = copied(record)
    setattr(record, field, type(value)())
    assert getattr(twin, field) == value
