"""The syntax of Abaqus input: keywords, parameters, data lines and included files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dolfinx_slgfem.io.includes import Line, joined_lines
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Keyword", "entries", "integer", "read_keywords", "reals"]

_ENTRY = re.compile(r'(?:^|,)((?:"[^"]*"|[^,])*)')
_MORE_PARAMETERS = re.compile(r"[A-Za-z][\w ]*=|(GENERATE|INTERNAL|UNSORTED)\s*(,|$)", re.I)
_REAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
# The keywords whose INPUT is a file with their data lines. Those of others are not needed.
_INCLUDING = ("INCLUDE", "NODE", "ELEMENT")


@dataclass(frozen=True)
class Keyword:
    """A keyword line with its data lines. Names are in capitals and have no blanks."""

    name: str
    parameters: dict[str, str]  # one without a value has an empty one
    line: Line
    data: list[Line] = field(default_factory=list)

    @property
    def spelled(self) -> str:
        """The keyword as the file has it, for messages."""
        return entries(self.line)[0][:40]

    def required(self, parameter: str) -> str:
        """The value of a parameter that must have one."""
        if not self.parameters.get(parameter):
            raise ValueError(f"{self.line.place}: {self.spelled} needs the parameter {parameter}")
        return self.parameters[parameter]

    def allow(self, parameters: str) -> None:
        """Refuse any but these parameters."""
        others = self.parameters.keys() - set(parameters.split())
        if others:
            raise ValueError(
                f"{self.line.place}: the parameter {min(others):.40} of {self.spelled} is not "
                "supported, and may change the mesh"
            )


def read_keywords(path: Path, text: str) -> list[Keyword]:
    """Those of a file and of all that it includes."""
    keywords: list[Keyword] = []
    for line in joined_lines(path, text, _expand):
        if line.text.startswith("*"):
            keyword = _keyword(line)
            if keyword.name != "INCLUDE":
                keywords.append(keyword)
        elif keywords:
            keywords[-1].data.append(line)
    return keywords


def entries(line: Line) -> list[str]:
    """What stands between the line's commas, up to the last entry that is not empty."""
    text = line.text.rstrip(", \t")
    found = _ENTRY.findall(text) if '"' in text else text.split(",")
    return [entry.replace('"', "").strip() for entry in found]


def integer(line: Line, entry: str) -> int:
    """An entry of the line that is the number of a node or an element."""
    if not (entry.isascii() and entry.removeprefix("+").isdecimal() and len(entry) < 19):
        raise _not_a("whole number", line, entry)
    return int(entry)


def reals(line: Line, words: list[str], count: int) -> Floats:
    """The first `count` of these entries as numbers. Those that are left out are 0."""
    values = np.zeros(count)
    for k, word in enumerate(words[:count]):
        if word and not _REAL.fullmatch(word):
            raise _not_a("number", line, word)
        values[k] = float(word.lower().replace("d", "e") or 0)
    return values


def _not_a(kind: str, line: Line, entry: str) -> ValueError:
    hint = ": the values of *PARAMETER are not put in" if entry.startswith("<") else ""
    return ValueError(f"{line.place}: {entry!r:.40} is not a {kind}{hint}")


def _keyword(line: Line) -> Keyword:
    name, *given = entries(line)
    parameters = {}
    for entry in filter(None, given):
        key, _, value = entry.partition("=")
        parameters[_plain(key)] = value.strip()
    return Keyword(_plain(name[1:]), parameters, line)


def _plain(name: str) -> str:
    return "".join(name.split()).upper()


def _expand(lines: Iterator[Line]) -> Iterator[tuple[Line, str | None]]:
    """The lines that are no comments, with each keyword's parameters on one of them."""
    kept: list[Line] = []
    for line in lines:
        text = line.text.strip()
        if not text or text.startswith("**"):
            continue
        last = kept[-1].text if kept else ""
        if last.startswith("*") and last.endswith(",") and _MORE_PARAMETERS.match(text):
            kept[-1] = replace(kept[-1], text=last + text)
        else:
            kept.append(Line(text, line.number, line.file))
    for line in kept:
        keyword = _keyword(line) if line.text.startswith("*") else None
        if keyword is None or keyword.name not in _INCLUDING:
            yield line, None
        elif keyword.name == "INCLUDE":
            yield line, keyword.required("INPUT")
        else:
            yield line, keyword.parameters.get("INPUT")
