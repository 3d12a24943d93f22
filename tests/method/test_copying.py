import re
import sys
from pathlib import Path

import pytest

import regip_core.method
from regip_core.method._copying import copied
from regip_core.method.progress import Progress
from regip_core.method.search.filter import Filter


@pytest.mark.parametrize("field, value", [("error", 0.25), ("idle", 7), ("has_acceptable", True)])
def test_a_copy_of_a_record_is_its_own(field, value):
    record = Progress()
    setattr(record, field, value)
    twin = copied(record)
    setattr(record, field, type(value)())
    assert getattr(twin, field) == value


def test_a_copy_holds_its_own_references():
    record, entries = Filter(1.0, True), tuple([(1.0, 2.0)] * 2)
    record.entries = entries
    before = sys.getrefcount(entries)
    twin = copied(record)
    assert sys.getrefcount(entries) == before + 1
    assert twin.entries is entries
    del twin
    assert sys.getrefcount(entries) == before


def test_no_record_has_a_field_that_a_copy_would_miss():
    declared = "".join(path.read_text() for path in Path(regip_core.method.__path__[0]).rglob("[a-z]*.pxd"))
    assert "cdef public" in declared and not re.search(r"cdef (public |readonly )?(str|bytes|bytearray) ", declared)
