"""The boundary value problem on the fine mesh."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location, locate
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.closed import ClosedDomain
from dolfinx_slgfem.problem.conditions import Boundary, Conditions, resolve
from dolfinx_slgfem.problem.data.coefficients import coefficient_values, reaction_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discrete.medium import active_cells
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.custom import checked_shape, custom_data, custom_equation
from dolfinx_slgfem.problem.equations.diffusion import diffusion
from dolfinx_slgfem.problem.equations.elasticity import elastic_data, elastic_kind, elasticity
from dolfinx_slgfem.problem.equations.equation import Equation, FormFunction
from dolfinx_slgfem.problem.flux import Gauge, balance
from dolfinx_slgfem.problem.flux_field import flux_field, form_flux
from dolfinx_slgfem.problem.sources import Loads
from dolfinx_slgfem.problem.supports import find_support
from dolfinx_slgfem.problem.voids import in_voids, live_facets
from dolfinx_slgfem.problem.wells import WellLoad
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import fraction, point_text
from dolfinx_slgfem.runtime.parallel import summed, together

__all__ = ["Problem"]

_UNBALANCED = 1e-2  # of all that flows


class Problem:
    """−div(A∇u) + c u = f on `grids.fine`, with degree-1 Lagrange elements.

    The problem and all its methods are collective. Any consistent units will do.

    Args:
        grids: The two meshes.
        coefficient: A, symmetric and positive definite, taken at the midpoint of each fine cell.
            A number or tensor, a `GridField`, a callable of `x` (3, n) that returns (n,), (d, n)
            for a diagonal or (d, d, n), a `Function` or UFL expression on `grids.fine`, or a dict
            from cell tag (number or name) to number or tensor. Where it is zero or masked,
            the cell is a void and is removed, and so are the islands that voids cut off.
        boundary: `Dirichlet`, `Neumann` and `Robin` conditions; what they leave out has no flux.
            None is u = 0 on the whole boundary.
        reaction: c ≥ 0, in any of the coefficient's scalar forms.

    A source f is a number, a callable of `x` (interpolated), a `GridField` (taken at midpoints), a
    `Function` or UFL expression on `grids.fine`, a DG `Function` on `grids.coarse`, a
    `PointSource` or `LineSource`, or a list of these, which is their sum.
    """

    def __init__(
        self, grids: TwoLevelMesh, coefficient: Any, boundary: Conditions = None, reaction: Any = 0
    ) -> None:
        layout = _layout_of(grids)
        values = coefficient_values(layout, coefficient)
        data, active, anchored = {"coefficient": values}, active_cells(values), None
        if (rates := reaction_values(layout, reaction, active)) is not None:
            data["reaction"], anchored = rates, rates > 0
        self._set_up(grids, diffusion(layout, data), data, active, boundary, anchored)

    @classmethod
    def elasticity(
        cls,
        grids: TwoLevelMesh,
        young: Any,
        poisson: Any,
        boundary: Conditions = None,
        *,
        plane: Literal["strain", "stress"] = "strain",
    ) -> Self:
        """Linear elasticity, −div σ(u) = f, for the displacement u.

        A source is a body force, a `PointSource` a point load, `Neumann` a traction, and `Robin`
        a bed of springs. A vector is a tuple, or a callable that returns (d, n). A body without
        supports needs balanced loads, and its solution has no rigid motion. Pieces that voids cut
        off, or leave hanging on a vertex or an edge, are removed with a warning.

        Args:
            grids: The two meshes.
            young: Young's modulus, in any of the coefficient's scalar forms. Zero is a void.
            poisson: Poisson's ratio, likewise, between −1 and 1/2.
            boundary: The conditions. None clamps the whole boundary.
            plane: In 2D, whether the body is long (`"strain"`) or thin (`"stress"`).
        """
        layout, self = _layout_of(grids), cls.__new__(cls)
        kind = elastic_kind(plane, layout.lattice.dim)
        data = elastic_data(layout, young, poisson, kind)
        self._set_up(grids, elasticity(layout, data, kind), data, data["young"] > 0, boundary)
        return self

    @classmethod
    def from_form(
        cls,
        grids: TwoLevelMesh,
        form: FormFunction,
        data: Mapping[str, Any],
        *,
        shape: tuple[int, ...] = (),
        boundary: Conditions = None,
    ) -> Self:
        """The problem a(u, v) = ∫ f·v dx for a symmetric, positive form of your own.

        Args:
            grids: The two meshes.
            form: A function `form(u, v, data)` that returns a UFL form, with integrals over `dx`
                and perhaps over all of `ds`. Its `data` holds a UFL coefficient for each name.
            data: The fields, by name, each in any of the coefficient's forms. A cell is a void
                where one of them is masked, or where zeros in them leave no form.
            shape: That of u: `()` for a scalar, or `(n,)` for a vector.
            boundary: The conditions. `Neumann` and `Robin` add their usual boundary integrals.
        """
        layout, self, shape = _layout_of(grids), cls.__new__(cls), checked_shape(shape)
        fields, active = custom_data(layout, data)
        equation, active = custom_equation(layout, form, fields, active, shape)
        self._set_up(grids, equation, fields, active, boundary)
        return self

    def _set_up(
        self,
        grids: TwoLevelMesh,
        equation: Equation,
        data: dict[str, Floats],
        active: Mask,
        boundary: Conditions,
        anchored: Mask | None = None,
    ) -> None:
        own = resolve(grids._surface_for(equation.shape), boundary)
        support = find_support(equation, active, own, anchored)
        self._grids, self._layout, self._islands = grids, own.surface.layout, support.islands
        if support.islands.count:
            data = {name: (values.T * support.active.T).T.copy() for name, values in data.items()}
        own = _without_voids(own, support.active)
        self._operator = Operator(equation, data, support.active, own, support.kernel)
        self._data = BoundaryData(own, self._operator)
        self._loads = Loads(grids, self._operator)
        self._gauges: dict[bytes, tuple[float, Gauge]] = {}  # by part, with their tolerances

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
        """A copy of A, constant on each fine cell: a scalar, a diagonal (d,) or a tensor (d, d).

        In elasticity it is Young's modulus, and for a form of your own the first of its data.
        """
        values = self._operator.medium.coefficient
        function = cellwise(self._layout.fine, values.shape[2:], values)
        function.name = "coefficient"
        return function

    def solve_fine(
        self, f: Any, *, rtol: float | None = None, boundary: Conditions = None
    ) -> fem.Function:
        """The fine finite element solution for the source `f`.

        It comes from MUMPS or from conjugate gradients with multigrid, whichever is cheaper, and
        the problem keeps that solver for the next call. On a closed domain the sources must
        balance, and the solution has zero mean.

        Args:
            rtol: The relative energy error that will do. By default, that of rounding.
            boundary: Other values for the problem's own parts, kinds and `alpha`.

        Raises:
            RuntimeError: The solver cannot reach that accuracy.
        """
        rtol = None if rtol is None else fraction("rtol", rtol)
        solution = self._system(f, boundary).solve(rtol)
        return self._centred(self._layout.function(solution.vector))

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
        """(n,): the values of `u` at `points` (n, d), the same on every rank; NaN in voids.

        For a vector they are (n, components).
        """
        vector, at = self._vector("u", u), locate(self._layout.coarse, "the probe", points)
        return self._outside_voids(self._values_at(vector, at), at)

    def flux(
        self, u: fem.Function, where: Where, f: Any = 0, *, boundary: Conditions = None
    ) -> Any:
        """The outward flux of −A∇u through the part `where` of the boundary, from the residual.

        `f` and `boundary` are the source and the boundary values that `u` solves for. Through inner
        facets with Dirichlet values, it is what leaves the domain there from both sides. The flux
        is far less accurate than `u` where that is no fine solution, so take `Space.flux` then.
        A warning says when the fluxes of `u` do not balance its sources.

        For a vector it is an array. In elasticity that is the force of the body on the part, so
        the forces on all supports sum to the loads.
        """
        system, vector = self._system(f, boundary), self._vector("u", u)
        part, residual = self._data.surface.select(where), system.residual(vector)
        if (share := balance(system, vector, residual).share) > _UNBALANCED:
            warnings.warn(
                f"the fluxes of u miss its sources by {share:.0%} of all that flows, so this one "
                "may be far off: give the f and boundary that u solves for, and for a solution "
                "from a space take space.flux",
                stacklevel=2,
            )
        gauges = (Gauge.of(self._operator, self._data, p) for p in self._by_component(part))
        return self._shaped([gauge.read(system, vector, residual) for gauge in gauges])

    def _by_component(self, part: Mask) -> list[Mask]:
        return [part & (self._data.surface.component == c) for c in range(self._layout.components)]

    def _shaped(self, numbers: list[float]) -> Any:
        return np.array(numbers) if self._operator.equation.shape else numbers[0]

    def flux_field(self, u: fem.Function) -> fem.Function:
        """−A∇u at the midpoint of each fine cell, as a `Function` that is constant on each.

        It is the Darcy velocity, the heat flux or the current density, and zero in voids. In
        elasticity it is minus the stress, and for a form of your own minus the factor of ∇v.
        """
        if self._operator.equation.kind != "diffusion":
            return form_flux(self._operator, self._layout.function(self._vector("u", u)))
        return flux_field(self._layout, self._operator.medium.coefficient, self._vector("u", u))

    def _corrected_flux(self, system: FineSystem, u: Floats, part: Mask, rtol: float) -> Any:
        """The fine solution's flux through the facets `part`, to `rtol` times the error of `u`."""
        residual, fluxes = system.residual(u), []
        for facets in self._by_component(part):
            key = b"".join(self._layout.comm.allgather(facets.tobytes()))
            if key not in self._gauges or self._gauges[key][0] > rtol:
                gauge = Gauge.of(self._operator, self._data, facets)
                self._gauges[key] = rtol, gauge.corrected(self._operator, self._data, rtol)
            fluxes.append(self._gauges[key][1].read(system, u, residual))
        return self._shaped(fluxes)

    def _values_at(self, vector: Floats, at: Location) -> Floats:
        """(points, *shape)."""
        layout, b = self._layout.scalar, self._layout.components
        mine = layout.cell_owners[at.cells] == layout.comm.rank
        values = np.zeros((len(mine), b))
        nodes = layout.dofs[layout.rows(at.cells[mine])[:, None], at.points[mine]]
        values[mine] = np.einsum("pvc,pv->pc", vector.reshape(-1, b)[nodes], at.weights[mine])
        return summed(layout.comm, values).reshape(len(mine), *self._operator.equation.shape)

    def _outside_voids(self, values: Floats, at: Location) -> Floats:
        """`values` (points, ...), with NaN for the points in voids."""
        if self._operator.has_voids:
            values[in_voids(self._layout, self._operator.medium.active, at)] = np.nan
        return values

    def _l2_squared(self, vector: Floats) -> float:
        return self._layout.total(vector * self._loads.mass_times(vector))

    def _vector(self, name: str, u: fem.Function) -> Floats:
        """The values of a user's function in V, or in a space like it on the same mesh."""
        V = self.function_space
        space = getattr(u, "function_space", None)
        if space is None or space.mesh is not V.mesh or space.ufl_element() != V.ufl_element():
            raise ValueError(f"{name} must be a Function in problem.function_space")
        return self._layout.ghosted(u.x.array)

    def _system(self, f: Any, conditions: Conditions) -> FineSystem:
        data = self._other(conditions)
        return FineSystem(self._operator, data, self._load(f, data)[0])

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
            other = _without_voids(other, self._operator.medium.active)
            same = np.isclose(other.alpha, own.alpha, rtol=1e-12, atol=0)
            if (differs := ~same | (other.dirichlet != own.dirichlet)).any():
                raise ValueError(
                    "boundary may change only values, but its parts, kinds or alpha differ from "
                    f"the problem's at {point_text(surface.x[differs][0].mean(axis=0))}"
                )
        return BoundaryData(other, self._operator)

    def _load(self, f: Any, data: BoundaryData) -> tuple[Floats, list[WellLoad]]:
        """The whole load of `f` and the boundary, and that of each of its wells."""
        load, wells = self._loads.assemble(f)
        if not data.is_zero:
            load += data.load
        if self._operator.closed:
            self._closed.check(load, partial(self._loads.interpolation_error, f))
        return self._balanced(load), wells

    @cached_property
    def _closed(self) -> ClosedDomain:
        return ClosedDomain(self._operator, self._loads.mass_times)

    def _balanced(self, load: Floats) -> Floats:
        """`load`, and in a closed domain the uniform sink or inertia that balances it."""
        return self._closed.balanced(load) if self._operator.closed else load

    def _centred(self, u: fem.Function) -> fem.Function:
        """`u` itself, with its mean or its rigid motion taken off if the domain is closed."""
        if self._operator.closed:
            self._closed.centre(u.x.array)
        return u


def _layout_of(grids: Any) -> Layout:
    if not isinstance(grids, TwoLevelMesh):
        raise ValueError(f"grids must be a TwoLevelMesh, not {grids!r:.80}")
    return grids._layout


def _without_voids(boundary: Boundary, active: Mask) -> Boundary:
    live = live_facets(boundary.surface, active)
    return replace(
        boundary,
        dirichlet=boundary.dirichlet & live,
        alpha=boundary.alpha * live,
        values=boundary.values * live[:, None],
    )
