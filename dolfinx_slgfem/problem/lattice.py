"""The discretization by degree-1 elements on a subdivided mesh: the core of a `Problem`."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location, locate
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.mesh.pins import part_of
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.conditions import Boundary, Conditions, resolve
from dolfinx_slgfem.problem.data.coefficients import scalar_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discrete.mass import MassMatrix, capacity_values
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.discretization import Discretization, Probes
from dolfinx_slgfem.problem.equations.equation import Equation
from dolfinx_slgfem.problem.equations.scaling import coefficient_terms, scaled_fields
from dolfinx_slgfem.problem.flux import balance, facet_gauge
from dolfinx_slgfem.problem.flux_field import flux_field, form_flux
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.problem.sources import Loads
from dolfinx_slgfem.problem.supports import find_support
from dolfinx_slgfem.problem.voids import in_voids, live_facets
from dolfinx_slgfem.problem.wells import WellLoad, as_vector
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["LatticeProbes", "LatticeProblem"]

_SPECKS = 1e-2  # the share of the fine cells up to which islands stay out of runs in time too


class LatticeProbes(Probes):
    """Probes that also know their `location` by coarse cell, where bases and wells read theirs."""

    def __init__(self, layout: Layout, rows: csr_array, lost: Mask, location: Location) -> None:
        super().__init__(layout, rows, lost)
        self.location = location


class LatticeProblem(Discretization):
    """An equation with its data, its boundary values and its loads. All methods are collective."""

    layout: Layout
    operator: Operator
    data: BoundaryData

    def __init__(
        self,
        meshes: Meshes,
        equation: Equation,
        data: dict[str, Floats],
        active: Mask,
        boundary: Conditions | Boundary,
        anchored: Mask | None = None,
        inputs: Inputs | None = None,
    ) -> None:
        """Pieces stay if conditions hold them, or if they have fine cells that are `anchored`."""
        super().__init__()
        self.inputs = inputs or Inputs(meshes.layout.comm, {})
        own = resolve(meshes.surface(equation.shape), boundary)
        support = find_support(equation, active, own, anchored)
        self.layout = own.surface.layout
        self.islands = support.islands
        self._whole: Callable[[], LatticeProblem] | None = None
        if support.islands.count:
            self.given_fields = data
            cells = self.layout.comm.allreduce(int(active.sum()))
            if not equation.shape and support.islands.cells > _SPECKS * cells:
                arguments = meshes, equation, data, active, own, active, self.inputs
                self._whole = cache(partial(LatticeProblem, *arguments))
            data = {name: (values.T * support.active.T).T.copy() for name, values in data.items()}
        own = own.only(live_facets(own.surface, support.active))
        self.operator = Operator(equation, data, support.active, own, support.kernel)
        self._meshes = meshes
        self.cells = meshes.layout
        self.kind = equation.kind
        self.active = support.active
        self.has_voids = self.operator.has_voids
        self.data = BoundaryData(own, self.operator)
        self.loads = Loads(meshes, self.operator)
        self.kernel = Kernel(self.layout, self.operator.null_space, self.loads.mass.apply)

    @property
    def fields(self) -> dict[str, Floats]:
        return self.operator.medium.data

    @property
    def num_blocks(self) -> int:
        return len(self.layout.coarse.cells)

    @property
    def unit_mass(self) -> MassMatrix:
        return self.loads.mass

    def with_islands(self) -> "LatticeProblem":
        return self._whole() if self._whole else self

    def assemble(self, f: Any) -> tuple[Floats, Sequence[WellLoad]]:
        return self.loads.assemble(f)

    def well_load(self, wells: Sequence[WellLoad]) -> Floats:
        return as_vector(self.layout, wells)

    def interpolation_error(self, f: Any) -> Floats:
        return self.loads.interpolation_error(f)

    def other(self, conditions: Conditions) -> BoundaryData:
        self.inputs.check(boundary=conditions is None)
        if conditions is None:
            return self.data
        live = live_facets(self.data.surface, self.operator.medium.active)
        return self.data.for_conditions(conditions, live)

    def mass(self, capacity: Any) -> MassMatrix:
        self.inputs.check(boundary=False)
        active = self.operator.medium.active
        return MassMatrix(self.layout, active, capacity_values(self.layout, active, capacity))

    def _from_cells(self, name: str, data: Any) -> Floats:
        """A node takes the mean of its cells by volume, which keeps the integral and the bounds."""
        layout = self.layout
        values = scalar_values(layout, name, data, self.active, layout.shape)
        load = self.loads.integrate(cellwise(layout.fine, layout.shape, values))
        return np.divide(load, self.loads.unit, out=np.zeros_like(load), where=self.operator.live)

    def probes(self, points: ArrayLike) -> LatticeProbes:
        layout = self.layout
        b = layout.components
        at = locate(layout.coarse, "the probe", points)
        mine = np.flatnonzero(layout.cell_owners[at.cells] == layout.comm.rank)
        nodes = layout.scalar.dofs[layout.rows(at.cells[mine])[:, None], at.points[mine]]
        # Each (points, vertices, components).
        columns = b * nodes[..., None] + np.arange(b)
        numbers = np.broadcast_to(b * mine[:, None, None] + np.arange(b), columns.shape)
        weights = np.broadcast_to(at.weights[mine, :, None], columns.shape)
        shape = (b * len(at.cells), len(layout.global_dofs))
        rows = csr_array((weights.ravel(), (numbers.ravel(), columns.ravel())), shape)
        lost = np.zeros(len(at.cells), dtype=bool)
        if self.operator.has_voids:
            lost = in_voids(layout, self.operator.medium.active, at)
        return LatticeProbes(layout, rows, lost, at)

    def select(self, where: Any) -> Mask:
        return part_of(self.data.surface, where)

    def gauges(self, part: Mask) -> list[Gauge]:
        component = self.data.surface.component
        parts = (part & (component == c) for c in range(self.layout.components))
        return [facet_gauge(self.operator, self.data, facets) for facets in parts]

    def scaled(self, factors: Floats) -> "LatticeProblem":
        data = scaled_fields(self.kind, self.fields, factors)
        anchored = data["reaction"] > 0 if "reaction" in data else None
        equation = self.operator.equation
        return LatticeProblem(
            self._meshes, equation, data, self.active, self.data.boundary, anchored
        )

    def coefficient_form(self) -> ufl.Form:
        return coefficient_terms(self.layout.space, self.kind, self.fields)

    def imbalance(self, system: FineSystem, u: Floats, residual: Floats) -> float:
        assert isinstance(system.data, BoundaryData)
        return balance(system.data, system.load, u, residual).share

    def flux_field(self, u: Floats) -> fem.Function:
        if self.kind != "diffusion":
            return form_flux(self.operator, self.layout.function(u))
        return flux_field(self.layout, self.coefficient(), u)
