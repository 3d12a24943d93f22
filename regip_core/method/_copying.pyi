from typing import TypeVar

_Record = TypeVar("_Record")

def copied(record: _Record) -> _Record: ...
