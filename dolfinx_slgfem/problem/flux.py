"""Fluxes through facets, from the residual, and their balance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import ufl

from dolfinx_slgfem.mesh.facets import Facets
from dolfinx_slgfem.mesh.ties import NO_TIES, Ties
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.solvers.fine import EPSILON

__all__ = ["Balance", "balance", "facet_gauge", "shares_of"]

_ROUNDING = 10 * EPSILON  # of a node's flux
_NEGLIGIBLE = 1e3  # times that rounding: nothing flows
_PIN_AREA = 1e-290  # pins share a node's flux only where no facet holds it


def shares_of(surface: Facets, held: Mask, part: Mask, ties: Ties = NO_TIES) -> Floats:
    """The vector of the shares that the facets `part` have, by area, in the nodes of the `held`."""
    areas = np.einsum("fvv->fv", surface.mass)  # a row's sum may be zero for a higher degree
    areas = np.where(surface.is_pin[:, None], _PIN_AREA, areas)
    whole = ties.averaged(surface.layout.add_up(surface.dofs[held], areas[held]))
    ours = ties.averaged(surface.layout.add_up(surface.dofs[held & part], areas[held & part]))
    return np.divide(ours, whole, out=np.zeros_like(ours), where=whole > 0)


def facet_gauge(operator: Operator, data: BoundaryData, part: Mask) -> Gauge:
    """The gauge of the facets `part`, for any boundary values of the kinds of `data`. Collective.

    On a Neumann or Robin facet the condition gives the flux. At a Dirichlet node the residual
    (load − Ku) is the flux through all the Dirichlet facets around it: each takes what its own
    gradient says, and of the rest a share by area. So the fluxes balance, and stay exact for a
    linear u where two sides meet.
    """
    surface = data.surface
    layout = surface.layout
    held = data.boundary.dirichlet
    areas = surface.mass.sum(axis=2)
    shares = shares_of(surface, held, part)
    direct = held * (areas * (part[:, None] - shares[surface.dofs])).sum(axis=1)
    on_values = layout.add_up(surface.dofs, (part * data.boundary.alpha)[:, None] * areas)
    direct /= np.where(surface.is_pin, 1, areas.sum(axis=1))
    equation = operator.equation
    on_values -= _facet_terms(operator, surface, equation.traction, "weight", direct)
    if equation.has_boundary_terms:
        # A form's own ds terms let out what they take. K has them, so the residual lacks them.
        weights = (part - direct) * surface.outer
        on_values += _facet_terms(operator, surface, equation.boundary_terms, "exterior", weights)
    return Gauge(part, shares, on_values)


@dataclass(frozen=True)
class Balance:
    """What a function's fluxes, with the reaction, leave of the sources."""

    defect: float  # zero for the fine solution
    turnover: float  # half the sum of the absolute values of all sources and fluxes

    @property
    def share(self) -> float:
        return abs(self.defect) / self.turnover if self.turnover else 0.0


def balance(data: BoundaryData, load: Floats, u: Floats, residual: Floats) -> Balance:
    """The balance of the function `u`, which leaves this `residual` of the `load`. Collective."""
    operator = data.operator
    layout = operator.layout
    robin = data.boundary.alpha[:, None] * u[data.surface.dofs] - data.values
    weak = np.abs(data.surface.integrate(robin)[~data.boundary.dirichlet]).sum()
    flows = np.abs(load - data.load) + np.abs(residual) * operator.fixed
    # Where u is constant, rounding is all that flows.
    noise = _ROUNDING * np.abs(data.load + operator.fixed * operator.matrix.diagonal * u)
    turnover = (layout.total(flows) + layout.comm.allreduce(weak)) / 2
    defects = layout.totals(np.where(operator.fixed, 0, residual))
    defect = float(defects[np.abs(defects).argmax()])
    return Balance(defect, max(turnover, _NEGLIGIBLE * layout.total(noise)))


def _facet_terms(
    operator: Operator, surface: Facets, terms: Callable[[], ufl.Form], name: str, weights: Floats
) -> Floats:
    """The vector whose product with u is the form `terms()` of u and 1.

    Its facet data `name` are the `weights` (facets,).
    """
    layout = operator.layout
    result = np.zeros(len(operator.live))
    if not layout.comm.allreduce(bool(weights.any()), max):
        return result
    form = terms()
    if not form.arguments():
        return result
    rows, places = np.unique(surface.rows[weights != 0], return_inverse=True)
    on_facets = np.zeros((len(rows), len(layout.lattice.facets)))
    on_facets[places, surface.facets[weights != 0]] = weights[weights != 0]
    medium = replace(operator.medium.take(rows), facets={name: on_facets})
    cells = layout.cells[rows]
    weak_form = WeakForm(layout.comm, layout.coarse, operator.equation.symbols, form)
    assembler = CellAssembler(layout.coarse, weak_form, cells, medium)
    indptr, indices = assembler.pattern
    # Only one component has weights, and the test function is 1 in that one.
    components = np.arange(len(indptr) - 1).repeat(np.diff(indptr)) % layout.components
    tested = np.isin(components, surface.component[weights != 0])
    for row, cell in zip(rows.tolist(), cells.tolist(), strict=True):
        entries = assembler.entries(cell)
        result[layout.dofs[row]] += np.bincount(indices, entries * tested, len(indptr) - 1)
    return layout.complete(result)
