"""The units of a deck, and those of its grid."""

from dataclasses import dataclass

from dolfinx_slgfem.io.fields.eclipse.model import Model

__all__ = [
    "CENTIPOISE",
    "MILLIDARCY",
    "Units",
    "convert_grid",
    "length_unit",
    "pore_volume_factor",
    "units_of",
]

CENTIPOISE = 1e-3
_ATMOSPHERE = 101325.0
MILLIDARCY = 1e-3 * CENTIPOISE * 0.01**2 / _ATMOSPHERE
_FOOT = 0.3048
_METRES = {"metres": 1.0, "feet": _FOOT, "centimetres": 0.01}
_OF_SYSTEM = {"METRIC": "metres", "PVT-M": "metres", "FIELD": "feet", "LAB": "centimetres"}
_OF_GRID = {"METRES": "metres", "METERS": "metres", "FEET": "feet", "CM": "centimetres"}
# The units of pore volume, in cubic metres. A barrel has 9702 cubic inches.
_VOLUMES = {"FIELD": 9702 * (_FOOT / 12) ** 3, "LAB": 0.01**3}
_PASCALS = {"FIELD": 6894.757293168361, "LAB": _ATMOSPHERE, "PVT-M": _ATMOSPHERE}


@dataclass(frozen=True)
class Units:
    """The units of a deck, in SI units."""

    length: float
    volume: float  # of pores and liquids
    pressure: float
    time: float

    @property
    def transmissibility(self) -> float:
        return CENTIPOISE * self.volume / (self.time * self.pressure)


def units_of(model: Model) -> Units:
    """Those of the deck's system, which is METRIC if it names none."""
    system = model.units or "METRIC"
    return Units(
        length=_METRES[length_unit(model) or "metres"],
        volume=_VOLUMES.get(system, 1.0),
        pressure=_PASCALS.get(system, 1e5),
        time=3600 if system == "LAB" else 86400,
    )


def length_unit(model: Model) -> str | None:
    """That of the deck. A grid's file that names no system keeps its own, or has none."""
    return _OF_SYSTEM[model.units] if model.units else _grid_unit(model)


def convert_grid(model: Model) -> None:
    """Bring the geometry from the unit of GRIDUNIT to that of the deck."""
    _apply_file_unit(model)
    given = _grid_unit(model)
    wanted = length_unit(model)
    if given is None or wanted is None or given == wanted:
        return
    factor = _METRES[given] / _METRES[wanted]
    for name in model.points:
        model.points[name] *= factor
    for name in model.arrays.keys() & {"DX", "DY", "DZ", "TOPS"}:
        model.arrays[name] *= factor


def pore_volume_factor(model: Model) -> float:
    """What turns a volume of the converted grid into the unit of MINPV."""
    units = units_of(model)
    return units.length**3 / units.volume


def _apply_file_unit(model: Model) -> None:
    """FILEUNIT names the system in which a file was written, which must be the deck's."""
    record = model.settings.get("FILEUNIT")
    if record is None:
        return
    system = (record.items(1)[0] or model.units or "METRIC").upper()
    if system not in _OF_SYSTEM or system != (model.units or system):
        raise ValueError(
            f"{record.place()}: FILEUNIT is {system:.40}, and the deck is in "
            f"{model.units or 'one of ' + ', '.join(_OF_SYSTEM)}: convert that file"
        )
    model.units = system


def _grid_unit(model: Model) -> str | None:
    record = model.settings.get("GRIDUNIT")
    if record is None:
        return None
    name = (record.items(1)[0] or "METRES").upper()
    if name not in _OF_GRID:
        raise ValueError(f"{record.place()}: GRIDUNIT is {name:.40}, and not METRES, FEET or CM")
    return _OF_GRID[name]
