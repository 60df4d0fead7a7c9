"""Permeability from the keywords of Eclipse, on Cartesian grids."""

import re
from pathlib import Path

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.model import OPERATIONS, WHOLE, Model
from dolfinx_slgfem.io.fields.eclipse.syntax import Deck, Record
from dolfinx_slgfem.io.fields.grid import FileGrid, Shape
from dolfinx_slgfem.io.files import located

__all__ = ["is_deck", "read_deck"]

_SIGN = re.compile(
    r"^[ \t]*(PERM[XYZ]|DIMENS|SPECGRID|RUNSPEC|INCLUDE|COORD|ZCORN|EQUALS)"
    r"""[ \t]*($|--|=|['"\d.]|\S+[ \t]+/)""",
    re.IGNORECASE | re.MULTILINE,
)


def is_deck(path: Path, text: str) -> bool:
    """Whether a text has keywords of Eclipse, other than as the title of a table."""
    is_table = "/" not in text and {".csv", ".tsv", ".txt"} & set(map(str.lower, path.suffixes))
    return not is_table and _SIGN.search(text) is not None


def read_deck(
    path: Path, text: str, shape: Shape | None, layer: int | None, array: str | None = None
) -> FileGrid:
    """PERMX, or the diagonal tensor of PERMX, PERMY and PERMZ. Index k = 1 is the lowest z."""
    deck, model, section = Deck(path, text), Model(shape and (*shape, 1)[:3]), "GRID"
    for keyword in deck.keywords():
        if keyword in known.LATER_SECTIONS:
            break
        if keyword in ("RUNSPEC", "GRID", "EDIT"):
            section = keyword
        elif keyword == "TITLE":
            deck.skip_line()
        elif keyword == "SKIP":
            deck.skip_to("ENDSKIP")
        elif keyword in ("DIMENS", "SPECGRID"):
            model.set_shape(keyword, deck.record(keyword))
        elif cause := known.refusal(keyword, section):
            raise ValueError(f"{deck.place}: {cause}")
        elif section == "RUNSPEC":
            continue
        elif keyword in known.ARRAYS | known.VECTORS:
            model.fill(keyword, deck.record(keyword))
        elif keyword in OPERATIONS:
            box = model.box
            for record in deck.records(keyword):
                box = model.operate(keyword, record, box)
        elif keyword == "BOX":
            record = deck.record(keyword)
            with located(record.place()):
                model.box = model.make_box(record.items(6), WHOLE)
        elif keyword == "ENDBOX":
            model.box = WHOLE
        elif keyword in known.UNUSED:
            _skip(keyword, deck.record(keyword))
        elif keyword in known.UNUSED_LISTS:
            list(deck.records(keyword))
    if array is not None:
        if array.upper() not in model.arrays:
            raise ValueError(f"it has no array {array!r}, only {', '.join(model.arrays)}")
        chosen = model.arrays[array.upper()]
        model.arrays = {n: a for n, a in model.arrays.items() if not n.startswith("PERM")}
        model.arrays["PERMX"] = chosen
    return model.grid(layer)


def _skip(keyword: str, record: Record) -> None:
    """Pass over a record, unless it has lost its slash and swallowed a keyword that matters."""
    swallowed = known.RELEVANT.intersection(map(str.upper, record.words))
    if swallowed and not keyword.startswith("RPT"):
        raise ValueError(f"{record.place()}: no slash ends {keyword} before {min(swallowed)}")
