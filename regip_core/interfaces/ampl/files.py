"""The bytes of a .nl file and the names beside it, however they were packed or saved."""

import codecs
import gzip
import warnings
import zlib
from pathlib import Path

_GZIP_MARK = b"\x1f\x8b"


def sibling(path: Path, suffix: str) -> Path:
    """`case 1.v2.nl.gz` and ".sol" give `case 1.v2.sol`. Only the endings .nl and .gz are dropped."""
    name = path.name
    for ending in ".gz", ".nl":
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return path.with_name(name + suffix)


def contents(path: Path) -> bytes:
    data = path.read_bytes()
    return _plain(_unpacked(data) if data.startswith(_GZIP_MARK) else data)


def names(path: Path, size: int, spare: int = 0) -> list[str] | None:
    """The first `size` lines of a .row or .col file, if there is one. It may have `spare` more."""
    try:
        lines = _plain(path.read_bytes()).decode(errors="replace").rstrip().splitlines()
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        warnings.warn(f"{path} is ignored: {error}", stacklevel=2)
        return None
    if not size <= len(lines) <= size + spare:
        warnings.warn(f"{path} is ignored: it has {len(lines)} names, and the model needs {size}.", stacklevel=2)
        return None
    return [line.strip() for line in lines[:size]]


def _unpacked(data: bytes) -> bytes:
    try:
        try:
            return gzip.decompress(data)
        except EOFError:
            line = zlib.decompressobj(wbits=31).decompress(data).count(b"\n") + 1
            raise ValueError(f"line {line}: the gzip data is cut short") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the gzip data is damaged ({error})") from None


def _plain(data: bytes) -> bytes:
    """Undo what editors and Windows shells do to text: byte-order marks, UTF-16 and bare carriage returns."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data else data.replace(b"\r", b"\n")
