"""One fluid that stands for the phases of a deck."""

import numpy as np

from dolfinx_slgfem.io.decks.deck import Fluid
from dolfinx_slgfem.io.fields.eclipse.model import number
from dolfinx_slgfem.io.fields.eclipse.runs import read_runs
from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.fields.eclipse.units import CENTIPOISE, Units
from dolfinx_slgfem.io.files import located

__all__ = ["TABLES", "make_fluid"]

TABLES = ("PVTW", "PVCDO", "PVDO", "ROCK", "EQUIL")


def make_fluid(tables: dict[str, Record], units: Units) -> Fluid:
    """The water, or else the oil, from the first record of each of the `TABLES` that is given."""

    def item(keyword: str, place: int, unit: float) -> float | None:
        word = tables[keyword].items(place + 1)[place] if keyword in tables else None
        if word is None:
            return None
        with located(f"{tables[keyword].place()}: {keyword}"):
            return unit * number(word)

    pressure = item("EQUIL", 1, units.pressure)
    table = next((keyword for keyword in ("PVTW", "PVCDO", "PVDO") if keyword in tables), "")
    if table == "PVDO":
        viscosity, of_fluid = _dead_oil(tables[table], pressure, units)
    else:
        viscosity = item(table, 3, CENTIPOISE)
        of_fluid = item(table, 2, 1 / units.pressure)
    parts = [part for part in (of_fluid, item("ROCK", 1, 1 / units.pressure)) if part is not None]
    phase = {"": None, "PVTW": "water"}.get(table, "oil")
    return Fluid(phase, viscosity, sum(parts) if parts else None, pressure)


def _dead_oil(
    record: Record, pressure: float | None, units: Units
) -> tuple[float | None, float | None]:
    """The viscosity and the compressibility in PVDO at a pressure, or else in its middle."""
    runs = read_runs(record)
    if runs.size % 3 or runs.size > len(record.text):
        raise ValueError(f"{record.place()}: PVDO needs three numbers in each row")
    rows = runs.expanded().reshape(-1, 3)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 2:
        return None, None
    pressures = units.pressure * rows[:, 0]
    at = np.median(pressures) if pressure is None else pressure
    slopes = -np.gradient(np.log(rows[:, 1]), pressures)
    viscosity = CENTIPOISE * np.interp(at, pressures, rows[:, 2])
    return float(viscosity), float(np.interp(at, pressures, slopes))
