"""The boundary value problem on the fine mesh."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.io.decks.deck import Deck, volumes_of
from dolfinx_slgfem.mesh.facets import Where
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh, core_for, overlay_face
from dolfinx_slgfem.mesh.volumes.grid import volumes_of_field
from dolfinx_slgfem.problem.assembled.script import ScriptProblem
from dolfinx_slgfem.problem.conditions import Conditions, has_periodic
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.making import (
    diffusion_problem,
    elastic_problem,
    form_problem,
    two_point_problem,
)
from dolfinx_slgfem.problem.measures import Measures
from dolfinx_slgfem.problem.stress import stress_tensors, von_mises
from dolfinx_slgfem.problem.two_point.bores import control_of, is_held
from dolfinx_slgfem.problem.two_point.well import Well, WellReadings
from dolfinx_slgfem.public.solving import Solving
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.runtime.faces import Face, core, face
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.space.identity import fine_space
from dolfinx_slgfem.space.online import Online
from dolfinx_slgfem.space.well_matrix import WELLS_RTOL

__all__ = ["Problem", "checked_core"]

_HIGHEST_DEGREE = 8
_UNBALANCED = 1e-2  # of all that flows


class Problem(Solving, Face[Any]):
    """−div(A∇u) + c u = f on `grids.fine`, with Lagrange elements.

    The problem and all its methods are collective. Any consistent units will do.

    Args:
        grids: The two meshes.
        coefficient: A, symmetric and positive definite, taken at the midpoint of each fine cell.
            A number or tensor, a `GridField`, a callable of `x` (3, n) that returns (n,), (d, n)
            for a diagonal or (d, d, n), a `Function` or UFL expression on `grids.fine`, or a dict
            from cell tag (number or name) to number or tensor. Where it is zero or masked,
            the cell is a void and is removed, and so are the islands that voids cut off.
        boundary: `Dirichlet`, `Neumann`, `Robin` and `Periodic` conditions; what they leave out has
            no flux. None is u = 0 on the whole boundary.
        reaction: c ≥ 0, in any of the coefficient's scalar forms.
        element_degree: That of the elements. Above 1, spaces are built as on an overlay.

    A source f is a number, a callable of `x` (interpolated), a `GridField` (taken at midpoints), a
    `Function` or UFL expression on `grids.fine`, a DG `Function` on `grids.coarse`, a
    `PointSource` or `LineSource`, a linear UFL form or an assembled PETSc vector, or a list of
    these, which is their sum.

    Example:
        >>> ends = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0)]
        >>> plate = slg.Problem(grids, 3, ends)
        >>> linear = plate.solve_fine(0)  # u = 1 − x
        >>> round(plate.flux(linear, "xmax"), 6)
        3.0
    """

    _wells_rtol = WELLS_RTOL
    _core: Discretization
    _grids: TwoLevelMesh | None

    def __init__(
        self,
        grids: TwoLevelMesh,
        coefficient: Any,
        boundary: Conditions = None,
        reaction: Any = 0,
        *,
        element_degree: int = 1,
    ) -> None:
        meshes, degree = _meshes_for(grids, element_degree, boundary)
        self._core = diffusion_problem(meshes, coefficient, boundary, reaction, degree)
        self._grids = grids

    @classmethod
    def elasticity(
        cls,
        grids: TwoLevelMesh,
        young: Any,
        poisson: Any,
        boundary: Conditions = None,
        *,
        plane: Literal["strain", "stress"] = "strain",
        element_degree: int = 1,
    ) -> Self:
        """Linear elasticity, −div σ(u) = f, for the displacement u.

        A source is a body force, a `PointSource` a point load, `Neumann` a traction, `Pressure`
        one along the normal, and `Robin` a bed of springs. A vector is a tuple, or a callable that
        returns (d, n). Loads must balance in the rigid motions that the supports leave free, and
        the solution has no part in those. Pieces that voids cut off, or leave hanging on a vertex
        or an edge, are removed with a warning.

        Args:
            grids: The two meshes.
            young: Young's modulus, in any of the coefficient's scalar forms. Zero is a void.
            poisson: Poisson's ratio, likewise, between −1 and 1/2.
            boundary: The conditions. None clamps the whole boundary.
            plane: In 2D, whether the body is long (`"strain"`) or thin (`"stress"`).
            element_degree: That of the elements. Thin parts in bending need 2.

        Example:
            >>> rollers = [slg.Dirichlet("xmin", components=0), slg.Dirichlet("ymin", components=1)]
            >>> pull = slg.Neumann("xmax", (10, 0))
            >>> sheet = slg.Problem.elasticity(grids, 200, 0.3, [*rollers, pull], plane="stress")
            >>> sheet.probe(sheet.solve_fine(0), [(1, 1)]).round(6)  # 10 / 200, and −0.3 times that
            array([[ 0.05 , -0.015]])
        """
        meshes, degree = _meshes_for(grids, element_degree, boundary)
        problem = elastic_problem(meshes, young, poisson, boundary, plane, degree)
        return face(cls, problem, grids=grids)

    @classmethod
    def from_form(
        cls,
        grids: TwoLevelMesh,
        form: FormFunction,
        data: Mapping[str, Any],
        *,
        shape: tuple[int, ...] = (),
        boundary: Conditions = None,
        element_degree: int = 1,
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
            element_degree: That of the elements.

        Example:
            >>> import ufl
            >>> def form(u, v, data):
            ...     return data["k"] * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
            >>> own = slg.Problem.from_form(grids, form, {"k": 3}, boundary=ends)
            >>> own.probe(own.solve_fine(0), [(0.25, 0.5)]).round(6)
            array([0.75])
        """
        meshes, degree = _meshes_for(grids, element_degree, boundary)
        problem = form_problem(meshes, form, data, shape, boundary, degree)
        return face(cls, problem, grids=grids)

    @classmethod
    def from_dolfinx(
        cls,
        a: ufl.Form,
        bcs: Sequence[fem.DirichletBC] = (),
        *,
        cells: int | Sequence[int] | None = None,
        norm: ufl.Form | None = None,
    ) -> Self:
        """The problem of your own DOLFINx script, from what you would give `LinearProblem`.

        Its sources are your linear forms, or any others, and its solutions are in your own space.
        The matrix is assembled now. The values of `bcs` are read at each solve, and `boundary=`
        takes other `dirichletbc`s on the same unknowns. None of your objects is changed.

        Args:
            a: A bilinear UFL form on one continuous Lagrange space, scalar or vector, of any
                degree and on any mesh. It need be neither symmetric nor definite.
            bcs: The Dirichlet conditions, on that space or on its components.
            cells: The coarse cells along each axis, as for `TwoLevelMesh.overlay`.
            norm: A symmetric, positive form, in which errors are measured and modes are sorted. By
                default it is the symmetric part of `a`, which must then be definite.

        Example:
            >>> import ufl
            >>> from mpi4py import MPI
            >>> from dolfinx import fem, mesh
            >>> domain = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
            >>> V = fem.functionspace(domain, ("Lagrange", 2))
            >>> w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
            >>> dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
            >>> bc = fem.dirichletbc(0.0, dofs, V)
            >>> a = ufl.inner(ufl.grad(w), ufl.grad(v)) * ufl.dx
            >>> script = slg.Problem.from_dolfinx(a, [bc])
            >>> parabola = slg.build_sampled_space(script).solve(8 * v * ufl.dx)  # 4 x (1 − x)
            >>> script.probe(parabola, [(0.5, 0.5)]).round(2)
            array([1.])
        """
        return face(cls, ScriptProblem(a, bcs, cells, norm), grids=None)

    @classmethod
    def two_point(
        cls,
        medium: Deck | GridField,
        boundary: Conditions = None,
        *,
        viscosity: float = 1,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> Self:
        """Single-phase flow by two-point finite volumes, as reservoir simulators have it.

        The unknown is a pressure in each active cell, and fluid moves only through connections. So
        faults and pinched cells need no mesh, and a sealing wall seals. A `Well` is a source. Any
        other source, and a `capacity`, counts for each unit of pore volume, and may be an array of
        the grid's shape. Its spaces come from `build_sampled_space`.

        In each compartment that neither the boundary nor a well's pressure holds, steady sources
        must balance, and the mean pressure is zero. One with less than 0.1% of the cells counts as
        inactive, and so do those beyond the 32 largest.

        Args:
            medium: A `Deck`, or the permeabilities as a `GridField`, all of which is pore space.
                A cell is inactive where those are zero or masked.
            boundary: Conditions on the grid's sides, `"xmin"` to `"zmax"`. A callable is asked at
                the centres of the faces there. None is u = 0 on all sides, the top and the bottom
                too, and `[]` closes the domain.
            viscosity: That of the fluid, which divides the permeabilities.
            comm: The ranks that share the cells.

        Example:
            >>> wall = slg.GridField(1 - np.eye(8), [(0, 1), (0, 1)])  # its cells touch at corners
            >>> sealed = slg.Problem.two_point(wall, ends)
            >>> round(abs(sealed.flux(sealed.solve_fine(0), "xmax")), 12)
            0.0
        """
        if isinstance(medium, Deck):
            volumes = volumes_of(medium)
            watched: Any = [medium.transmissibilities, medium.pore_volumes]
        elif isinstance(medium, GridField):
            volumes = volumes_of_field(medium)
            watched = medium
        else:
            raise ValueError(f"medium must be a Deck or a GridField, not {medium!r:.80}")
        return face(cls, two_point_problem(volumes, boundary, viscosity, comm, watched), grids=None)

    @cached_property
    def _online(self) -> Online:
        return fine_space(self._core)

    @property
    def grids(self) -> TwoLevelMesh:
        """The two meshes.

        For `from_dolfinx` and `two_point` they are an overlay, whose first use is collective.
        """
        if self._grids is None:
            self._grids = overlay_face(TwoLevelMesh, core(self).overlay)
        return self._grids

    @property
    def function_space(self) -> fem.FunctionSpace:
        """V, the Lagrange space on the fine mesh. Problems on the same grids share it.

        For `two_point` it has one value for each active cell. `mesh.topology.original_cell_index`
        then has the cells' numbers i + nx (j + ny k), in the order of a function's array.
        """
        return self._core.layout.space

    @cached_property
    def coefficient(self) -> fem.Function:
        """A copy of A, constant on each fine cell: a scalar, a diagonal (d,) or a tensor (d, d).

        In elasticity it is Young's modulus, and for a form of your own the first of its data.
        For `from_dolfinx` it is the form's first `Function` at the midpoints, or else 1.
        """
        values = self._core.coefficient()
        function = self._cellwise(values.shape[2:], values)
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

        Example:
            >>> heated = plate.solve_fine(24)  # u = 1 − x + 4 x (1 − x)
            >>> plate.probe(heated, [(0.5, 0.5)]).round(6)
            array([1.5])
        """
        rtol = None if rtol is None else fraction("rtol", rtol)
        problem = self._core.posed(f)
        return problem.solution(problem.system(f, boundary).solve(rtol).vector)

    def energy(self, u: fem.Function) -> float:
        """a(u, u), the square of the energy norm, with the reaction and Robin terms.

        Example:
            >>> round(plate.energy(linear), 6)
            3.0
        """
        return self._core.operator.energy(self._core.vector("u", u))

    def relative_error(
        self, u: fem.Function, reference: fem.Function, norm: str = "energy"
    ) -> float:
        """‖u − reference‖ / ‖reference‖ in the `"energy"` or the `"l2"` norm.

        Example:
            >>> round(problem.relative_error(space.solve(1.1), u), 6)
            0.1
        """
        norms = {"energy": self._core.operator.energy, "l2": self._l2_energy}
        if norm not in norms:
            raise ValueError(f"norm must be 'energy' or 'l2', not {norm!r}")
        exact = self._core.vector("reference", reference)
        error = norms[norm](self._core.vector("u", u) - exact)
        size = norms[norm](exact)
        return float(np.sqrt(error / size)) if size else (np.inf if error else 0.0)

    def _l2_energy(self, vector: Floats) -> float:
        return float(self._core.unit_mass.energy(vector))

    def _cellwise(self, shape: tuple[int, ...], values: Floats) -> fem.Function:
        function = cellwise(self._core.layout.fine, shape, values)
        function.x.scatter_forward()
        return function

    def probe(self, u: fem.Function, points: ArrayLike) -> Floats:
        """(n,): the values of `u` at `points` (n, d), the same on every rank; NaN in voids.

        For a vector they are (n, components).

        Example:
            >>> plate.probe(linear, [(0.1, 0.5), (0.7, 0.2)]).round(6)
            array([0.9, 0.3])
        """
        vector = self._core.vector("u", u)
        return self._core.probes(points).read(vector)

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

        Example:
            >>> round(plate.flux(plate.solve_fine(24), "xmax", 24), 6)  # 3, and half of the source
            15.0
        """
        problem = self._core.posed(f)
        system = problem.system(f, boundary)
        vector = problem.vector("u", u)
        part = problem.select(where)
        residual = system.residual(vector)
        share = problem.imbalance(system, vector, residual)
        if share > _UNBALANCED:
            warn(
                f"the fluxes of u miss its sources by {share:.0%} of all that flows, so this one "
                "may be far off: give the f and boundary that u solves for, and for a solution "
                "from a space take space.flux"
            )
        gauges = problem.gauges(part)
        return problem.shaped([gauge.read(system, vector, residual) for gauge in gauges])

    def well_readings(self, u: fem.Function, well: Well) -> WellReadings:
        """The `rate` and the bore's `pressure` of a `well` of the source that `u` solves for.

        One of the two is its control. A well without a control reads as one that is shut in. In
        time, take `state.well_readings`.

        Example:
            >>> aquifer = slg.Problem.two_point(slg.GridField(np.ones((21, 21)), [(0, 1050)] * 2))
            >>> pumped = slg.Well((525, 525), (525, 525), 0.1, pressure=-1.375)
            >>> round(aquifer.well_readings(aquifer.solve_fine(pumped), pumped).rate, 2)
            -1.0
        """
        bore = self._core.bore(well)
        (mean,) = self._core.bore_probes([bore]).read(self._core.vector("u", u))
        has_control = is_held(well) or well.rate is not None
        return bore.readings(mean, is_held(well), control_of(well) if has_control else 0.0)

    def balance(
        self, u: fem.Function, f: Any = 0, *, boundary: Conditions = None
    ) -> dict[str, Any]:
        """The sum of the `"sources"`, the `"outflow"` through the boundary, and the `"reaction"`.

        The last is ∫ c u dx, and the first is the sum of the other two. `f` and `boundary` are what
        `u` solves for. The outflow is the fine solution's, also for a `u` from a space. In
        elasticity each term is an array, and the outflow is the body's force on its boundary.

        Example:
            >>> terms = plate.balance(plate.solve_fine(24), 24)
            >>> {name: round(value, 6) for name, value in terms.items()}
            {'sources': 24.0, 'outflow': 24.0, 'reaction': 0.0}
        """
        if self._core.kind in ("form", "script"):
            raise ValueError("a form of your own has no known reaction: take flux for its outflow")
        problem = self._core.posed(f)
        return Measures(problem, *problem.measured(u, f, boundary)).balance()

    def stress(self, u: fem.Function) -> fem.Function:
        """σ(u) of an elastic body at the midpoint of each fine cell: a (3, 3) tensor, also in 2D.

        Under plane strain it has the stress across the plane. It is zero in voids.

        Example:
            >>> rollers = [slg.Dirichlet("xmin", components=0), slg.Dirichlet("ymin", components=1)]
            >>> pull = slg.Neumann("xmax", (8, 0))
            >>> bar = slg.Problem.elasticity(grids, 10, 0.25, [*rollers, pull])
            >>> bar.stress(bar.solve_fine(0)).x.array[[0, 8]].round(6)  # xx and zz in a cell
            array([8., 2.])
        """
        return self._cellwise((3, 3), stress_tensors(self._core, self._core.vector("u", u)))

    def von_mises_stress(self, u: fem.Function) -> fem.Function:
        """The equivalent stress of `stress`, which is compared with a metal's yield strength.

        Example:
            >>> pulled = [slg.Neumann("xmin", (-8, 0)), slg.Neumann("xmax", (8, 0))]
            >>> sheet = slg.Problem.elasticity(grids, 10, 0.25, pulled, plane="stress")
            >>> sheet.von_mises_stress(sheet.solve_fine(0)).x.array.max().round(6).item()
            8.0
        """
        tensors = stress_tensors(self._core, self._core.vector("u", u))
        return self._cellwise((), von_mises(tensors))

    def flux_field(self, u: fem.Function) -> fem.Function:
        """−A∇u at the midpoint of each fine cell, as a `Function` that is constant on each.

        It is the Darcy velocity, the heat flux or the current density, and zero in voids. In
        elasticity it is minus the stress, and for a form of your own minus the factor of ∇v.

        Example:
            >>> plate.flux_field(linear).x.array[::2].mean().round(6).item()  # along x
            3.0
        """
        return self._core.flux_field(self._core.vector("u", u))


def checked_core(problem: Any) -> Discretization:
    """The core of what a user has given as a problem."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {problem!r:.80}")
    fine = core(problem)
    fine.inputs.check(boundary=False)
    return fine


def _meshes_for(grids: Any, element_degree: Any, boundary: Any) -> tuple[Meshes | Overlay, int]:
    degree = integer("element_degree", element_degree, 1, _HIGHEST_DEGREE)
    return core_for(grids, degree, periodic=has_periodic(boundary)), degree
