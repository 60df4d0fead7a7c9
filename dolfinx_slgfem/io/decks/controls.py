"""A well's rate or bore pressure, from the records that control it."""

from dolfinx_slgfem.io.decks.completions import is_open
from dolfinx_slgfem.io.decks.deck import Control
from dolfinx_slgfem.io.fields.eclipse.model import number
from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.fields.eclipse.units import Units
from dolfinx_slgfem.io.fields.text.numbers import is_number

__all__ = ["CONTROLS", "read_control"]

# What the items after the well's name mean.
CONTROLS = {
    "WCONPROD": "status mode ORAT WRAT GRAT LRAT RESV BHP",
    "WCONHIST": "status mode ORAT WRAT GRAT table lift THP BHP",
    "WCONINJE": "phase status mode RATE RESV BHP",
    "WCONINJH": "phase status RATE BHP THP table vapour oil water gas mode",
}
# What may hold a well of one liquid, in the order in which they stand in for any other mode.
_TARGETS = ("RESV", "LRAT", "RATE", "ORAT", "WRAT", "BHP")
_ATMOSPHERE = 101325.0  # a producer's bore pressure by default


def read_control(keyword: str, record: Record, units: Units) -> Control | None:
    """What the record holds its well at, unless that is no rate of liquid and no bore pressure."""
    meanings = CONTROLS[keyword].split()
    items = dict(zip(meanings, record.items(len(meanings) + 1)[1:], strict=True))
    sign = 1 if "phase" in items else -1
    if not is_open(items["status"]):
        return Control(sign, 0.0, None, f"{keyword} {items['status']}".upper())
    mode = (items["mode"] or "").upper()
    # An item may also name a quantity that the deck computes as it runs.
    given = {name: number(items[name]) for name in _TARGETS if is_number(items.get(name) or "-")}
    if (items.get("phase") or "").upper().startswith("G"):
        given.pop("RATE", None)  # a volume of gas at the surface says little about that below
    if keyword == "WCONHIST":
        given["LRAT"] = given.pop("ORAT", 0.0) + given.pop("WRAT", 0.0)
    if mode == "BHP" and sign < 0:
        given.setdefault("BHP", _ATMOSPHERE / units.pressure)
    target = next((name for name in (mode, *_TARGETS) if name in given), None)
    if target is None:
        return None
    if target == "BHP":
        return Control(sign, None, units.pressure * given[target], f"{keyword} BHP")
    rate = sign * given[target] * units.volume / units.time
    return Control(sign, rate or 0.0, None, f"{keyword} {target}")
