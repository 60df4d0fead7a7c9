"""The boundary value problem on the fine mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.locate import locate
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.coefficients import coefficient_values, reaction_values
from dolfinx_slgfem.problem.conditions import Boundary, Conditions, resolve
from dolfinx_slgfem.problem.flux import facet_fluxes
from dolfinx_slgfem.problem.forms import cellwise
from dolfinx_slgfem.problem.operator import Operator
from dolfinx_slgfem.problem.sources import Loads
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["BoundaryData", "Problem"]


@dataclass(frozen=True, eq=False)
class BoundaryData:
    """What one set of boundary values adds to the fine system Ku = load."""

    boundary: Boundary
    lifting: Floats  # the Dirichlet values, and zero at other nodes
    load: Floats  # of the Neumann and Robin values
    is_zero: bool  # on all ranks


class Problem:
    """−div(A∇u) + c u = f on `grids.fine`, with degree-1 Lagrange elements.

    The problem and all its methods are collective. Any consistent units will do.

    Args:
        grids: The two meshes.
        coefficient: A, symmetric and positive definite, taken at the midpoint of each fine cell.
            A number or tensor, a `GridField`, a callable of `x` (3, n) that returns (n,), (d, n)
            for a diagonal or (d, d, n), a `Function` or UFL expression on `grids.fine`, or a dict
            from cell tag (number or name) to number or tensor.
        boundary: `Dirichlet`, `Neumann` and `Robin` conditions; what they leave out has no flux.
            None is u = 0 on the whole boundary.
        reaction: c ≥ 0, in any of the coefficient's scalar forms.

    A source f is a number, a callable of `x` (interpolated), a `GridField` (taken at midpoints), a
    `Function` or UFL expression on `grids.fine`, a DG `Function` on `grids.coarse`, a
    `PointSource`, or a list of these, which is their sum.
    """

    def __init__(
        self, grids: TwoLevelMesh, coefficient: Any, boundary: Conditions = None, reaction: Any = 0
    ) -> None:
        if not isinstance(grids, TwoLevelMesh):
            raise ValueError(f"grids must be a TwoLevelMesh, not {grids!r:.80}")
        self._grids, self._layout = grids, grids._layout
        values = coefficient_values(self._layout, coefficient)
        self._data = self._boundary_data(resolve(grids._surface, boundary))
        reaction, own = reaction_values(self._layout, reaction), self._data.boundary
        self._operator = Operator(own.surface, values, reaction, own)
        self._loads = Loads(grids)

    @property
    def grids(self) -> TwoLevelMesh:
        """The two meshes."""
        return self._grids

    @property
    def function_space(self) -> fem.FunctionSpace:
        """V, the degree-1 Lagrange space on the fine mesh. Problems on the same grids share it."""
        return self._layout.space

    @cached_property
    def coefficient(self) -> fem.Function:
        """A copy of A, constant on each fine cell: a scalar, a diagonal (d,) or a tensor (d, d)."""
        values = self._operator.medium.coefficient
        function = cellwise(self._layout.fine, values.shape[2:], values)
        function.name = "coefficient"
        return function

    def solve_fine(self, f: Any, *, boundary: Conditions = None) -> fem.Function:
        """The fine finite element solution for the source `f`, by a sparse direct solve.

        `boundary` gives other values for the problem's own parts, kinds and `alpha`. On a closed
        domain the sources must balance, and the solution has zero mean.
        """
        data = self._other(boundary)
        load = self._load(f, data)[0]
        if not data.is_zero:
            load -= self._operator.apply(data.lifting)
        return self._centred(self._layout.function(data.lifting + self._operator.solve(load)))

    def energy(self, u: fem.Function) -> float:
        """a(u, u), the square of the energy norm, with the reaction and Robin terms."""
        return self._operator.energy(self._vector("u", u))

    def relative_error(
        self, u: fem.Function, reference: fem.Function, norm: str = "energy"
    ) -> float:
        """‖u − reference‖ / ‖reference‖ in the `"energy"` or the `"l2"` norm."""
        norms = {"energy": self._operator.energy, "l2": self._l2_squared}
        if norm not in norms:
            raise ValueError(f"norm must be 'energy' or 'l2', not {norm!r}")
        exact = self._vector("reference", reference)
        error, size = norms[norm](self._vector("u", u) - exact), norms[norm](exact)
        return float(np.sqrt(error / size)) if size else (np.inf if error else 0.0)

    def probe(self, u: fem.Function, points: ArrayLike) -> Floats:
        """(n,): the values of `u` at `points` (n, d), the same on every rank."""
        layout, vector = self._layout, self._vector("u", u)
        at = locate(layout.coarse, "the probe", points)
        mine = layout.cell_owners[at.cells] == layout.comm.rank
        values = np.zeros(len(mine))
        dofs = layout.dofs[layout.rows(at.cells[mine])[:, None], at.points[mine]]
        values[mine] = (vector[dofs] * at.weights[mine]).sum(axis=1)
        return layout.comm.allreduce(values)

    def flux(
        self, u: fem.Function, where: Where, f: Any = 0, *, boundary: Conditions = None
    ) -> float:
        """The outward flux of −A∇u through the part `where` of the boundary, from the residual.

        `f` and `boundary` are the source and the boundary values that `u` solves for. Through inner
        facets with Dirichlet values, it is what leaves the domain there from both sides.
        """
        data, vector = self._other(boundary), self._vector("u", u)
        part = (surface := data.boundary.surface).select(where)
        residual = self._load(f, data)[0] - self._operator.apply(vector)
        coefficient = self._operator.medium.coefficient
        fluxes = facet_fluxes(surface, data.boundary, coefficient, vector, residual)
        return float(self._layout.comm.allreduce(fluxes[part].sum()))

    def _l2_squared(self, vector: Floats) -> float:
        return self._layout.total(vector * self._loads.mass_times(vector))

    def _vector(self, name: str, u: fem.Function) -> Floats:
        """The values of a user's function in V, or in a space like it on the same mesh."""
        V = self.function_space
        space = getattr(u, "function_space", None)
        if space is None or space.mesh is not V.mesh or space.ufl_element() != V.ufl_element():
            raise ValueError(f"{name} must be a Function in problem.function_space")
        return self._layout.function(u.x.array).x.array

    def _boundary_data(self, boundary: Boundary) -> BoundaryData:
        is_zero = not self._layout.comm.allreduce(int(boundary.values.any()))
        return BoundaryData(boundary, boundary.lifting(), boundary.load(), is_zero)

    def _other(self, conditions: Conditions) -> BoundaryData:
        """The data of other values for the same operator, or for None the problem's own."""
        if conditions is None:
            return self._data
        own = self._data.boundary
        other = resolve(surface := own.surface, conditions)
        with together(self._layout.comm):
            if other.surface is not surface:
                raise ValueError(
                    "boundary may change only values, but its inner facets are not the problem's"
                )
            same = np.isclose(other.alpha, own.alpha, rtol=1e-12, atol=0)
            if (differs := ~same | (other.dirichlet != own.dirichlet)).any():
                raise ValueError(
                    "boundary may change only values, but its parts, kinds or alpha differ from "
                    f"the problem's at {point_text(surface.x[differs][0].mean(axis=0))}"
                )
        return self._boundary_data(other)

    def _load(self, f: Any, data: BoundaryData) -> tuple[Floats, Floats | None]:
        """The whole load of `f` and the boundary, and that of the wells alone if there are any."""
        load, wells = self._loads.assemble(f)
        if not data.is_zero:
            load += data.load
        if self._operator.closed:
            total, unit = self._layout.total, self._loads.unit
            net, gross = total(load), total(np.abs(load))
            if abs(net) > 1e-8 * gross + 2 * self._loads.interpolation_error(f):
                raise ValueError(
                    "the domain is closed, so its sources and boundary fluxes must balance, "
                    f"but they sum to {net:.6g} (their absolute values to {gross:.6g})"
                )
            load -= net / total(unit) * unit
        return load, wells

    def _centred(self, u: fem.Function) -> fem.Function:
        """`u` itself, with its mean taken off if the domain is closed."""
        if self._operator.closed:
            unit = self._loads.unit
            u.x.array[:] -= self._layout.total(u.x.array * unit) / self._layout.total(unit)
        return u
