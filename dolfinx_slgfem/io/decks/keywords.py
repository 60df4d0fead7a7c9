"""The sections up to EDIT, with the keywords that only a list of connections can follow."""

from collections import defaultdict

from dolfinx_slgfem.io.decks.binary import import_arrays, import_grid
from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.model import WHOLE, Box, Model
from dolfinx_slgfem.io.fields.eclipse.operations import OPERATIONS, operate
from dolfinx_slgfem.io.fields.eclipse.reader import Reader
from dolfinx_slgfem.io.fields.eclipse.syntax import DeckText, Record
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["GridSections"]

# Arrays that are computed from the others, so that changes to them must wait for that.
_COMPUTED = known.TRANSMISSIBILITIES | {"PORV"}
_LISTS = ("NNC", "EDITNNC", "EDITNNCR", "MULTREGT", "MULTREGP")
_REGIONS = ("MULTNUM", "FLUXNUM", "OPERNUM")
_REFUSED = {
    **dict.fromkeys((*known.LOCAL_GRIDS, "AMALGAM"), "local grids"),
    **dict.fromkeys(("COARSEN", "AUTOCOAR"), "merged cells"),
    **dict.fromkeys(("AQUNUM", "AQUCON", "AQUNNC"), "an aquifer with cells of its own"),
    **dict.fromkeys(("PINCHREG", "PINCHNUM"), "pinch-outs by region"),
    "PINCHXY": "pinch-outs between columns",
    **dict.fromkeys(
        ("OLDTRANR", "PERMAVE", "LINKPERM", "NINEPOIN", "NINENUM", "MPFA", "MPFANUM"),
        "another formula for transmissibilities",
    ),
    **dict.fromkeys(
        (f"{kind}{x}" for kind in ("HMMULT", "HMMLTP", "SMULT") for x in "XYZ"),
        "another kind of multiplier",
    ),
    "HMMULTPV": "another kind of multiplier",
    "COLLAPSE": "collapsed columns",
    "DZNET": "net thicknesses in place of NTG",
}


class GridSections(Reader):
    """Reads the grid's sections, and keeps what can only be applied to connections."""

    def __init__(self, text: DeckText, model: Model) -> None:
        super().__init__(text, model)
        self.lists: dict[str, list[Record]] = defaultdict(list)  # for each of `_LISTS`
        self.early_multpv: Floats | float = 1.0  # the MULTPV before EDIT, or before a PORV
        self._waiting: list[tuple[str, Box, list[Record]]] = []
        self.edited: set[str] = set()  # the computed arrays that the deck changes

    def read(self) -> None:
        super().read()
        for keyword in self.seen:  # those of RUNSPEC have only been passed over
            _refuse(keyword, "RUNSPEC")

    def edit(self, arrays: dict[str, Floats]) -> None:
        """Apply the deck's changes to these computed arrays `[i, j, k]`, in place."""
        model = self.model
        model.arrays |= arrays
        model.computed |= arrays.keys()
        for keyword, box, records in self._waiting:
            model.box = box
            if keyword in OPERATIONS:
                operate(model, keyword, records, lambda name: name in arrays)
            elif keyword in arrays:
                model.fill(keyword, *records)
        model.box = WHOLE

    def _begin_edits(self) -> None:
        super()._begin_edits()
        self._settle_multpv()

    def _settle_multpv(self) -> None:
        self.early_multpv = self.early_multpv * self.model.arrays.pop("MULTPV", 1.0)

    def _put_off(self, name: str) -> bool:
        """Whether a change to this array has to wait, which is noted."""
        if name == "PORV" and name not in self.edited:
            self._settle_multpv()
        self.edited |= _COMPUTED & {name}
        return name in _COMPUTED

    def _operate(self, keyword: str) -> None:
        records = list(self.text.records(keyword))
        self._waiting.append((keyword, self.model.box, records))
        operate(self.model, keyword, records, lambda name: not self._put_off(name))

    def _grid_keyword(self, keyword: str) -> None:
        text = self.text
        _refuse(keyword, text.place)
        if self._put_off(keyword):
            self._waiting.append((keyword, self.model.box, [self._record(keyword)]))
        elif keyword in _LISTS:
            self.lists[keyword] += text.records(keyword)
        elif keyword in _REGIONS:
            self.model.fill(keyword, self._record(keyword))
        elif keyword in ("GDFILE", "IMPORT"):
            name, path = text.file_named(keyword, (".EGRID", ".FEGRID"))
            load = import_grid if keyword == "GDFILE" else import_arrays
            with located(f"{text.place}: {name}"):
                load(path, self.model)
        else:
            super()._grid_keyword(keyword)


def _refuse(keyword: str, place: str) -> None:
    if keyword in _REFUSED:
        raise ValueError(
            f"{place}: {keyword} stands for {_REFUSED[keyword]}, which is not supported"
        )
