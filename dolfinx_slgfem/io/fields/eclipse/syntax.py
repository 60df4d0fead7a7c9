"""The syntax of Eclipse input: keywords, records, comments, repeat counts and `INCLUDE`."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.numbers import to_numbers
from dolfinx_slgfem.io.files import decode, located, read_bytes

__all__ = ["Deck", "Record"]

_WORD = re.compile(r"""--.*|'[^']*'|"[^"]*"|/|(?:(?!--)[^\s/])+""")
_SPECIAL = re.compile(r"""--|['"/]""")
_KEYWORD = re.compile(r"[A-Za-z][A-Za-z0-9_+-]*")
_REPEAT = re.compile(r"(0*[1-9][0-9]{0,29})\*(.*)")
_MAX_INCLUDES = 1000


@dataclass
class Record:
    """The words up to a slash."""

    words: list[str] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)  # the index of each line's first word
    places: list[str] = field(default_factory=list)  # each line's file and number

    def place(self, index: int = 0) -> str:
        return self.places[bisect_right(self.starts, index) - 1]

    def items(self, count: int) -> list[str | None]:
        """The first `count` items, without quotes. One that is left to its default is None."""
        items: list[str | None] = []
        for word in self.words[:count]:
            repeat = _REPEAT.fullmatch(word)
            times, item = (min(int(repeat[1]), count), repeat[2]) if repeat else (1, word)
            items += [item.strip("'\" ") or None] * times
        return (items + [None] * count)[:count]

    def runs(self) -> tuple[NDArray[np.float64], list[int]]:
        """The numbers and how often each is repeated, which may be more often than fits."""
        words, counts = self.words.copy(), [1] * len(self.words)
        for index in [i for i, word in enumerate(words) if "*" in word]:
            if repeat := _REPEAT.fullmatch(words[index]):
                counts[index], words[index] = int(repeat[1]), repeat[2]
        return to_numbers(words, self.place), counts


class Deck:
    """A file and those that it includes, read one keyword or record at a time."""

    def __init__(self, path: Path, text: str) -> None:
        self.place = "line 1"
        self._folder = path.parent
        self._open = [(path.resolve(), _lines(text, ""))]
        self._rest: list[str] = []  # what follows a keyword on its line
        self._includes = 0

    def keywords(self) -> Iterator[str]:
        """The first word of each line that no record has taken: in capitals, if it is a keyword."""
        while self._open:
            if (line := next(self._open[-1][1], None)) is None:
                self._open.pop()
                continue
            self.place, words = line
            if words and words != ["/"]:
                word, *self._rest = words
                word = word.upper() if _KEYWORD.fullmatch(word) else word
                if word == "INCLUDE":
                    self._include(self.record(word))
                else:
                    yield word

    def skip_line(self) -> None:
        next(self._open[-1][1], None)

    def skip_to(self, keyword: str) -> None:
        if not any(words and words[0].upper() == keyword for _, words in self._open[-1][1]):
            raise ValueError(f"{self.place}: no {keyword} follows")

    def record(self, keyword: str) -> Record:
        """The next record, which belongs to `keyword`."""
        record, place = Record(), self.place
        words, self._rest = self._rest, []
        while True:
            closed = words[-1:] == ["/"]
            record.starts.append(len(record.words))
            record.places.append(place)
            record.words += words[:-1] if closed else words
            if closed:
                return record
            if (line := next(self._open[-1][1], None)) is None:
                raise ValueError(
                    f"{self.place}: no slash ends the data of {keyword}. Is the file truncated?"
                )
            place, words = line

    def records(self, keyword: str) -> Iterator[Record]:
        """The records up to an empty one."""
        while (record := self.record(keyword)).words:
            yield record

    def _include(self, record: Record) -> None:
        with located(self.place):
            if (name := record.items(1)[0]) is None:
                raise ValueError("INCLUDE names no file")
            path = self._find(name.replace("\\", "/"))
            if any(path == parent for parent, _ in self._open):
                raise ValueError(f"INCLUDE makes a loop: {name} includes itself")
            self._includes += 1
            if self._includes > _MAX_INCLUDES:
                raise ValueError(f"INCLUDE is used more than {_MAX_INCLUDES} times")
            with located(name):
                self._open.append((path, _lines(decode(read_bytes(path)), f"{name}, ")))

    def _find(self, name: str) -> Path:
        """The file beside the deck or else beside its includer. Windows ignores letter case."""
        for folder in (self._folder, self._open[-1][0].parent):
            path = folder
            for part in Path(name).parts:
                if not (path / part).exists() and path.is_dir():
                    alike = [p.name for p in path.iterdir() if p.name.lower() == part.lower()]
                    part = alike[0] if len(alike) == 1 else part
                path /= part
            if path.is_file():
                return path.resolve()
        raise FileNotFoundError(
            f"{self._open[0][0]}: {self.place}: INCLUDE names {name!r}, which is no file in "
            f"{self._folder.resolve()}"
        )


def _lines(text: str, prefix: str) -> Iterator[tuple[str, list[str]]]:
    """The place and the words of each line. A comment starts at `--`, and after a slash."""
    for number, line in enumerate(text.split("\n"), 1):
        if not _SPECIAL.search(line):
            words = line.split()
        elif re.match(r"""\s*(?!--)[^\s'"/]*[A-Za-z.]/+[\w.][^\s'"]*\.[^\s'"]*\s+/""", line):
            words = [line.split()[0], "/"]  # a path without quotes
        else:
            words = [word for word in _WORD.findall(line) if not word.startswith("--")]
            words = words[: words.index("/") + 1] if "/" in words else words
        yield f"{prefix}line {number}", words
