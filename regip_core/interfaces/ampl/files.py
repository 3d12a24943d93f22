"""The bytes of a .nl file and the names beside it, however they were packed or saved."""

import io
from pathlib import Path

from ..ipopt_options import warn
from ..text import decoded, plain
from .header import header_lines

# In bytes, after unpacking. The tape numbers its operands in 32 bits, and a file of this size has about as many.
SIZE_LIMIT = 16 * 2**30
_BLOCK = 2**16
_GZIP_MARK = b"\x1f\x8b"


def sibling(path: Path, suffix: str) -> Path:
    """`case 1.v2.nl.gz` and ".sol" give `case 1.v2.sol`. Only the endings .nl and .gz are dropped."""
    name = path.name
    for ending in ".gz", ".nl":
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return path.with_name(name + suffix)


def contents(path: Path) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size > SIZE_LIMIT:
            raise _too_large()
        if not file.peek(2).startswith(_GZIP_MARK):
            return plain(_read(file))
        import gzip
        import zlib

        try:
            zlib.decompressobj(wbits=31).decompress(file.peek()[:10])  # gzip would take a bad header for a short one
            return plain(_read(gzip.GzipFile(fileobj=file)))
        except (gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"the gzip data is damaged ({error})") from None


def names(path: Path, size: int, spare: int) -> list[str] | None:
    """The first `size` lines of a .row or .col file, unless it is absent or empty. It may have `spare` more."""
    try:
        lines = decoded(path.read_bytes()).rstrip().split("\n")
    except FileNotFoundError:
        return None
    except OSError as error:
        warn(f"{path} is ignored: {error}")
        return None
    if lines == [""]:
        return None
    if not size <= len(lines) <= size + spare:
        warn(f"{path} is ignored: it has {len(lines)} names, and the model needs {size}.")
        return None
    return [line.strip() for line in lines[:size]]


def _read(stream: io.BufferedIOBase) -> bytes:
    """Refuse a wrong file by its first block, since all of it may not fit in memory."""
    data, checked = io.BytesIO(), False
    try:
        while block := stream.read1(_BLOCK):
            if data.tell() + len(block) > SIZE_LIMIT:
                raise _too_large()
            data.write(block)
            if not checked and (checked := data.tell() >= _BLOCK):
                header_lines(plain(data.getvalue()))
    except EOFError:
        line = data.getvalue().count(b"\n") + 1
        raise ValueError(f"line {line}: the gzip data is cut short") from None
    return data.getvalue()


def _too_large() -> ValueError:
    return ValueError(f"the file holds more than {SIZE_LIMIT / 2**30:g} GiB, which is the limit for a .nl file")
