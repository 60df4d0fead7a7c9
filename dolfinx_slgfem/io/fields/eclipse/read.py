"""A field from the keywords of Eclipse."""

import re
from pathlib import Path

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.field import make_grid
from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.io.fields.eclipse.reader import Reader
from dolfinx_slgfem.io.fields.eclipse.syntax import DeckText
from dolfinx_slgfem.io.fields.eclipse.units import convert_grid
from dolfinx_slgfem.io.fields.grid import FileGrid, Shape
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["is_deck", "read_deck_field"]

_SIGN = re.compile(
    r"^[ \t]*(PERM[XYZ]|DIMENS|SPECGRID|RUNSPEC|INCLUDE|COORD|ZCORN|EQUALS)"
    r"""[ \t]*($|--|=|['"\d.]|\S+[ \t]+/)""",
    re.IGNORECASE | re.MULTILINE,
)
# An array of any name: the first line holds one word, and a slash ends a line of numbers.
_NAME = re.compile(r"(?:\s++|--.*+)*+[^\W\d][^\s/]*+[ \t]*+(--.*)?\n")
_END = re.compile(r"^[-+\d.eEdD*, \t]*+/", re.MULTILINE)


def is_deck(path: Path, text: str) -> bool:
    """Whether a text has keywords of Eclipse, other than as the title of a table."""
    if "/" not in text:
        is_table = {".csv", ".tsv", ".txt"} & set(map(str.lower, path.suffixes))
        return not is_table and _SIGN.search(text) is not None
    return bool(_SIGN.search(text) or (_NAME.match(text) and _END.search(text)))


def read_deck_field(
    path: Path, text: str, shape: Shape | None, layer: int | None, array: str | None = None
) -> FileGrid:
    """The conductivity that the deck describes, or one of its arrays. The z axis is the depth."""
    model = Model(shape and (*shape, 1)[:3])
    chosen = None if array is None else array.upper()
    # Inactive cells may hold anything. What is left in active ones is checked.
    with np.errstate(all="ignore"):
        Reader(DeckText(path, text), model, chosen).read()
        convert_grid(model)
        grid = make_grid(model, layer, chosen)
    for message in dict.fromkeys(model.warnings):
        warn(message)
    return grid
