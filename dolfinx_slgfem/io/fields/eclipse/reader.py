"""The keywords of a deck's grid, put into a model."""

import contextlib
import difflib
import re

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.faults import Faults
from dolfinx_slgfem.io.fields.eclipse.model import WHOLE, Model
from dolfinx_slgfem.io.fields.eclipse.operations import OPERATIONS, operate
from dolfinx_slgfem.io.fields.eclipse.syntax import DeckText, Record
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["Reader"]

_WORD = re.compile(r"[A-Za-z]\S{2,}|D[XYZ]", re.IGNORECASE)


class Reader:
    """Puts the keywords of a deck into a model."""

    def __init__(self, text: DeckText, model: Model, chosen: str | None = None) -> None:
        self.text = text
        self.model = model
        self.chosen = chosen
        self.faults = Faults()
        self.seen: dict[str, None] = {}  # the keywords, in the order in which they first came

    def read(self) -> None:
        """Read to the end of the grid's sections, or further for the chosen array."""
        text = self.text
        model = self.model
        section = "GRID"
        for keyword in text.keywords():
            self.seen[keyword] = None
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
                    self._begin_edits()
                if keyword == "RUNSPEC":
                    model.units = model.units or "METRIC"
                section = keyword
                model.box = WHOLE
            elif keyword == "TITLE":
                text.skip_title(known.KNOWN)
            elif keyword in ("DIMENS", "SPECGRID"):
                model.set_shape(keyword, text.record(keyword))
            elif keyword in known.UNITS:
                model.units = keyword
            elif section == "RUNSPEC" and keyword != "GRIDOPTS":
                if keyword in known.RELEVANT:
                    cause = f"{keyword} stands in RUNSPEC: put GRID before it"
                    raise ValueError(f"{text.place}: {known.refusal(keyword) or cause}")
            elif keyword == "BOX":
                record = text.record(keyword)
                with located(record.place()):
                    model.box = model.make_box(record.items(6), model.box)
            elif keyword == "ENDBOX":
                model.box = WHOLE
            elif keyword in OPERATIONS and section in known.LATER_SECTIONS:
                operate(model, keyword, text.records(keyword), lambda name: name == self.chosen)
            elif keyword in OPERATIONS:
                self._operate(keyword)
            elif keyword == self.chosen and keyword not in known.TRANSMISSIBILITIES:
                model.fill(keyword, text.record(keyword))
            elif section not in known.LATER_SECTIONS:
                self._grid_keyword(keyword)
        self.faults.settle(model)

    def _begin_edits(self) -> None:
        self.faults.settle(self.model)

    def _operate(self, keyword: str) -> None:
        operate(self.model, keyword, self.text.records(keyword), lambda _: True)

    def _grid_keyword(self, keyword: str) -> None:
        text = self.text
        model = self.model
        cause = known.refusal(keyword)
        if cause:
            # Exports hold empty lists of connections.
            if "NNC" not in keyword or text.record(keyword).text.strip():
                raise ValueError(Message(f"{text.place}: ", cause))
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
            self.faults.define(text.records(keyword))
        elif keyword == "MULTFLT":
            self.faults.multiply(text.records(keyword))
        elif keyword in known.UNUSED:
            self._record(keyword)
        elif keyword in known.UNUSED_LISTS | known.LEFT_OUT.keys():
            while self._record(keyword).text.strip():
                cause = known.LEFT_OUT.get(keyword)
                if cause:
                    model.warnings.append(f"{keyword} stands for {cause}, which we leave out")
        elif keyword in known.LOCAL_GRIDS:
            with located(keyword):
                text.skip_to("ENDFIN")
            model.warnings.append(f"the local grids of {keyword} are left out, with their values")
        elif keyword not in known.FLAGS:
            self._user_array(keyword)

    def _record(self, keyword: str) -> Record:
        """The next record, unless it has lost its slash and swallowed a keyword that matters."""
        record = self.text.record(keyword)
        if not keyword.startswith("RPT") and keyword not in known.FLOW | known.SHAPED:
            lost = known.RELEVANT.intersection(map(str.upper, _WORD.findall(record.text)))
            if lost:
                raise ValueError(f"{record.place()}: no slash ends {keyword} before {min(lost)}")
        return record

    def _user_array(self, name: str) -> None:
        """An unknown keyword is harmless if it has one number for each cell."""
        place = self.text.place
        if not name[0].isalpha() and name[0] != "_":
            raise ValueError(f"{place}: {name[:40]!r} stands where a keyword should")
        try:
            self.model.fill(name, self.text.record(name))
        except ValueError as error:
            raise ValueError(
                f"{place}: {name[:40]!r} is not a supported keyword, and may change the field. "
                f"If it does not, remove it or put -- before its lines. Nor is it an array: {error}"
            ) from error
        alike = difflib.get_close_matches(name, sorted(known.FLOW | {"PORO"}), 1, 0.8)
        if alike and self.chosen is None and len(self.model.arrays) > 1:
            self.model.warnings.append(f"{place}: {name} is not used. Is it {alike[0]} misspelt?")
