"""The SL-GFEM space: what users solve with, look into and keep."""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc

from dolfinx_slgfem.io.store.space import write_space
from dolfinx_slgfem.mesh.facets import Where
from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.zones import Zones, zones_of
from dolfinx_slgfem.public.outputs import sources_for
from dolfinx_slgfem.public.problem import Problem, checked_core
from dolfinx_slgfem.public.solving import Solving, each_source
from dolfinx_slgfem.public.subspace import Subspace
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.runtime.faces import Face, core, face
from dolfinx_slgfem.space.cells.assembly import row_ranges
from dolfinx_slgfem.space.cells.preconditioner import Preconditioner
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.modes import ModeSpace, NodePatch
from dolfinx_slgfem.space.online import Online
from dolfinx_slgfem.space.pieces.scaled import Scaling, scaling_of

__all__ = ["Space"]


class Space(Subspace, Solving, Face[Any]):
    """The span of all nodes' modes. `build_space`, `build_sampled_space` and `load_space` make one.

    Nodes are those of `nodes`, and modes count from 0. Properties and `eigenvalues` may be
    used on one rank alone; all other methods are collective. The first solve in a space of patches
    factors the coarse matrix, and warns if the space is poor on its medium.

    Example:
        >>> ends = [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")]
        >>> plate = slg.Problem(grids, 1, ends)
        >>> uniform = slg.build_space(plate, num_modes=10)
        >>> heated = uniform.solve(8)  # u = 4 x (1 − x)
        >>> plate.probe(heated, [(0.5, 0.5)]).round(2)
        array([1.])
    """

    def __init__(self, problem: Problem, space: ModeSpace) -> None:
        super().__init__(problem, space.galerkin)
        self._core: ModeSpace = space
        self._modes = space  # of which only the modes and their options count

    @property
    def _online(self) -> Online:
        return self._core

    @property
    def measured_error(self) -> float | None:
        """The root mean square of the relative energy errors for random test sources.

        They are polynomials of `degree` on each coarse cell, or the build's own `sources`, and with
        a `family` they are solved for on new members. It is None where nothing was measured: for
        the patches of a definite form, after `truncated`, and for other problems than the build's.
        """
        return self._modes.measured_error

    @property
    def oversampling(self) -> int:
        """The layers of coarse cells that a patch adds to its star; 0 in a sampled space."""
        return self._modes.oversampling

    @property
    def rim(self) -> str | None:
        """The patches' kind of rim, `"zero"` or `"open"`; None in a sampled space."""
        return self._modes.rim

    @property
    def degree(self) -> int:
        """The degree of the sources of the snapshots or samples."""
        return self._modes.options.degree

    @property
    def nodes(self) -> Floats:
        """(nodes, dim): where each group of modes lies: a coarse node, or a block's centre."""
        return self._modes.nodes.copy()

    @property
    def mode_counts(self) -> Integers:
        """(nodes,): how many modes each node has."""
        return self._basis.counts.copy()

    @property
    def widths(self) -> Floats:
        """(nodes,): each node's Kolmogorov width, the first √λ left out, or 0 if none is.

        The largest is the paper's d_n.
        """
        return self._modes.widths

    def eigenvalues(self, node: int) -> Floats:
        """All of the node's λ, descending, those left out too.

        Where the first is infinite, its mode is the hat: with open rims or samples away from
        Dirichlet parts, and where a patch is all of a closed domain.
        """
        return self._modes.spectra[self._modes.node(node)].copy()

    def basis_function(self, node: int, index: int) -> fem.Function:
        """Mode `index` of `node`, as a function in V with a(v, v) = 1.

        Example:
            >>> mode = space.basis_function(grids.nearest_node((0.5, 0.5)), 3)
            >>> round(problem.energy(mode), 6)
            1.0
        """
        node = self._core.node(node)
        if self._basis.counts[node] == 0:
            raise ValueError(f"node {node} has no modes")
        last = self._basis.counts[node] - 1
        index = integer(f"the index of a mode of node {node}", index, 0, last)
        return self._layout.function(self._basis.mode(node, index), f"mode {index} of node {node}")

    def basis_matrix(self) -> PETSc.Mat:
        """The modes as the columns of a sparse PETSc matrix B, with the rows of `function_space`.

        They are numbered and spread over the ranks as in `reduce`, which gives BᵀAB.

        Example:
            >>> uniform.basis_matrix().getSize() == (49 * 49, uniform.dimension)
            True
        """
        comm = self._layout.comm
        rows = self._basis.own_rows()
        columns = int(np.diff(row_ranges(self._basis))[comm.rank])
        sizes = (rows.shape[0], None), (columns, self.dimension)
        arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=comm)

    def patch(self, node: int) -> NodePatch:
        """The node's patch: `.submesh`, on `COMM_SELF`, and `.snapshots`, functions on it.

        With an open rim, the harmonic functions follow the solutions for the sources. In a
        sampled space these are the node's star and the samples on it, or a block and its modes.
        """
        return self._core.patch(self._core.node(node))

    def solve(
        self, f: Any, *, rtol: float | None = None, boundary: Conditions = None
    ) -> fem.Function:
        """The solution for the source `f`, which takes the forms listed under `Problem`.

        Args:
            rtol: Without it, the Galerkin solution in the space. With it, the fine solver goes
                on from there until the relative energy error against the fine solution is below
                `rtol`, and raises a `RuntimeError` if it cannot.
            boundary: Other values for the problem's own parts, kinds and `alpha`.

        Example:
            >>> accurate = space.solve(1.0, rtol=1e-6)
            >>> problem.relative_error(accurate, problem.solve_fine(1.0)) < 1e-6
            True
        """
        if rtol is None:
            return self.solve_many([f], boundary=boundary)[0]
        space = self._core.posed(f)
        solution = space.iterate(f, fraction("rtol", rtol), boundary)
        return space.problem.solution(solution.vector)

    def solve_many(
        self,
        sources: Iterable[Any],
        *,
        boundary: Conditions = None,
        out: Sequence[fem.Function] | None = None,
    ) -> list[fem.Function]:
        """The Galerkin solution for each of `sources`, faster than one by one.

        Args:
            boundary: As in `solve`.
            out: Functions on `problem.function_space`, one for each source, that take the solutions
                in place of new ones. That saves the time of fresh memory. They are overwritten in
                turn, so a source may be its own `out`, but must not depend on an earlier one.

        Example:
            >>> for solution in uniform.solve_many([8, 16]):
            ...     print(plate.probe(solution, [(0.5, 0.5)]).round(2))
            [1.]
            [2.]
        """
        if out is not None:
            sources = sources_for(self._layout, sources, out)
        data = self._fine.other(boundary)
        self._core.lifting.expect(boundary, data)
        sources = each_source(self._layout.comm, sources)
        # All solutions are kept anyway, so larger batches cost little memory.
        return list(self._core.solutions(sources, data, 2, None if out is None else iter(out)))

    def flux(
        self, u: fem.Function, where: Where, f: Any = 0, *, boundary: Conditions = None
    ) -> Any:
        """Like `Problem.flux`, but with `u`'s error taken out: the fine solution's flux.

        The first call for a part makes one fine solve, for the dual solution that weighs the
        residual. The flux is then right to 1e-7 of `u`'s error, for any source and boundary values.
        So it is always that of this space's problem, for `f` and `boundary`, and a warning says if
        `u` solves another.

        Reused spaces share the dual solution of the space that they come from, and make no fine
        solve. Their flux's error is the product of the space's errors in `u` and in the dual
        solution: for the outflow under a drop of pressure, about the square of that of `u`.

        Example:
            >>> round(uniform.flux(heated, "xmax", 8), 4)  # half of the source
            4.0
        """
        part = self._fine.select(where)
        space = self._core.posed(f)
        system, vector = space.problem.measured(u, f, boundary)
        space.warn_if_foreign(system, vector)
        return space.flux(system, vector, part)

    def error_indicators(self, u: fem.Function, f: Any, *, boundary: Conditions = None) -> Floats:
        """(nodes,): the part of the estimate that lies nearest each node. It is their 2-norm."""
        space = self._core.posed(f)
        system, vector = space.problem.measured(u, f, boundary)
        return space.indicators(system, vector)

    def reduce(self, form: ufl.Form) -> Any:
        """A bilinear UFL form on V as a PETSc matrix in the space, or a linear one as a vector.

        The basis functions vanish at the Dirichlet nodes, and are numbered node by node. Voids
        count in no integral.

        Example:
            >>> import ufl
            >>> w = ufl.TrialFunction(plate.function_space)
            >>> v = ufl.TestFunction(plate.function_space)
            >>> K = uniform.reduce(ufl.inner(ufl.grad(w), ufl.grad(v)) * ufl.dx)
            >>> coefficients = uniform.solver(K).solve(uniform.reduce(8 * v * ufl.dx))
            >>> plate.probe(uniform.expand(coefficients), [(0.5, 0.5)]).round(2)
            array([1.])
        """
        reduced = super().reduce(form)
        self._core.check(self._fine.data.without_values())
        return reduced

    def preconditioner(self) -> Preconditioner:
        """A context for a PETSc `PC` of type `python`, for the problem's fine matrix on V."""
        return self._core.preconditioner()

    def truncated(self, num_modes: int) -> "Space":
        """The space with at most `num_modes` modes a node, with no new local or fine solves.

        Example:
            >>> space.truncated(4).dimension  # 7 × 7 nodes
            196
        """
        origin = self._core.origin
        space = (origin or self._core).truncated(integer("num_modes", num_modes, 1))
        return Space(self._problem, space.reused(self._fine) if origin else space)

    def updated(self, problem: Problem) -> "Space":
        """The space of `problem`, on the same grids.

        Only patches that see a change are solved. A sampled space draws all samples anew, unless
        the operator is the same.

        Example:
            >>> better = uniform.updated(slg.Problem(grids, 2, ends))
            >>> better.problem.probe(better.solve(8), [(0.5, 0.5)]).round(2)
            array([0.5])
        """
        return Space(problem, (self._core.origin or self._core).updated(self._alike(problem)))

    def reused(self, problem: Problem) -> "Space":
        """The same modes for another `problem` with the same unknowns, such as another coefficient.

        It only projects the new matrix. Each solution's residual is tested, and a warning says if
        the problem is a stranger to the space. A space from `build_sampled_space` with a `family`
        meets its error for all members, with no fine solve.

        Example:
            >>> def layered(random):
            ...     factors = random.uniform(1, 3, 2)
            ...     return slg.Problem(grids, lambda x: np.where(x[0] < 0.5, *factors), ends)
            >>> trained = slg.build_sampled_space(plate, family=layered)
            >>> member = trained.reused(slg.Problem(grids, 2, ends))
            >>> member.responses([8], [(0.5, 0.5)]).round(2)
            array([[0.5]])
        """
        other = checked_core(problem)
        self._fine.check_same_unknowns(other, "problem")
        return Space(problem, self._core.reused(other))

    def scaled(self, zones: Any, factors: ArrayLike) -> "Space":
        """The same modes for the problem whose coefficient is `factors[zone]` times this one's.

        For a space with a `family` or `sources`, this and the result's `responses` and
        `sensitivities` for wells take no work on the fine mesh, once the first call has prepared
        the zones. The fine residual is then tested only for new wells, and for factors that spread
        twice as far as any before. The result's `problem` is made at its first use, collectively.

        Args:
            zones: Each fine cell's zone, counted from 0, in any of the coefficient's scalar forms.
            factors: A positive number for each zone.

        Example:
            >>> halves = lambda x: x[0] > 0.5
            >>> uniform.scaled(halves, [2, 2]).responses([8], [(0.5, 0.5)]).round(2)
            array([[0.5]])
        """
        found = zones_of(self._fine, zones)
        return _ScaledSpace(self, found, found.checked_factors(factors))

    def sensitivities(
        self, sources: Iterable[Any], points: ArrayLike, zones: Any, *, weights: Any = None
    ) -> Floats:
        listed = list(each_source(self._layout.comm, sources))
        scaling = self._scaling_in(zones)
        values = None
        if scaling is not None:
            values = scaling.sensitivities(listed, scaling.probes(points), weights)
        if values is None:
            values = super().sensitivities(listed, points, zones, weights=weights)
        return values

    sensitivities.__doc__ = Solving.sensitivities.__doc__

    def _scaling_in(self, zones: Any) -> Scaling | None:
        """Its coarse problem by these `zones`, if it has one."""
        found = zones_of(self._fine, zones)
        return scaling_of(self._core, found, np.ones(found.count), lambda: self._core)

    def _alike(self, problem: Any) -> Discretization:
        """The core of a user's `problem`, which must have this space's unknowns."""
        theirs = core(problem) if isinstance(problem, Problem) else None
        if theirs is None or theirs.layout.fine is not self._layout.fine:
            raise ValueError("problem must be a Problem on this space's grids, space.problem.grids")
        if theirs.layout.shape != self._layout.shape:
            raise ValueError("problem must have an unknown of the same shape as this space's")
        if type(theirs) is not type(self._fine) or not self._layout.is_like(theirs.layout.space):
            raise ValueError("problem must have this space's elements, and be stated in its way")
        return checked_core(problem)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the space and its problem to an HDF5 file, which replaces `path` once whole."""
        write_space(self._core, path)


class _ScaledSpace(Space):
    """What `parent.scaled` returns. Its problem and its core are made only when they are needed."""

    def __init__(self, parent: Space, zones: Zones, factors: Floats) -> None:
        self._parent = parent
        self._zones = zones
        self._factors = factors
        self._modes = core(parent)
        self._layout = self._modes.layout
        self._basis = self._modes.basis
        self._made = cache(partial(_scaled_core, self._modes, zones, factors))
        self._scaling = scaling_of(self._modes, zones, factors, self._made)
        if self._scaling is None:
            self._made()

    @property
    def _core(self) -> ModeSpace:  # type: ignore[override]
        return self._made()

    @property
    def _fine(self) -> Discretization:
        return self._core.problem

    @property
    def _galerkin(self) -> Galerkin:  # type: ignore[override]
        return self._core.galerkin

    @cached_property
    def _problem(self) -> Problem:  # type: ignore[override]
        return face(Problem, self._fine, grids=self._parent.problem.grids)

    @property
    def measured_error(self) -> float | None:
        return self._modes.family_error

    def responses(self, sources: Iterable[Any], points: ArrayLike) -> Floats:
        if self._scaling is None:
            return super().responses(sources, points)
        listed = list(each_source(self._layout.comm, sources))
        values = self._scaling.responses(listed, self._scaling.probes(points))
        return super().responses(listed, points) if values is None else values

    def _scaling_in(self, zones: Any) -> Scaling | None:
        if self._scaling is not None and zones_of(self._modes.problem, zones) is self._zones:
            return self._scaling
        return super()._scaling_in(zones)


def _scaled_core(space: ModeSpace, zones: Zones, factors: Floats) -> ModeSpace:
    return space.reused(space.problem.scaled(factors[zones.labels]))
