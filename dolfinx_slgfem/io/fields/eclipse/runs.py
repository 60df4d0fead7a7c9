"""The numbers of a record, with repeat counts such as `2500*20` and defaults such as `7*`."""

import re
from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.fields.text.numbers import is_number
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Runs", "read_runs"]

# Text is converted piece by piece, since a list of its words takes ten times its memory.
_PIECE = re.compile(r"(?s:.){1,1000000}[^\s,]*")
_SPELLINGS = str.maketrans("Dd\u2212,\xa0", "ee-  ")
_DIGITS = str.maketrans("", "", "0123456789eE+-.* \t\n\f\v")
# What programs write for a cell that has no value.
_UNDEFINED = re.compile(
    r"(?<![^\s,*])(?:[+-]?(?:nan|inf|infinity|1\.#[a-z]+0*)|\*{2,})(?![^\s,])", re.IGNORECASE
)


@dataclass(frozen=True)
class Runs:
    """Values and how often each is repeated. A default is NaN, and a written NaN is -inf."""

    values: Floats
    counts: Floats  # not integers, since they may be larger than any

    @property
    def size(self) -> float:
        return float(self.counts.sum())

    def expanded(self) -> Floats:
        return np.repeat(self.values, self.counts.astype(np.int64))


def read_runs(record: Record) -> Runs:
    """The record's numbers, or an error that names the first word that is none."""
    pieces = [(np.empty(0), np.empty(0))]
    for piece in _PIECE.finditer(record.text):
        try:
            pieces.append(_convert(piece[0]))
        except ValueError:
            words = re.finditer(r"[^\s,]+", piece[0])
            word = next((word for word in words if not _is_run(word[0])), None)
            place = record.place(piece.start() + (word.start() if word else 0))
            raise ValueError(f"{place}: {(word or piece)[0][:40]!r} is not a number") from None
    return Runs(*map(np.concatenate, zip(*pieces, strict=True)))


def _convert(text: str) -> tuple[Floats, Floats]:
    if "**" in text or text.translate(_DIGITS):
        text = _UNDEFINED.sub("-9e999", text).translate(_SPELLINGS)
        if text.translate(_DIGITS).strip():
            raise ValueError
    stars = text.count("*")
    if stars:
        # A star becomes a word of its own, +inf, between its count and its value.
        text = re.sub(r"\*(?=\s)", "*nan", re.sub(r"\s\*(?=\s)", " 1*", f" {text} "))
        if re.search(r"\*(?<![0-9]\*)", text):
            raise ValueError
        text = text.replace("*", " inf ")
    numbers = np.array(text.split(), dtype=np.float64)
    (marks,) = np.nonzero(numbers == np.inf)
    if len(marks) != stars or (np.diff(marks) < 3).any():
        raise ValueError
    counts = np.ones(len(numbers))
    kept = np.ones(len(numbers), dtype=bool)
    counts[marks + 1] = numbers[marks - 1]
    kept[marks] = False
    kept[marks - 1] = False
    if ((counts < 1) | (counts > 1e30) | (counts != np.floor(counts))).any():
        raise ValueError
    return numbers[kept], counts[kept]


def _is_run(word: str) -> bool:
    value = re.sub(r"^0*[1-9][0-9]{0,29}\*|^\*$", "", word)
    return not value or is_number(value) or _UNDEFINED.fullmatch(value) is not None
