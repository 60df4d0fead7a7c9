"""The syntax of Nastran's bulk data: small, large and free fields, continuations and includes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dolfinx_slgfem.io.includes import Line, joined_lines

__all__ = ["Card", "read_cards"]

# An exponent needs no letter if it has a sign, as in 1.5-3.
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d+)|([-+]\d+))?", re.ASCII)
_INCLUDE = re.compile(r"\s*INCLUDE\b(.*)", re.IGNORECASE)
_BULK = re.compile(r"\s*BEGIN\s+BULK\s*", re.IGNORECASE)
_BEGIN = re.compile(r"\s*BEGIN\b", re.IGNORECASE)


@dataclass(frozen=True)
class Card:
    """An entry with the data fields of all its lines, in capitals. They are counted from 0."""

    name: str
    fields: list[str]
    line: Line

    @property
    def place(self) -> str:
        return f"{self.line.place}: {self.name:.20}"

    def text(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, index: int, default: int | None = None) -> int:
        """A field with a whole number, which may be blank if it has a default."""
        word = self.text(index)
        if not word and default is not None:
            return default
        if not re.fullmatch(r"[-+]?[0-9]{1,18}", word):
            raise self._not_a("whole number", word)
        return int(word)

    def reals(self, start: int, count: int) -> list[float]:
        """Fields with numbers. A blank one is 0."""
        values = []
        for index in range(start, start + count):
            found = _REAL.fullmatch(self.text(index) or "0")
            if found is None:
                raise self._not_a("number", self.text(index))
            values.append(float(f"{found[1]}e{found[2] or found[3] or 0}"))
        return values

    def _not_a(self, kind: str, word: str) -> ValueError:
        found = f"{word!r:.40}" if word else "a blank"
        return ValueError(
            f"{self.place} has {found} where a {kind} belongs. Without commas, each field must "
            "keep to its own 8 columns, or 16 after a name with *"
        )


def read_cards(path: Path, text: str) -> list[Card]:
    """The entries of the bulk data, which is the whole file if it has no BEGIN BULK."""
    cards: list[Card] = []
    mark = ""
    for line in _bulk(list(joined_lines(path, text, _expand))):
        head, fields, next_mark = _split(line)
        is_geometry = head.startswith(("GRID", "C"))
        repeats = is_geometry and any(word.startswith(("=", "*")) for word in fields)
        if head.startswith("=") or repeats:
            raise ValueError(
                f"{line.place}: the replication of entries by = and * is not supported: export "
                "the mesh with all its entries written out"
            )
        if head[:1] not in ("", "+", "*"):
            cards.append(Card(head.rstrip("* "), fields, line))
        elif not cards or (head[1:] and mark[1:] and head[1:].strip() != mark[1:].strip()):
            raise ValueError(
                f"{line.place}: the continuation {head!r:.20} does not follow its own entry: "
                "sort the lines so that it does"
            )
        else:
            cards[-1].fields.extend(fields)
        mark = next_mark
    return cards


def _bulk(lines: list[Line]) -> Iterator[Line]:
    start = next((k + 1 for k, line in enumerate(lines) if _BULK.fullmatch(line.text)), 0)
    for line in lines[start:]:
        if line.text.lstrip().upper().startswith("ENDDATA"):
            return
        if _BEGIN.match(line.text) and not _BULK.fullmatch(line.text):
            raise ValueError(
                f"{line.place}: {line.text.strip()!r:.40} starts a part or a superelement with "
                "numbers and a place of its own, which is not supported: export one flat model"
            )
        yield line
    if start:
        raise ValueError("it has BEGIN BULK and no ENDDATA. If it is not truncated, add that line")


def _split(line: Line) -> tuple[str, list[str], str]:
    """A line's first field, its data fields, and the mark that its continuation may repeat."""
    text = line.text.upper()
    if "," not in text[:80]:
        text = text.expandtabs(8)
        head = text[:8].strip()
        width = 16 if "*" in head else 8
        fields = [text[start : start + width].strip() for start in range(8, 72, width)]
        return head, fields, text[72:80].strip()
    head, *fields = (word.strip() for word in text.split(","))
    count = 4 if "*" in head else 8
    mark = ""
    if len(fields) == count + 1 and not re.fullmatch(r"-?[\d.][-+\d.ED]*", fields[-1]):
        mark = fields.pop()
    # A free line may hold more fields than a fixed one, and then stands for several.
    return head, fields + [""] * (-len(fields) % count), mark


def _expand(lines: Iterator[Line]) -> Iterator[tuple[Line, str | None]]:
    """The lines without their comments. The name of an included file may take several lines."""
    for line in lines:
        include = _INCLUDE.match(line.text)
        if include:
            name = include[1].strip()
            while name.count("'") == 1:
                name += next(lines, Line("'", 0, "")).text.strip()
            quoted = re.match(r"""(['"])(.*?)\1""", name)
            yield Line("INCLUDE", line.number, line.file), quoted[2] if quoted else name
            continue
        text = line.text.partition("$")[0].rstrip()
        if text and not text.startswith(("#", "//")):
            yield Line(text, line.number, line.file), None
