"""The problem as the package sees it: the core of a `Problem`."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.mesh.locate import Location
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.closed import ClosedDomain
from dolfinx_slgfem.problem.conditions import Boundary, Conditions, resolve
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.equation import Equation
from dolfinx_slgfem.problem.flux import Gauge
from dolfinx_slgfem.problem.sources import Loads
from dolfinx_slgfem.problem.supports import find_support
from dolfinx_slgfem.problem.voids import in_voids, live_facets
from dolfinx_slgfem.problem.wells import WellLoad
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import summed, together

__all__ = ["FineProblem"]


class FineProblem:
    """An operator with its boundary values and its loads. All methods are collective."""

    def __init__(
        self,
        meshes: Meshes,
        equation: Equation,
        data: dict[str, Floats],
        active: Mask,
        boundary: Conditions,
        anchored: Mask | None = None,
    ) -> None:
        own = resolve(meshes.surface(equation.shape), boundary)
        support = find_support(equation, active, own, anchored)
        self.layout, self.islands = own.surface.layout, support.islands
        if support.islands.count:
            data = {name: (values.T * support.active.T).T.copy() for name, values in data.items()}
        own = _without_voids(own, support.active)
        self.operator = Operator(equation, data, support.active, own, support.kernel)
        self.data = BoundaryData(own, self.operator)
        self.loads = Loads(meshes, self.operator)
        self._gauges: dict[bytes, tuple[float, Gauge]] = {}  # by part, with their tolerances

    def by_component(self, part: Mask) -> list[Mask]:
        """The facets of `part`, for each component in turn."""
        return [part & (self.data.surface.component == c) for c in range(self.layout.components)]

    def shaped(self, numbers: list[float]) -> Any:
        """A number for each component as users get it: an array, or for a scalar the number."""
        return np.array(numbers) if self.operator.equation.shape else numbers[0]

    def corrected_flux(self, system: FineSystem, u: Floats, part: Mask, rtol: float) -> Any:
        """The fine solution's flux through the facets `part`, to `rtol` times the error of `u`."""
        residual, fluxes = system.residual(u), []
        for facets in self.by_component(part):
            key = b"".join(self.layout.comm.allgather(facets.tobytes()))
            if key not in self._gauges or self._gauges[key][0] > rtol:
                gauge = Gauge.of(self.operator, self.data, facets)
                self._gauges[key] = rtol, gauge.corrected(self.operator, self.data, rtol)
            fluxes.append(self._gauges[key][1].read(system, u, residual))
        return self.shaped(fluxes)

    def values_at(self, vector: Floats, at: Location) -> Floats:
        """(points, *shape): the function's values, on every rank."""
        layout, b = self.layout.scalar, self.layout.components
        mine = layout.cell_owners[at.cells] == layout.comm.rank
        values = np.zeros((len(mine), b))
        nodes = layout.dofs[layout.rows(at.cells[mine])[:, None], at.points[mine]]
        values[mine] = np.einsum("pvc,pv->pc", vector.reshape(-1, b)[nodes], at.weights[mine])
        return summed(layout.comm, values).reshape(len(mine), *self.operator.equation.shape)

    def outside_voids(self, values: Floats, at: Location) -> Floats:
        """`values` (points, ...), with NaN for the points in voids."""
        if self.operator.has_voids:
            values[in_voids(self.layout, self.operator.medium.active, at)] = np.nan
        return values

    def l2_squared(self, vector: Floats) -> float:
        """The square of the L² norm."""
        return self.layout.total(vector * self.loads.mass_times(vector))

    def vector(self, name: str, u: fem.Function) -> Floats:
        """The values of a user's function in V, or in a space like it on the same mesh."""
        V = self.layout.space
        space = getattr(u, "function_space", None)
        if space is None or space.mesh is not V.mesh or space.ufl_element() != V.ufl_element():
            raise ValueError(f"{name} must be a Function in problem.function_space")
        return self.layout.ghosted(u.x.array)

    def system(self, f: Any, conditions: Conditions) -> FineSystem:
        """The fine system for the source `f`, with these or the problem's own boundary values."""
        data = self.other(conditions)
        return FineSystem(self.operator, data, self.load(f, data)[0])

    def other(self, conditions: Conditions) -> BoundaryData:
        """The data of other values for the same operator, or for None the problem's own."""
        if conditions is None:
            return self.data
        own = self.data.boundary
        other = resolve(surface := own.surface, conditions)
        with together(self.layout.comm):
            if other.surface is not surface:
                raise ValueError(
                    "boundary may change only values, but its inner facets are not the problem's"
                )
            other = _without_voids(other, self.operator.medium.active)
            same = np.isclose(other.alpha, own.alpha, rtol=1e-12, atol=0)
            if (differs := ~same | (other.dirichlet != own.dirichlet)).any():
                raise ValueError(
                    "boundary may change only values, but its parts, kinds or alpha differ from "
                    f"the problem's at {point_text(surface.x[differs][0].mean(axis=0))}"
                )
        return BoundaryData(other, self.operator)

    def load(self, f: Any, data: BoundaryData) -> tuple[Floats, list[WellLoad]]:
        """The whole load of `f` and the boundary, and that of each of its wells."""
        load, wells = self.loads.assemble(f)
        if not data.is_zero:
            load += data.load
        if self.operator.closed:
            self._closed.check(load, partial(self.loads.interpolation_error, f))
        return self.balanced(load), wells

    @cached_property
    def _closed(self) -> ClosedDomain:
        return ClosedDomain(self.operator, self.loads.mass_times)

    def balanced(self, load: Floats) -> Floats:
        """`load`, and in a closed domain the uniform sink or inertia that balances it."""
        return self._closed.balanced(load) if self.operator.closed else load

    def centred(self, u: fem.Function) -> fem.Function:
        """`u` itself, with its mean or its rigid motion taken off if the domain is closed."""
        if self.operator.closed:
            self._closed.centre(u.x.array)
        return u


def _without_voids(boundary: Boundary, active: Mask) -> Boundary:
    live = live_facets(boundary.surface, active)
    return replace(
        boundary,
        dirichlet=boundary.dirichlet & live,
        alpha=boundary.alpha * live,
        values=boundary.values * live[:, None],
    )
