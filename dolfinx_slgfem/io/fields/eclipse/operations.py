"""The keywords that change an array in a box or in a region."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.model import Box, Model, number
from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["OPERATIONS", "operate", "regions_named"]

# The new values from the old ones r, those of a source x, and two numbers a and b.
_FORMULAS: dict[str, Callable[[Floats, Floats, float, float], Floats | float]] = {
    "EQUALS": lambda r, x, a, b: a,
    "COPY": lambda r, x, a, b: x,
    "ADDX": lambda r, x, a, b: x + a,
    "MULTX": lambda r, x, a, b: a * x,
    "MULTA": lambda r, x, a, b: a * x + b,
    "MULTP": lambda r, x, a, b: a * x**b,
    "POLY": lambda r, x, a, b: r + a * x**b,
    "MULTIPLY": lambda r, x, a, b: r * x,
    "SLOG": lambda r, x, a, b: 10 ** (a + b * x),
    "LOG10": lambda r, x, a, b: np.log10(x),
    "LOGE": lambda r, x, a, b: np.log(x),
    "INV": lambda r, x, a, b: 1 / x,
    "ABS": lambda r, x, a, b: np.abs(x),
    "MINLIM": lambda r, x, a, b: np.maximum(x, a),
    "MAXLIM": lambda r, x, a, b: np.minimum(x, a),
}


@dataclass(frozen=True)
class _Operation:
    formula: str | None  # unless the record names it
    items: str  # what each item of a record means


_BOX = "i1 i2 j1 j2 k1 k2"
OPERATIONS = {
    "EQUALS": _Operation("EQUALS", f"target a {_BOX}"),
    "ADD": _Operation("ADDX", f"target a {_BOX}"),
    "MULTIPLY": _Operation("MULTX", f"target a {_BOX}"),
    "MINVALUE": _Operation("MINLIM", f"target a {_BOX}"),
    "MAXVALUE": _Operation("MAXLIM", f"target a {_BOX}"),
    "COPY": _Operation("COPY", f"source target {_BOX}"),
    "OPERATE": _Operation(None, f"target {_BOX} formula source a b"),
    "EQUALREG": _Operation("EQUALS", "target a region regions"),
    "ADDREG": _Operation("ADDX", "target a region regions"),
    "MULTIREG": _Operation("MULTX", "target a region regions"),
    "COPYREG": _Operation("COPY", "source target region regions"),
    "OPERATER": _Operation(None, "target region formula source a b regions"),
}
_REGIONS = {"F": "FLUXNUM", "M": "MULTNUM", "O": "OPERNUM"}


def operate(
    model: Model, keyword: str, records: Iterable[Record], is_wanted: Callable[[str], bool]
) -> None:
    """Apply those records of one of `OPERATIONS` that change an array which `is_wanted`."""
    box = model.box
    meanings = OPERATIONS[keyword].items.split()
    for record in records:
        items = zip(meanings, record.items(len(meanings)), strict=True)
        given = {meaning: item.upper() for meaning, item in items if item}
        with located(record.place()):
            if not given.keys() >= {"target", meanings[0]}:
                raise ValueError(f"a record of {keyword} does not name its array")
            box = model.make_box([given.get(limit) for limit in _BOX.split()], box)
            if is_wanted(given["target"]):
                cells = _region(model, keyword, given) if "region" in meanings else box
                _apply(model, keyword, given, cells)


def _apply(model: Model, keyword: str, given: dict[str, str], cells: Box | Mask) -> None:
    operation = OPERATIONS[keyword]
    target = given["target"]
    formula = operation.formula or given.get("formula")
    source = given.get("source", target)
    if formula not in _FORMULAS:
        raise ValueError(f"the formula {formula!r:.40} is none of {', '.join(_FORMULAS)}")
    a = number(given.get("a"), None if operation.formula and formula != "COPY" else 0.0)
    b = number(given.get("b"), 0.0)
    is_factor = source == target and (formula == "MULTX" or (formula == "EQUALS" and a == 0))
    for name in (target, source):
        cause = None if name in model.computed else known.refusal(name)
        if cause and not (name in known.TRANSMISSIBILITIES and is_factor):
            raise ValueError(cause)
    if target not in known.ARRAYS | model.arrays.keys() and not target.startswith(("WORK", "FIP")):
        raise ValueError(f"{target[:40]!r} is not an array that we know, and may change the field")
    if formula != "EQUALS" and source not in model.arrays.keys() | known.ONES:
        if target in known.FLOW:
            raise ValueError(f"{keyword} uses {source:.40}, for which no values were read")
        # Simulators compute PORV, so that a factor on it is all that a deck may give.
        if target == "PORV" and is_factor:
            target = source = "MULTPV"
        elif source == target:
            return
    with np.errstate(all="ignore"):
        old = model.array(target)[cells]
        model.array(target)[cells] = _FORMULAS[formula](old, model.array(source)[cells], a, b)


def regions_named(model: Model, keyword: str, item: str | None) -> str:
    """The array of regions that an item of `keyword` names, or its default."""
    if keyword == "OPERATER":
        default = "O"
    elif "FLUXNUM" in model.arrays and model.setting("GRIDOPTS", 1, 0) <= 0:
        default = "F"
    else:
        default = "M"
    name = (item or default).upper()
    name = _REGIONS.get(name, name)
    if name not in model.arrays.keys() | known.ONES:
        raise ValueError(f"{keyword} uses {name:.40}, for which no values were read")
    return name


def _region(model: Model, keyword: str, given: dict[str, str]) -> Mask:
    name = regions_named(model, keyword, given.get("regions"))
    numbers = model.arrays.get(name, np.ones(model.shape))
    region = np.asarray(numbers == number(given.get("region")))
    if name not in model.arrays and not region.any():
        raise ValueError(f"{keyword} uses {name}, which is 1 in all cells, since it is not given")
    return region
