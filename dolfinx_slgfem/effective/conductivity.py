"""The effective conductivity of a box, with finite elements."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.effective.cells import fine_cells, surface_of
from dolfinx_slgfem.effective.overlay import drop_along
from dolfinx_slgfem.mesh.grids.voxels import side_facets
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.conditions import Boundary, Dirichlet
from dolfinx_slgfem.problem.data.coefficients import coefficient_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discrete.medium import active_cells
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.diffusion import diffusion
from dolfinx_slgfem.problem.equations.motions import Motions
from dolfinx_slgfem.problem.voids import Pieces, live_facets
from dolfinx_slgfem.public.building import build_space
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import fraction
from dolfinx_slgfem.runtime.faces import core

__all__ = [
    "RTOL",
    "Flow",
    "effective_conductivity",
    "flows",
    "has_own_sides",
    "shape_factors",
    "side_pairs",
]

RTOL = 1e-4  # of u, which leaves 1e-8 in its energy


@dataclass(frozen=True, eq=False)
class Flow:
    """The flow between two opposite sides."""

    axis: int
    conductivity: float
    potential: Floats  # a vector
    through: Mask  # by cell: the fine cells of the pieces that connect the sides


def effective_conductivity(
    grids: TwoLevelMesh,
    coefficient: Any,
    *,
    fine: bool = False,
    rtol: float | None = None,
    **options: Any,
) -> Floats:
    """(d,): the conductivity of the uniform box that lets the same flux through, along each axis.

    u is 1 and 0 on two opposite faces of the mesh's bounding box, with no flux elsewhere; holes
    and voids count as insulators, and where nothing connects the faces the result is 0. The value
    is a(u, u) × length / cross-section, in the coefficient's unit. It is the fine mesh's, which
    is too large where cells touch at corners: `conductivity_bounds` says by how much. Collective.

    A grid that does not follow the axes has sides of its own. The length is then the distance
    between their centres, and the cross-section is the volume over that.

    Args:
        grids: The two meshes.
        coefficient: As for `Problem`.
        fine: Refuse `options`. Without them, the fine solver does all the work in any case.
        rtol: The relative energy error of u, by default 1e-4. That of the value is its square.
        options: For `build_space`. A space then gives the fine solver its start, along each axis.

    Example:
        >>> layers = slg.GridField([[1, 1], [3, 3]], [(0, 1), (0, 1)])
        >>> slg.effective_conductivity(grids, layers).round(6)  # in series, and in parallel
        array([1.5, 2. ])
    """
    if not isinstance(grids, TwoLevelMesh):
        raise ValueError(f"grids must be a TwoLevelMesh, not {grids!r:.80}")
    if fine and options:
        raise ValueError("fine=True builds no space, so it takes none of its options")
    rtol = RTOL if rtol is None else fraction("rtol", rtol)
    values = coefficient_values(fine_cells(grids), coefficient)
    result = np.zeros(grids.nodes.shape[1])
    if not options:
        for flow in flows(grids, values, rtol):
            result[flow.axis] = flow.conductivity
        return result
    for axis, problem in _drops(grids, values):
        u = build_space(problem, **options).solve(0, rtol=rtol)
        result[axis] = problem.energy(u)
    return result * shape_factors(grids)


def flows(
    grids: TwoLevelMesh, values: Floats, rtol: float = RTOL, degree: int = 1
) -> Iterator[Flow]:
    """The flow along each axis whose sides the coefficient `values` connects. Collective.

    `degree` is that of the elements.
    """
    if grids.subdivisions is not None and degree == 1:
        return _on_lattice(grids, values, rtol)
    return _on_overlay(grids, values, rtol, degree)


def _on_overlay(grids: TwoLevelMesh, values: Floats, rtol: float, degree: int) -> Iterator[Flow]:
    for axis, factor in enumerate(shape_factors(grids).tolist()):
        found = drop_along(grids, values, axis, degree)
        if found is not None:
            problem, through = found
            u = problem.solve_fine(0, rtol=rtol)
            conductivity = problem.energy(u) * factor
            del problem, found  # and their solver, before the next one is made
            yield Flow(axis, conductivity, u.x.array, through)


def _on_lattice(grids: TwoLevelMesh, values: Floats, rtol: float) -> Iterator[Flow]:
    surface = core(grids).surface()
    factors = shape_factors(grids)
    ends = side_pairs(grids)
    data = {"coefficient": values}
    equation = diffusion(core(grids).layout, data)
    matrix = None
    for axis, through in _connecting(grids, values):
        live = live_facets(surface, through)
        high, low = (facets & live for facets in ends[axis])
        ones = np.broadcast_to(np.where(high, 1.0, 0.0)[:, None], surface.dofs.shape)
        boundary = Boundary(surface, high | low, np.zeros(len(high)), ones)
        # The axes share one matrix: what does not connect the sides is held at zero instead.
        no_motions = Motions(equation.free.affine[:0])
        operator = Operator(equation, data, through, boundary, no_motions, matrix)
        matrix = operator.matrix
        drop = BoundaryData(boundary, operator)
        u = FineSystem(operator, drop, drop.load).solve(rtol).vector
        conductivity = float(operator.energy(u) * factors[axis])
        del operator, drop  # and their solver, before the next one is made
        yield Flow(axis, conductivity, u, through)


def side_pairs(grids: TwoLevelMesh) -> list[tuple[Mask, Mask]]:
    """For each axis, the boundary facets of its low and its high side. Collective."""
    select = surface_of(grids).select
    return [(select(f"{a}min"), select(f"{a}max")) for a in "xyz"[: grids.nodes.shape[1]]]


def shape_factors(grids: TwoLevelMesh) -> Floats:
    """(d,): length² / volume, which turns a flux into a conductivity. Collective."""
    if not has_own_sides(grids):
        box = core(grids).box if grids.subdivisions is None else core(grids).layout.coarse.box
        lengths = np.ptp(box, axis=0)
        return lengths**2 / lengths.prod()
    layout = core(grids).layout
    surface = core(grids).surface()
    areas = surface.mass.sum(axis=(1, 2))
    centres = surface.x.mean(axis=1)

    def centre(facets: Mask) -> Floats:
        moment = layout.comm.allreduce(areas[facets] @ centres[facets])
        return moment / layout.comm.allreduce(areas[facets].sum())

    volume = layout.comm.allreduce(fem.assemble_scalar(layout.compiled(1.0 * ufl.dx(grids.fine))))
    return np.array([((centre(a) - centre(b)) ** 2).sum() for a, b in side_pairs(grids)]) / volume


def has_own_sides(grids: TwoLevelMesh) -> bool:
    """Whether the sides are those of a grid that does not follow the axes, and not a box's."""
    if grids.subdivisions is None:
        return False
    return side_facets(core(grids).layout.coarse, 0, 0) is not None


def _drops(grids: TwoLevelMesh, values: Floats) -> Iterator[tuple[int, Problem]]:
    """Each axis along which anything flows, with the problem of that flow."""
    if grids.subdivisions is None:
        for axis in range(grids.nodes.shape[1]):
            found = drop_along(grids, values, axis, 1)
            if found is not None:
                yield axis, found[0]
        return
    for axis, through in _connecting(grids, values):
        medium = cellwise(grids.fine, values.shape[2:], (values.T * through.T).T)
        name = "xyz"[axis]
        yield axis, Problem(grids, medium, [Dirichlet(f"{name}min", 1), Dirichlet(f"{name}max")])


def _connecting(grids: TwoLevelMesh, values: Floats) -> Iterator[tuple[int, Mask]]:
    """Each axis along which anything flows, with the fine cells of the pieces that carry it."""
    surface = core(grids).surface()
    active = active_cells(values)
    pieces = Pieces(core(grids).layout, active)
    live = live_facets(surface, active)
    ends = [[pieces.touching(surface, f & live) for f in pair] for pair in side_pairs(grids)]
    labels = [np.intersect1d(low, high) for low, high in ends]
    return iter([(axis, pieces.only(both)[0]) for axis, both in enumerate(labels) if len(both)])
