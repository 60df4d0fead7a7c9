"""Wells at points and along segments, as loads on a few fine nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location, as_points, locate
from dolfinx_slgfem.mesh.segments import passages
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.voids import in_voids
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text, real_array

__all__ = [
    "LOST",
    "LineSource",
    "PointSource",
    "Singular",
    "WellLoad",
    "as_vector",
    "checked_rate",
    "conductivity_across",
    "one_point",
    "well_loads",
]

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # exact for a hat along a line in a box
_NO_LENGTH = 1e-10  # a shorter share of a segment only touches a cell
LOST = "in a void, or in an island that no boundary condition holds"


@dataclass(frozen=True)
class PointSource:
    """A well: the source `rate` × δ at the point `x`. A positive `rate` injects.

    `rate` is the whole amount per unit of time; in 2D, per unit of thickness too. For a vector
    unknown it is a tuple, such as the force of a point load.

    Example:
        >>> well = slg.PointSource((0.3, 0.6), rate=2)
        >>> basin = slg.Problem(grids, field, [slg.Dirichlet("xmax")])
        >>> round(basin.flux(basin.solve_fine(well), "xmax", well), 6)  # all of it flows out
        2.0
    """

    x: Sequence[float]
    rate: float | Sequence[float]


@dataclass(frozen=True)
class LineSource:
    """A well along the segment from `start` to `end`. A positive `rate` injects.

    `rate` is that of the whole well. The fine cells share it by their length of the segment times
    their conductivity across it, which for a vertical well is √(kx ky). Voids take none.
    For other equations than diffusion, they share it by length alone.

    Example:
        >>> trench = slg.LineSource((0.5, 0), (0.5, 1), rate=2)
        >>> basin = slg.Problem(grids, 1, [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")])
        >>> basin.probe(basin.solve_fine(trench), [(0.25, 0.5)]).round(6)  # u = min(x, 1 − x)
        array([0.25])
    """

    start: Sequence[float]
    end: Sequence[float]
    rate: float | Sequence[float]


Singular = PointSource | LineSource  # a well without a radius


@dataclass(frozen=True, eq=False)
class WellLoad:
    """A well's load: `values[i]` at the `points[i]` of `cells[i]`. The same on every rank."""

    cells: Integers  # (n,): coarse cells, which may repeat
    points: Integers  # (n, k): columns of `layout.dofs`
    values: Floats  # (n, k)


def as_vector(layout: Layout, loads: Sequence[WellLoad]) -> Floats:
    """The vector of the sum of one or more `loads`. Collective."""
    parts = ((load.cells, load.points, load.values) for load in loads)
    cells, points, values = map(np.concatenate, zip(*parts, strict=True))
    mine = layout.cell_owners[cells] == layout.comm.rank
    return layout.add_up(layout.dofs[layout.rows(cells[mine])[:, None], points[mine]], values[mine])


def well_loads(operator: Operator, wells: Sequence[Singular]) -> list[WellLoad]:
    """The load of each of `wells`. Collective."""
    layout = operator.layout
    name = "the point source"
    dim = layout.lattice.dim
    x = [one_point(name, well.x, dim) for well in wells if isinstance(well, PointSource)]
    at = locate(layout.coarse, name, x)
    if operator.has_voids:
        lost = in_voids(layout, operator.medium.active, at)
        if lost.any():
            raise ValueError(f"{name} at {point_text(x[lost.argmax()])} lies {LOST}")
    points = map(Location, at.cells[:, None], at.points[:, None], at.weights[:, None])
    places = (next(points) if isinstance(w, PointSource) else _line(operator, w) for w in wells)
    return [_load(layout, place, well) for place, well in zip(places, wells, strict=True)]


def one_point(name: str, value: Sequence[float], dim: int) -> Floats:
    """(dim,): a user's point, which messages call `name`."""
    x = as_points(name, value, dim)
    if len(x) != 1:
        raise ValueError(f"{name} needs one point, not {value!r:.80}")
    return x[0]


def checked_rate(well: Singular, shape: tuple[int, ...]) -> Floats:
    """The rate of `well`, for an unknown of this `shape`."""
    name = "a point source" if isinstance(well, PointSource) else "a line source"
    rate = real_array(f"{name}'s rate", well.rate)
    if rate.shape != shape or not np.isfinite(rate).all():
        kind = f"a tuple of {shape[0]} numbers" if shape else "a number"
        raise ValueError(f"{name} needs one finite rate, {kind}, not {well.rate!r:.80}")
    return rate


def _load(layout: Layout, at: Location, well: Singular) -> WellLoad:
    rate = checked_rate(well, layout.shape)
    values = (at.weights[..., None] * rate).reshape(len(at.cells), -1)
    return WellLoad(at.cells, layout.unknowns.spread(at.points), values)


def _line(operator: Operator, well: LineSource) -> Location:
    """Points on the segment, with weights that sum to 1."""
    layout = operator.layout
    medium = operator.medium
    name = "the line source"
    start = one_point(f"an end of {name}", well.start, layout.lattice.dim)
    end = one_point(f"an end of {name}", well.end, layout.lattice.dim)
    locate(layout.coarse, f"an end of {name}", [start, end])
    name += f" from {point_text(start)} to {point_text(end)}"
    if (start == end).all():
        raise ValueError(f"{name} has no length: take a PointSource")
    rows, cells, spans = passages(layout, start, end)
    A = medium.coefficient if operator.equation.kind == "diffusion" else medium.active
    own = np.column_stack([spans, conductivity_across(A[rows, cells], end - start)])
    first, last, conductivity = np.concatenate(layout.comm.allgather(own)).T

    # Where a stretch runs along facets, it takes the mean of the cells that meet there.
    cuts = np.unique(np.concatenate([[0, 1], first, last]).round(12))
    lengths = np.diff(cuts)
    middles = cuts[:-1] + lengths / 2
    inside = (first <= middles[:, None]) & (middles[:, None] <= last)
    shares = lengths * (inside @ conductivity) / inside.sum(axis=1).clip(1) * (lengths > _NO_LENGTH)
    x = start + (cuts[:-1, None] + lengths[:, None] * _GAUSS).reshape(-1, 1) * (end - start)
    at = locate(layout.coarse, f"a part of {name}", x)
    if not shares.any():
        raise ValueError(f"{name} lies {LOST}")
    shares = np.repeat(shares / shares.sum() / len(_GAUSS), len(_GAUSS))
    kept = shares > 0
    return Location(at.cells[kept], at.points[kept], (at.weights * shares[:, None])[kept])


def conductivity_across(A: Floats | Mask, direction: Floats) -> Floats:
    """(n,): the geometric mean of the conductivities `A` (n, ...) normal to `direction`."""
    if A.ndim == 1:
        return A.astype(float)
    normals = np.linalg.svd(direction[None])[2][1:]
    tensors = A if A.ndim == 3 else A[..., None] * np.eye(len(direction))
    return np.linalg.det(normals @ tensors @ normals.T).clip(0) ** (1 / len(normals))
