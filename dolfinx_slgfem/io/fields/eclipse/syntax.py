"""The syntax of Eclipse input: keywords, records, comments, repeat counts and `INCLUDE`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.includes import MAX_INCLUDES, find_included, included_text

__all__ = ["DeckText", "Record"]

_GAP = r"(?:\s++|--.*+)*+"
# The first word of the next line that is no comment. A stray slash starts a comment too.
_FIRST_WORD = re.compile(r"(?:\s++|(?:--|[/#]).*+)*+((?:(?!--)[^\s/])++)")
_SPECIAL = re.compile(r"""--.*|'[^'\n]*'|"[^"\n]*"|/""")
_ITEM = re.compile(r"""(?:\d+\*)?(?:'[^'\n]*'|"[^"\n]*")|[^\s,]+""")
_REPEAT = re.compile(r"(0*[1-9][0-9]{0,29})?\*(.*)")
# A path without quotes may hold slashes, so the one that ends the record has a blank after it.
_BARE_PATH = re.compile(rf"""{_GAP}((?:(?!--)[^\s'"])+?){_GAP}/(?=\s|--|\Z)""")


@dataclass(frozen=True)
class Record:
    """The text up to a slash, without its comments."""

    text: str
    file: str  # what a message says before the line's number
    line: int

    def place(self, offset: int | None = None) -> str:
        """Where a character of the text stands: by default, the first that is not blank."""
        if offset is None:
            first = re.search(r"\S", self.text)
            offset = first.start() if first else 0
        line = self.line + self.text.count("\n", 0, offset)
        return f"{self.file}line {line}"

    def items(self, count: int) -> list[str | None]:
        """The first `count` items, without quotes. One that is left to its default is None."""
        items: list[str | None] = []
        for word, _ in zip(_ITEM.finditer(self.text), range(count), strict=False):
            repeat = _REPEAT.fullmatch(word[0])
            times, item = (min(int(repeat[1] or 1), count), repeat[2]) if repeat else (1, word[0])
            items += [item.strip("'\" ") or None] * times
        return (items + [None] * count)[:count]


@dataclass
class _File:
    path: Path
    text: str
    name: str  # as in `Record.file`
    position: int = 0
    line: int = 1

    def move(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def end_line(self) -> None:
        end = self.text.find("\n", self.position)
        self.move(len(self.text) if end < 0 else end)


class DeckText:
    """A file and those that it includes, read one keyword or record at a time."""

    def __init__(self, path: Path, text: str) -> None:
        self.place = "line 1"
        self._folder = path.parent
        self._open = [_File(path.resolve(), text, "")]
        self._aliases: dict[str, str] = {}
        self._includes = 0

    def keywords(self) -> Iterator[str]:
        """In capitals, the first word of each line that no record has taken."""
        while self._open:
            file = self._open[-1]
            word = _FIRST_WORD.match(file.text, file.position)
            if word is None or word[1].upper() == "ENDINC":
                self._open.pop()
                continue
            keyword = word[1].upper()
            file.move(word.end())
            self.place = f"{file.name}line {file.line}"
            if keyword == "INCLUDE":
                self._include()
            elif keyword == "PATHS":
                for record in self.records(keyword):
                    alias, folder = record.items(2)
                    self._aliases[f"${alias}".upper()] = folder or ""
            elif keyword in ("SKIP", "SKIP100"):
                self.skip_to("ENDSKIP")
            else:
                yield keyword
            file.end_line()

    def skip_title(self, keywords: set[str]) -> None:
        """Pass over the next line of text, unless it is one of `keywords`: then there is none."""
        file = self._open[-1]
        file.end_line()
        title = re.compile(rf"{_GAP}(.*)").match(file.text, file.position)
        if title and title[1].partition("--")[0].rstrip(" \t=").upper() not in keywords:
            file.move(title.end())

    def skip_to(self, keyword: str) -> None:
        file = self._open[-1]
        line = re.compile(rf"^[ \t]*{keyword}\b", re.IGNORECASE | re.MULTILINE)
        end = line.search(file.text, file.position)
        if end is None:
            raise ValueError(f"{self.place}: no {keyword} follows")
        file.move(end.end())

    def record(self, keyword: str) -> Record:
        """The next record, which belongs to `keyword`. What follows its slash is a comment."""
        file = self._open[-1]
        pieces = []
        start = file.position
        line = file.line
        for special in _SPECIAL.finditer(file.text, start):
            if special[0][0] in "-/":
                pieces.append(file.text[start : special.start()])
                start = special.end()
            if special[0] == "/":
                file.move(start)
                file.end_line()
                return Record("".join(pieces), file.name, line)
        raise ValueError(
            f"{self.place}: no slash ends the data of {keyword:.40}. Is the file truncated?"
        )

    def records(self, keyword: str) -> Iterator[Record]:
        """The records up to an empty one."""
        record = self.record(keyword)
        while record.text.strip():
            yield record
            record = self.record(keyword)

    def file_named(self, keyword: str, suffixes: tuple[str, ...] = ()) -> tuple[str, Path]:
        """The name in the next record, and its file. The name may lack one of the `suffixes`.

        The file lies beside the deck or else beside its includer. Windows ignores letter case.
        """
        file = self._open[-1]
        bare = _BARE_PATH.match(file.text, file.position)
        if bare:
            file.move(bare.end())
        name = bare[1] if bare else self.record(keyword).items(1)[0]
        if name is None:
            raise ValueError(f"{self.place}: {keyword} names no file")
        whole = re.sub(r"\$[\w-]+", lambda m: self._aliases.get(m[0].upper(), m[0]), name)
        for suffix in ("", *suffixes):
            with located(self.place):
                path = find_included(whole + suffix, [self._folder, file.path.parent])
            if path is not None:
                return name, path
        raise FileNotFoundError(
            f"{self._open[0].path}: {self.place}: {keyword} names {whole!r}, which is no file in "
            f"{self._folder.resolve()}"
        )

    def _include(self) -> None:
        name, path = self.file_named("INCLUDE")
        with located(self.place):
            if any(path == parent.path for parent in self._open):
                raise ValueError(f"INCLUDE makes a loop: {name} includes itself")
            self._includes += 1
            if self._includes > MAX_INCLUDES:
                raise ValueError(f"INCLUDE is used more than {MAX_INCLUDES} times")
            with located(name):
                text = included_text(path)
            self._open.append(_File(path, text, f"{name}, "))
