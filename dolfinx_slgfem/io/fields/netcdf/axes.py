"""The grid of a variable, from the names and the coordinates of its axes.

The rules are those of the CF conventions, sections 4, 5 and 7.1.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.arrays import from_array
from dolfinx_slgfem.io.fields.grid import LAYER, FileGrid, Request, kept_axes
from dolfinx_slgfem.io.fields.netcdf.variables import Dimension, Variable, choose_variable
from dolfinx_slgfem.io.fields.placement import unit_factors, warn_of_degrees, warn_of_thickness
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["read_variable"]

# What an axis, or its standard name, may be called.
_ROLES = {
    "X": re.compile(r"n?x(c|_?dim|_.*)?|r?lon|(grid_)?longitude|easting|west_east|projection_x_.*"),
    "Y": re.compile(
        r"n?y(c|_?dim|_.*)?|r?lat|(grid_)?latitude|northing|south_north|projection_y_.*"
    ),
    "Z": re.compile(r"n?z(c|_?dim|_.*)?|depth|height|altitude|elevation|bottom_top"),
    "T": re.compile(r"times?"),
}
_ORDER = {"X": 0, "Y": 1, "Z": 2, "": 3, "T": 4}
_EVEN = 1e-4  # of a cell's side: how far rounded coordinates may lie from even ones


@dataclass(frozen=True)
class _Axis:
    """One axis of a variable."""

    name: str
    size: int
    role: str  # a key of `_ORDER`
    coordinate: Variable | None
    centres: NDArray[Any] | None
    edges: Variable | None  # (size, 2): the cells' bounds

    @property
    def unit(self) -> str:
        return self.coordinate.text("units") if self.coordinate else ""

    @property
    def is_falling(self) -> bool:
        return self.centres is not None and bool(self.centres[0] > self.centres[-1])

    @property
    def has_lengths(self) -> bool:
        """Whether it has coordinates, other than bare whole numbers that count from 0 or 1."""
        if self.centres is None:
            return False
        steps = np.diff(np.sort(self.centres))
        counts = self.centres.min() in (0, 1) and (steps == 1).all()
        return not counts or self.unit not in ("", "1") or self.edges is not None


def read_variable(variables: Mapping[str, Variable], request: Request) -> FileGrid:
    """The grid of one of a file's variables. Named axes are put in the order x, y, z, and rise."""
    name = choose_variable(variables, request)
    variable = variables[name]
    values = variable.values()
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    axes = [_axis(dimension, size, variables) for dimension, size in sizes]
    roles = {axis.role for axis in axes}
    is_named = len(roles & {"X", "Y", "Z"}) > 1
    if is_named:
        values, axes = _in_order(values, axes)
    _check_time(axes, request)
    grid = from_array(values, request)
    if values.ndim == 1:
        return grid
    axes = axes[: grid.dimension]
    if is_named:
        grid = replace(grid, top_first=axes[1].is_falling)
    if is_named and (axes[0].has_lengths or axes[1].has_lengths):
        return grid if request.sized else _placed(grid, axes, request)
    if not request.placed:
        _refuse_other_coordinates(name, axes, variables)
    return grid


def _axis(dimension: Dimension, size: int, variables: Mapping[str, Variable]) -> _Axis:
    name = dimension.name
    coordinate = variables.get(dimension.coordinate)
    if coordinate is None or coordinate.shape != (size,):
        return _Axis(name, size, _role([name]), None, None, None)
    unit = coordinate.text("units").lower()
    role = coordinate.text("axis").upper()
    if role not in _ROLES:
        role = _role([name, coordinate.text("standard_name")])
    if not role and unit.startswith("degree"):
        role = {"e": "X", "n": "Y"}.get(re.sub("degrees?_?", "", unit)[:1], "")
    if not role and " since " in unit:
        role = "T"
    if not role and coordinate.text("positive"):
        role = "Z"
    centres = coordinate.values()
    edges = _beside(dimension.coordinate, coordinate.text("bounds"), variables)
    return _Axis(name, size, role, coordinate, None if np.ma.is_masked(centres) else centres, edges)


def _role(names: list[str]) -> str:
    found = (role for name in names for role in _ROLES if _ROLES[role].fullmatch(name.lower()))
    return next(found, "")


def _beside(own: str, name: str, variables: Mapping[str, Variable]) -> Variable | None:
    """The variable that an attribute of the variable `own` names."""
    group = own.rpartition("/")[0]
    return variables.get(f"{group}/{name}") or variables.get(name.lstrip("/"))


def _in_order(values: NDArray[Any], axes: list[_Axis]) -> tuple[NDArray[Any], list[_Axis]]:
    """The values and their axes as x, y, z and others. Spare axes with one entry are dropped."""
    values = np.flip(values, tuple(k for k, axis in enumerate(axes) if axis.is_falling))
    order = sorted(range(len(axes)), key=lambda k: _ORDER[axes[k].role])
    kept = [k for k in order if axes[k].size > 1 or axes[k].role in ("X", "Y", "Z")]
    if len(axes) <= 3:
        kept = order
    values = values.transpose(order).reshape([axes[k].size for k in kept])
    return values, [axes[k] for k in kept]


def _check_time(axes: list[_Axis], request: Request) -> None:
    for number, axis in enumerate(axes):
        if axis.role != "T" or axis.size == 1:
            continue
        if len(axes) != 3 or number != 2:
            raise ValueError(f"it has {axis.size} time steps: save one")
        request.require_layers("time steps", [each.size for each in axes])


def _refuse_other_coordinates(
    name: str, axes: list[_Axis], variables: Mapping[str, Variable]
) -> None:
    """Refuse the coordinates of a variable whose first two axes do not place it."""
    listed = variables[name].text("coordinates").split()
    others = {word: _beside(name, word, variables) for word in listed}
    names = [word for word, other in others.items() if other and np.prod(other.shape) > 1]
    names += [axis.name for axis in axes[:2] if axis.has_lengths]
    mapping = _beside(name, variables[name].text("grid_mapping"), variables)
    if mapping and mapping.text("GeoTransform"):
        names.append("GeoTransform")
    if names:
        raise ValueError(
            f"its coordinates {', '.join(names):.80} are not applied, since they are not one list "
            "for an axis x and one for an axis y: give bounds or voxel_size"
        )


def _placed(grid: FileGrid, axes: list[_Axis], request: Request) -> FileGrid:
    """The grid with the bounds of its coordinates, or with nodes if those are uneven."""
    kept = kept_axes(grid.shape, request.layer)
    faces = [np.arange(axis.size + 1.0) for axis in axes]
    # Once x or y has lengths, numbers that count up are lengths on the other one too.
    known = [k for k in kept if axes[k].centres is not None and (k < 2 or axes[k].has_lengths)]
    known = [k for k in known if axes[k].role != "T"]
    if not set(kept) - {2} <= set(known) and not request.placed:
        raise ValueError("only one of its axes has coordinates: give bounds or voxel_size")
    angles = [k for k in known if _is_angle(axes[k])]
    if angles:
        warn_of_degrees(request)
    units = [axes[k].unit if not angles and not request.placed else "" for k in known]
    for k, factor in zip(known, unit_factors(units), strict=True):
        faces[k] = factor * _faces(axes[k])
    if 2 in kept and 2 not in known:
        warn_of_thickness(request)
        faces[2] *= np.diff(faces[0]).mean()
    if all(_is_even(line, 0) for line in faces):
        return replace(grid, bounds=np.array([(line[0], line[-1]) for line in faces]))
    return replace(grid, nodes=np.stack(np.meshgrid(*faces, indexing="ij"), axis=-1))


def _is_angle(axis: _Axis) -> bool:
    if axis.unit:
        return axis.unit.lower().startswith("degree")
    return axis.name.lower() in ("lon", "lat", "longitude", "latitude")


def _faces(axis: _Axis) -> Floats:
    """(size + 1,): the rising coordinates of the cells' faces."""
    assert axis.coordinate is not None
    assert axis.centres is not None
    if axis.coordinate.text("formula_terms"):
        raise ValueError(
            Message(
                f"its coordinate {axis.name} has formula_terms, which are not applied: "
                "give voxel_size, or choose a ",
                LAYER,
            )
        )
    rounding = 2 * float(np.spacing(np.abs(axis.centres).max()))
    centres = axis.centres.astype(float)[:: -1 if axis.is_falling else 1]
    if not (np.diff(centres) > 0).all():
        raise ValueError(f"its coordinate {axis.name} neither rises nor falls throughout")
    if axis.edges is not None:
        faces = _from_edges(axis.name, axis.edges, axis.size, rounding)
        return np.linspace(faces[0], faces[-1], len(faces)) if _is_even(faces, rounding) else faces
    if axis.size == 1:
        return centres + np.array([-0.5, 0.5])
    if _is_even(centres, rounding):
        half = (centres[-1] - centres[0]) / (axis.size - 1) / 2
        return np.linspace(centres[0] - half, centres[-1] + half, axis.size + 1)
    warn(
        f"its coordinate {axis.name} is uneven and names no variable of bounds, "
        "so the cells' faces are put midway between their centres",
    )
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def _from_edges(name: str, edges: Variable, size: int, rounding: float) -> Floats:
    if edges.shape != (size, 2):
        raise ValueError(f"the bounds of its coordinate {name} need two numbers for each cell")
    pairs = np.sort(np.ma.filled(edges.values().astype(float), np.nan), axis=1)
    low, high = pairs[np.argsort(pairs[:, 0])].T
    if not (np.abs(low[1:] - high[:-1]) <= _EVEN * np.min(high - low) + rounding).all():
        raise ValueError(f"the bounds of its coordinate {name} leave gaps, or overlap")
    return np.append(low, high[-1])


def _is_even(line: Floats, rounding: float) -> bool:
    even = np.linspace(line[0], line[-1], len(line))
    return bool(np.abs(line - even).max() <= _EVEN * (even[1] - even[0]) + rounding)
