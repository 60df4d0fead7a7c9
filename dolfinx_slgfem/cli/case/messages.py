"""The library's messages in the words of a case file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

__all__ = ["in_case_words"]

_WORDS = {
    r"TwoLevelMesh\.from_field\(field\), or a case file without \[mesh\], meshes it exactly": (
        "a case without [mesh] meshes it exactly (voxel_size in [coefficient] keeps the lengths)"
    ),
    # So many would not fit in memory, and the exact mesh is at hand.
    r"(?<=keeps the lengths\)); or subdivisions=([2-9]\d\d|\d{4,}) would resolve it": "",
    r"\(with from_field, ": "(without a size or file in [mesh], ",
    r"build_sampled_space\(problem\) makes (a space that follows any medium).*": (
        r'In [method], name = "sampled" makes \1'
    ),
    r"(Smaller coarse cells) or more modes (reach earlier times)": (
        r"\1 \2: in [mesh], lower subdivisions, and for a box raise cells by the same factor"
    ),
    r"( must be) a tuple of (\d) numbers, or a callable that returns .*? of x, not": (
        r"\1 a list of \2 numbers or expressions, not"
    ),
    r"(?<=\]\] \d )flux\b": "neumann",
    r"build a space with more modes or smaller coarse cells": "lower error in [method]",
    r"(?<!\S)plane='stress'": 'plane = "stress"',
    r"solve\(f, rtol=[^)]*\)": "rtol in [method]",
    r"read_mesh\(\.\.\., curved=True\)|(?<!\S)curved=True": "curved = true in [mesh]",
    r"(?<!\S)subdivisions=(\d+|\[[\d, ]+\])": r"subdivisions = \1 in [mesh]",
    r"(?<!\S)(bounds|grid|num_modes|rtol|error)=(?=[\[\d'])": r"\1 = ",
}


@contextmanager
def in_case_words() -> Iterator[None]:
    """Name keys for Python's arguments, in the block's warnings and errors."""
    show = warnings.showwarning

    def reworded(message: Warning | str, *arguments: Any, **options: Any) -> None:
        show(_reword(str(message)), *arguments, **options)

    warnings.showwarning = reworded
    try:
        yield
    except (ValueError, RuntimeError) as error:
        if (text := _reword(str(error))) == str(error):
            raise
        raise (ValueError if isinstance(error, ValueError) else RuntimeError)(text) from error
    finally:
        warnings.showwarning = show


def _reword(text: str) -> str:
    for pattern, words in _WORDS.items():
        text = re.sub(pattern, words, text)
    return text
