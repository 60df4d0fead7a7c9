"""Users' own forms in a basis, and the checked solve with them."""

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse import csr_array

from dolfinx_slgfem.problem.assembled.forms import assembled
from dolfinx_slgfem.problem.data.coefficients import check_on_fine_mesh
from dolfinx_slgfem.problem.discrete.forms import without_voids
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.solvers.direct import Symmetry
from dolfinx_slgfem.solvers.sparse import as_petsc
from dolfinx_slgfem.space.cells.assembly import assemble, row_ranges
from dolfinx_slgfem.space.cells.coarse import CoarseSolver, SparseFactor, gather_rows
from dolfinx_slgfem.space.cells.groups import GroupBasis
from dolfinx_slgfem.space.galerkin import Galerkin

__all__ = ["ReducedSolver", "reduce_form"]

_SKEW = 1e-11  # of a matrix's norm, below which it is symmetric
_SOLVED = 1e-11  # the relative residual at which refinement ends
_DOUBTFUL = 1e-4  # the relative error that deserves a warning
_UNSOLVED = 1e-1  # and an error
_REFINEMENTS = 8
_MARGIN = 10  # on what the space's own error in a motion can explain
_UNBALANCED = 1e-3  # of a load: more than quadrature leaves


def reduce_form(
    problem: Discretization, basis: GroupBasis, form: ufl.Form
) -> PETSc.Mat | PETSc.Vec:
    """A user's linear or bilinear `form`, outside the voids, in the basis. Collective."""
    layout = basis.layout
    arguments = form.arguments() if isinstance(form, ufl.Form) else ()
    if len(arguments) not in (1, 2):
        raise ValueError("form must be a linear or bilinear UFL form")
    check_on_fine_mesh(layout, "form", form)
    if any(not layout.is_like(argument.ufl_function_space()) for argument in arguments):
        raise ValueError("form must have its arguments in problem.function_space")
    ghost_cells = layout.comm.allreduce(layout.space.mesh.topology.index_map(layout.dim).num_ghosts)
    if layout.comm.size > 1 and not ghost_cells and form.integrals_by_type("interior_facet"):
        raise ValueError("dS integrals need ghost cells, which grids.fine lacks: use one rank")
    form = without_voids(layout, problem.active if problem.has_voids else None, form)
    with layout.threads():
        if len(arguments) == 2:
            matrix = assembled(layout, "form", form)
            return as_petsc(layout.comm, assemble(basis, basis.couplings(matrix)))
        load = layout.complete(fem.assemble_vector(layout.compiled(form)).array)
        first, end = row_ranges(basis)[layout.comm.rank :][:2]
        reduced = basis.restrict([load])[first:end, 0]
    return PETSc.Vec().createWithArray(reduced, (end - first, basis.dimension), comm=layout.comm)


class ReducedSolver:
    """Solves with a reduced matrix, also one that dependent modes make singular. Collective.

    It factors the matrix with a tiny shift of the diagonal, and refines each solution until its
    residual is small. The coefficients are then not unique, but the function that they stand for
    is. Where the matrix leaves the level of a closed domain or the motion of a free body open,
    loads must balance, and solutions have zero mean. PETSc options with the prefix
    `slgfem_coarse_` replace the factorization.
    """

    def __init__(self, galerkin: Galerkin, kernel: Kernel, matrix: PETSc.Mat) -> None:
        layout = galerkin.basis.layout
        size = galerkin.basis.dimension
        if not isinstance(matrix, PETSc.Mat) or matrix.getSize() != (size, size):
            raise ValueError("matrix must be a PETSc matrix in the space, as reduce returns it")
        self._comm = layout.comm
        self._own = slice(*matrix.getOwnershipRange())
        self._rows = csr_array(matrix.getValuesCSR()[::-1], (matrix.getLocalSize()[0], size))
        symmetry: Symmetry = "symmetric" if _is_symmetric(matrix) else "general"
        with layout.threads():
            factor = SparseFactor(matrix.copy(), symmetry, layout.dim)
        self._solver = CoarseSolver(layout.comm, factor)
        # (dimension, k) each: the open motions, and the loads that measure their amplitudes.
        self._motions = self._moments = np.zeros((size, 0))
        self._energy = 0.0  # the most that the matrix gives one of them, for an amplitude of 1
        if kernel:
            self._find_open_motions(galerkin, kernel)

    def solve(self, load: PETSc.Vec) -> PETSc.Vec:
        """A new vector of coefficients for a reduced load.

        Raises:
            ValueError: The load does not balance, though it must.
            RuntimeError: The system has no solution.
        """
        if not isinstance(load, PETSc.Vec) or load.getSize() != self._rows.shape[1]:
            raise ValueError("load must be a PETSc vector in the space, as reduce returns it")
        PETSc.garbage_cleanup(load.comm)  # the vectors that a time loop drops
        given = gather_rows(self._comm, load.array_r)
        net = self._motions.T @ given
        sink = self._moments @ net
        if self._is_unbalanced(given, net, sink):
            raise ValueError(
                "nothing in the matrix fixes the level of this closed domain, or the motion of "
                "this free body, so the load must balance, but it does not"
            )
        x = self._refined(given - sink)
        x -= self._motions @ (self._moments.T @ x)
        solution = load.duplicate()
        solution.array[:] = x[self._own]
        return solution

    def _is_unbalanced(self, load: Floats, net: Floats, sink: Floats) -> bool:
        """Whether `net` is more than quadrature and the space's error in the motions explain."""
        if not np.linalg.norm(sink) > _UNBALANCED * np.linalg.norm(load):
            return False
        energy = abs(self._substituted(load - sink) @ (load - sink))
        return bool(np.linalg.norm(net) > _MARGIN * np.sqrt(self._energy * energy))

    def _refined(self, load: Floats) -> Floats:
        """The solution, by iterative refinement on its true residual."""
        size = np.linalg.norm(load)
        x = self._substituted(load)
        residual = load - self._times(x)
        step = np.zeros_like(x)
        for _ in range(_REFINEMENTS):
            before = np.linalg.norm(residual)
            if before <= _SOLVED * size:
                return x
            step = self._substituted(residual)
            left = residual - self._times(step)
            if not np.linalg.norm(left) < before:
                break
            x += step
            residual = left
        # At a high contrast, rounding leaves a large residual that has hardly any energy.
        in_energy = np.sqrt(abs(step @ residual) / (abs(x @ load) or 1))
        error = np.fmin(np.linalg.norm(residual) / size, in_energy)
        if not error < _UNSOLVED:
            raise RuntimeError(
                f"the reduced system was not solved: its relative residual stays at {error:.0e}. "
                "The matrix is singular for this load, or the load is not finite"
            )
        if error > _DOUBTFUL:
            warn(f"the reduced matrix is nearly singular: rounding leaves an error of {error:.0e}")
        return x

    def _find_open_motions(self, galerkin: Galerkin, kernel: Kernel) -> None:
        """Those of the `kernel` that the matrix resists no more than the space's own K does.

        The space holds a motion only nearly, as the function of least energy with its moments.
        The modes have an energy of 1, so the matrix's diagonal says how it compares with K.
        """
        moments = galerkin.basis.restrict(list(kernel.inertia))
        motions = galerkin.solver.solve(moments, False)
        own = motions.T @ moments
        theirs = motions.T @ self._times(motions)
        ratios, mixtures = scipy.linalg.eigh((theirs + theirs.T) / 2, (own + own.T) / 2)
        diagonal = np.abs(self._rows.diagonal(self._own.start))
        limit = _MARGIN * self._comm.allreduce(diagonal.max(initial=0), max)
        is_open = np.abs(ratios) <= limit
        if not is_open.any():
            return
        motions = motions @ mixtures[:, is_open]
        amplitudes = moments.T @ motions
        directions, sizes, turn = np.linalg.svd(amplitudes, full_matrices=False)
        self._motions = motions @ turn.T / sizes
        self._moments = moments @ directions
        self._energy = limit / sizes.min() ** 2

    def _substituted(self, load: Floats) -> Floats:
        return self._solver.solve(load[:, None], False)[:, 0].copy()

    def _times(self, x: Floats) -> Floats:
        return gather_rows(self._comm, self._rows @ x)


def _is_symmetric(matrix: PETSc.Mat) -> bool:
    skew = PETSc.Mat()
    matrix.transpose(skew).axpy(-1, matrix)
    is_small = skew.norm() <= _SKEW * matrix.norm()
    skew.destroy()
    return bool(is_small)
