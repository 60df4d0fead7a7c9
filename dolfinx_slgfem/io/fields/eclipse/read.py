"""A field from the keywords of Eclipse."""

import contextlib
import difflib
import re
from pathlib import Path

import numpy as np

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.faults import Faults
from dolfinx_slgfem.io.fields.eclipse.field import make_grid
from dolfinx_slgfem.io.fields.eclipse.model import WHOLE, Model
from dolfinx_slgfem.io.fields.eclipse.operations import OPERATIONS, operate
from dolfinx_slgfem.io.fields.eclipse.syntax import Deck, Record
from dolfinx_slgfem.io.fields.eclipse.units import convert_grid
from dolfinx_slgfem.io.fields.grid import FileGrid, Shape
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["is_deck", "read_deck"]

_SIGN = re.compile(
    r"^[ \t]*(PERM[XYZ]|DIMENS|SPECGRID|RUNSPEC|INCLUDE|COORD|ZCORN|EQUALS)"
    r"""[ \t]*($|--|=|['"\d.]|\S+[ \t]+/)""",
    re.IGNORECASE | re.MULTILINE,
)
# An array of any name: the first line holds one word, and a slash ends a line of numbers.
_NAME = re.compile(r"(?:\s++|--.*+)*+[^\W\d][^\s/]*+[ \t]*+(--.*)?\n")
_END = re.compile(r"^[-+\d.eEdD*, \t]*+/", re.MULTILINE)
_WORD = re.compile(r"[A-Za-z]\S{2,}|D[XYZ]", re.IGNORECASE)
_LOCAL_GRIDS = ("CARFIN", "RADFIN", "RADFIN4", "REFINE")


def is_deck(path: Path, text: str) -> bool:
    """Whether a text has keywords of Eclipse, other than as the title of a table."""
    if "/" not in text:
        is_table = {".csv", ".tsv", ".txt"} & set(map(str.lower, path.suffixes))
        return not is_table and _SIGN.search(text) is not None
    return bool(_SIGN.search(text) or (_NAME.match(text) and _END.search(text)))


def read_deck(
    path: Path, text: str, shape: Shape | None, layer: int | None, array: str | None = None
) -> FileGrid:
    """The conductivity that the deck describes, or one of its arrays. The z axis is the depth."""
    model = Model(shape and (*shape, 1)[:3])
    chosen = None if array is None else array.upper()
    # Inactive cells may hold anything. What is left in active ones is checked.
    with np.errstate(all="ignore"):
        _Reader(Deck(path, text), model, chosen).read()
        convert_grid(model)
        grid = make_grid(model, layer, chosen)
    for message in dict.fromkeys(model.warnings):
        warn(message)
    return grid


class _Reader:
    """Puts the keywords of a deck into a model."""

    def __init__(self, deck: Deck, model: Model, chosen: str | None) -> None:
        self.deck = deck
        self.model = model
        self.chosen = chosen
        self.faults = Faults()

    def read(self) -> None:
        deck = self.deck
        model = self.model
        section = "GRID"
        for keyword in deck.keywords():
            if keyword in known.LAST_SECTIONS:
                break
            if keyword in known.LATER_SECTIONS:
                if self.chosen is None or self.chosen in known.FLOW | known.PORES:
                    break
                if section not in known.LATER_SECTIONS and self.chosen in model.arrays:
                    break
                section = keyword
                model.box = WHOLE
            elif keyword in ("RUNSPEC", "GRID", "EDIT"):
                if keyword == "EDIT":
                    self.faults.settle(model)
                if keyword == "RUNSPEC":
                    model.units = model.units or "METRIC"
                section = keyword
                model.box = WHOLE
            elif keyword == "TITLE":
                deck.skip_title(known.KNOWN)
            elif keyword in ("DIMENS", "SPECGRID"):
                model.set_shape(keyword, deck.record(keyword))
            elif keyword in known.UNITS:
                model.units = keyword
            elif section == "RUNSPEC" and keyword != "GRIDOPTS":
                if keyword in known.RELEVANT:
                    cause = f"{keyword} stands in RUNSPEC: put GRID before it"
                    raise ValueError(f"{deck.place}: {known.refusal(keyword) or cause}")
            elif keyword == "BOX":
                record = deck.record(keyword)
                with located(record.place()):
                    model.box = model.make_box(record.items(6), model.box)
            elif keyword == "ENDBOX":
                model.box = WHOLE
            elif keyword in OPERATIONS:
                only = self.chosen if section in known.LATER_SECTIONS else None
                operate(model, keyword, deck.records(keyword), only)
            elif keyword == self.chosen and keyword not in known.TRANSMISSIBILITIES:
                model.fill(keyword, deck.record(keyword))
            elif section not in known.LATER_SECTIONS:
                self._grid_keyword(keyword)
        self.faults.settle(model)

    def _grid_keyword(self, keyword: str) -> None:
        deck = self.deck
        model = self.model
        cause = known.refusal(keyword)
        if cause:
            # Exports hold empty lists of connections.
            if "NNC" not in keyword or deck.record(keyword).text.strip():
                raise ValueError(f"{deck.place}: {cause}")
        elif keyword in known.FLOW | known.PORES | known.SHAPED:
            model.fill(keyword, self._record(keyword))
        elif keyword in known.ARRAYS:
            record = self._record(keyword)
            with contextlib.suppress(ValueError):  # whatever uses the array will miss it
                model.fill(keyword, record)
        elif keyword == "PINCHOUT":
            model.settings["PINCH"] = Record("", "", 0)
        elif keyword in known.SETTINGS:
            model.settings[keyword.replace("MINPORV", "MINPV")] = self._record(keyword)
        elif keyword == "FAULTS":
            self.faults.define(deck.records(keyword))
        elif keyword == "MULTFLT":
            self.faults.multiply(deck.records(keyword))
        elif keyword in known.UNUSED:
            self._record(keyword)
        elif keyword in known.UNUSED_LISTS | known.LEFT_OUT.keys():
            while self._record(keyword).text.strip():
                cause = known.LEFT_OUT.get(keyword)
                if cause:
                    model.warnings.append(f"{keyword} stands for {cause}, which we leave out")
        elif keyword in _LOCAL_GRIDS:
            with located(keyword):
                deck.skip_to("ENDFIN")
            model.warnings.append(f"the local grids of {keyword} are left out, with their values")
        elif keyword not in known.FLAGS:
            self._user_array(keyword)

    def _record(self, keyword: str) -> Record:
        """The next record, unless it has lost its slash and swallowed a keyword that matters."""
        record = self.deck.record(keyword)
        if not keyword.startswith("RPT") and keyword not in known.FLOW | known.SHAPED:
            lost = known.RELEVANT.intersection(map(str.upper, _WORD.findall(record.text)))
            if lost:
                raise ValueError(f"{record.place()}: no slash ends {keyword} before {min(lost)}")
        return record

    def _user_array(self, name: str) -> None:
        """An unknown keyword is harmless if it has one number for each cell."""
        place = self.deck.place
        if not name[0].isalpha() and name[0] != "_":
            raise ValueError(f"{place}: {name[:40]!r} stands where a keyword should")
        try:
            self.model.fill(name, self.deck.record(name))
        except ValueError as error:
            raise ValueError(
                f"{place}: {name[:40]!r} is not a supported keyword, and may change the field. "
                f"If it does not, remove it or put -- before its lines. Nor is it an array: {error}"
            ) from error
        alike = difflib.get_close_matches(name, sorted(known.FLOW | {"PORO"}), 1, 0.8)
        if alike and self.chosen is None and len(self.model.arrays) > 1:
            self.model.warnings.append(f"{place}: {name} is not used. Is it {alike[0]} misspelt?")
