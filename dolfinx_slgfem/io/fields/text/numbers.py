"""Numbers as programs and spreadsheets write them."""

import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

__all__ = ["is_number", "to_numbers"]

# Fortran's exponent letter, and the typographic minus.
_SPELLINGS = str.maketrans("Dd\u2212", "ee-")
# Python's `float` also takes "nan", "1_0" and the digits of other scripts.
_FOREIGN = re.compile(r"[^0-9eE+\-.\n]")


def is_number(word: str) -> bool:
    """Whether `to_numbers` takes this word."""
    word = word.translate(_SPELLINGS)
    try:
        return not _FOREIGN.search(word) and math.isfinite(float(word))
    except ValueError:
        return False


def to_numbers(words: list[str], place: Callable[[int], str]) -> NDArray[np.float64]:
    """The words as finite numbers. For a message, `place(i)` says where word `i` stands."""
    if not words:
        return np.empty(0)
    text = "\n".join(words).translate(_SPELLINGS)
    try:
        values = np.array(text.split("\n"), dtype=np.float64)
        if not _FOREIGN.search(text) and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    index, word = next((i, word) for i, word in enumerate(words) if not is_number(word))
    cause = f"{word[:40]!r} is not a finite number" if word else "a value is missing"
    raise ValueError(f"{place(index)}: {cause}")
