"""The flux through a part of the boundary, from the residual."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.solvers.fine import EPSILON

__all__ = ["Balance", "Gauge", "balance"]


@dataclass(frozen=True, eq=False)
class Gauge:
    """Reads the outward flux of −A∇u through the facets `part`. All methods are collective.

    On a Neumann or Robin facet the condition gives it. At a Dirichlet node the residual
    (load − Ku) is the flux through all the Dirichlet facets around it: each takes what its own
    gradient says, and of the rest a share by area. So the fluxes balance, and stay exact for a
    linear u where two sides meet.
    """

    part: Mask  # (facets,)
    on_residual: Floats  # a vector of weights
    on_values: Floats  # another

    @classmethod
    def of(cls, operator: Operator, data: BoundaryData, part: Mask) -> Self:
        """The gauge for any boundary values of the kinds of `data`."""
        surface, layout, held = data.surface, operator.layout, data.boundary.dirichlet
        areas = surface.mass.sum(axis=2)
        whole, ours = (layout.add_up(surface.dofs[f], areas[f]) for f in (held, held & part))
        shares = np.divide(ours, whole, out=np.zeros_like(ours), where=whole > 0)
        direct = held * (areas * (part[:, None] - shares[surface.dofs])).sum(axis=1)
        robin = layout.add_up(surface.dofs, (part * data.boundary.alpha)[:, None] * areas)
        return cls(
            part, shares, robin + _direct_fluxes(operator, surface, direct / areas.sum(axis=1))
        )

    def corrected(self, operator: Operator, data: BoundaryData, rtol: float) -> Self:
        """The gauge that reads the fine solution's flux from any function with its boundary values.

        Its weights extend to the free nodes as the dual solution, so that the residual there
        makes up for all but `rtol` of the function's error.
        """
        system = FineSystem(operator, data.without_values(), self.on_values)
        # For the whole boundary, and with no reaction, the dual solution is 1.
        whole = operator.layout.comm.allreduce(bool(self.part.all()), min)
        dual = system.approach(rtol, np.where(operator.fixed, self.on_residual, float(whole)))
        return replace(self, on_residual=dual.vector)

    def read(self, system: FineSystem, u: Floats, residual: Floats) -> float:
        """The flux of the function `u`, which has this `residual` in `system`."""
        layout, boundary = system.operator.layout, system.data.boundary
        given = system.data.surface.integrate(boundary.values)[self.part & ~boundary.dirichlet]
        total = layout.total(self.on_residual * residual + self.on_values * u)
        return total - float(layout.comm.allreduce(given.sum()))


@dataclass(frozen=True)
class Balance:
    """What a function's fluxes, with the reaction, leave of the sources."""

    defect: float  # zero for the fine solution
    turnover: float  # half the sum of the absolute values of all sources and fluxes

    @property
    def share(self) -> float:
        return abs(self.defect) / self.turnover if self.turnover else 0.0


def balance(system: FineSystem, u: Floats, residual: Floats) -> Balance:
    """The balance of the function `u`, which has this `residual` in `system`. Collective."""
    operator, layout, data = system.operator, system.operator.layout, system.data
    robin = data.boundary.alpha[:, None] * u[data.surface.dofs] - data.boundary.values
    weak = np.abs(data.surface.integrate(robin)[~data.boundary.dirichlet]).sum()
    flows = np.abs(system.load - data.load) + np.abs(residual) * operator.fixed
    # Where u is constant, rounding is all that flows.
    noise = 10 * EPSILON * np.abs(data.load + operator.fixed * operator.matrix.diagonal * u)
    turnover = (layout.total(flows) + layout.comm.allreduce(weak)) / 2
    defects = layout.totals(np.where(operator.fixed, 0, residual))
    defect = float(defects[np.abs(defects).argmax()])
    return Balance(defect, max(turnover, 1e3 * layout.total(noise)))


def _direct_fluxes(operator: Operator, surface: Surface, weights: Floats) -> Floats:
    """The vector whose product with u is Σ weight × ∫ −A∇u·n ds, by the midpoint rule."""
    layout, symbols = operator.layout, operator.equation.symbols
    comm, result = layout.comm, np.zeros(len(operator.live))
    if (
        not comm.allreduce(bool(weights.any()), max)
        or not (form := operator.equation.traction()).arguments()
    ):
        return result
    rows, places = np.unique(surface.rows[weights != 0], return_inverse=True)
    on_facets = np.zeros((len(rows), len(layout.lattice.facets)))
    on_facets[places, surface.facets[weights != 0]] = weights[weights != 0]
    medium = replace(operator.medium.take(rows), facets={"weight": on_facets})
    cells, traction = layout.cells[rows], WeakForm(comm, layout.coarse, symbols, form)
    assembler = CellAssembler(layout.coarse, traction, cells, medium)
    indptr, indices = assembler.pattern
    # Only one component has weights, and the test function is 1 in that one.
    components = np.arange(len(indptr) - 1).repeat(np.diff(indptr)) % layout.components
    tested = np.isin(components, surface.component[weights != 0])
    for row, cell in zip(rows.tolist(), cells.tolist(), strict=True):
        entries = assembler.entries(cell)
        result[layout.dofs[row]] -= np.bincount(indices, entries * tested, len(indptr) - 1)
    return layout.complete(result)
