"""The bytes and the text of a user's file, however it was packed or encoded."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["decode", "foreign_reader", "is_binary", "is_text", "located", "read_bytes"]

# Parsed text takes up to this many times the size of its file.
_GROWTH = 20
_CHUNK = 1 << 24
_HEAD = 4096
_CODE_PAGE = {0xDC00 + n: bytes([n]).decode("cp1252", errors="replace") for n in range(128, 256)}
# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of a `ValueError` from the block."""
    try:
        yield
    except ValueError as error:
        raise ValueError(Message(f"{place}: ", error)) from error


@contextmanager
def foreign_reader(kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a `ValueError`."""
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.200}".rstrip(": ")
        raise ValueError(
            f"it cannot be read as {kind}: it may use a part of that format that is not supported, "
            f"or be truncated or damaged ({cause})"
        ) from error


def read_bytes(path: Path, *, compact: bool = False) -> bytes:
    """The contents of a file, unpacked if it is gzipped.

    If `compact`, the reader of a binary file keeps its numbers as they are, and so needs less room.
    """
    remedy = "crop or coarsen the data"
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        chunks: list[bytes] = []
        try:
            growth = 3 if compact and is_binary(stream.peek(_HEAD)) else _GROWTH
            require_memory(growth * path.stat().st_size, "reading it", remedy)
            while chunk := stream.read(_CHUNK):
                require_memory(growth * _CHUNK * len(chunks), "its first part alone", remedy)
                chunks.append(chunk)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzipped file is truncated or damaged ({error})") from error
    if not chunks:
        raise ValueError("the file is empty")
    return b"".join(chunks)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero that goes with each ASCII character.
    even = data[0:400:2]
    odd = data[1:400:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def is_text(data: bytes) -> bool:
    """Whether the bytes look like text in an encoding that `decode` knows."""
    return _wide_encoding(data) is not None or b"\0" not in data


def is_binary(data: bytes) -> bool:
    """Whether the first bytes have control characters, as few texts do and most numbers."""
    head = data[:_HEAD].decode(_wide_encoding(data) or "latin-1", errors="replace")
    return re.search(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", head) is not None


def decode(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or else Windows-1252 as text, with `\\n` for each line end."""
    encoding = _wide_encoding(data)
    if encoding:
        with foreign_reader(f"{encoding.upper()} text"):
            text = data.decode(encoding)
    else:
        # Only the bytes that are not UTF-8 are taken from the code page: files get mixed.
        text = data.decode("utf-8", errors="surrogateescape").translate(_CODE_PAGE)
    # Joined files have marks inside, and DOS ends a file with Ctrl-Z.
    return re.sub("\r\r?\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
