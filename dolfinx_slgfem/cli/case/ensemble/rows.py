"""A CSV file that grows by a row at a time, and is whole after each."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from dolfinx_slgfem.io.records import write_records

__all__ = ["RowFile"]


class RowFile:
    """The file at `path`, which starts with its `head`. Rows take their form in `scratch`.

    `texts` are those that later rows will hold, since one that is not ASCII marks the whole file.
    """

    def __init__(self, path: Path, scratch: Path, head: list[str], texts: list[str]) -> None:
        self._path = path
        self._scratch = scratch / f".{path.name}.row"
        is_plain = all(text.isascii() for text in (*head, *texts))
        path.write_bytes(b"" if is_plain else codecs.BOM_UTF8)
        self.add(head)

    def add(self, row: Sequence[str | float]) -> None:
        """Append a row, as `write_records` would write it."""
        write_records(self._scratch, [row])
        line = self._scratch.read_bytes().removeprefix(codecs.BOM_UTF8)
        self._scratch.unlink()
        with self._path.open("ab") as file:
            file.write(line)
