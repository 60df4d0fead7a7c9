"""The smallest eigenvalues of Ku = λMu, in a space as far as it can tell them, and their errors."""

from collections.abc import Sequence
from itertools import batched
from typing import Any

import numpy as np
import scipy.linalg
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, lost_energy, warn_of_lost_energy
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.memory import machine_memory, require_memory
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.runtime.threads import ranks_on_host
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.dynamics.eigen_check import Check, solved_roughly
from dolfinx_slgfem.space.dynamics.indefinite import made_definite
from dolfinx_slgfem.space.dynamics.lobpcg import Block, block_width, largest
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.identity import fine_space
from dolfinx_slgfem.space.online import Online

__all__ = ["eigenvalue_errors", "smallest_eigenpairs"]

_DELICATE = 1e-8  # the share of the energy from which the coarse solver's shift shows
_FALSE = 0.1  # the same share, from which a pair may be nothing but rounding
_SPACE_ITERATIONS = 100  # more go only on values so close that they would fail the check
_FINE_ITERATIONS = 500
_COPIES = 30  # of the block's vectors, which the iteration holds at its peak


def smallest_eigenpairs(
    space: Online, count: Any, capacity: Any
) -> tuple[Floats, list[fem.Function]]:
    """What the public `eigenpairs` returns. Collective.

    A closed domain's motions are known exactly, and the others are sought in the mass that is left
    when these are taken off.
    """
    layout = space.layout
    free = space.problem.operator.count_unknowns()
    count = integer("count", count, 1, min(space.basis.dimension, free))
    mass = space.problem.mass(capacity)
    space, shift = made_definite(space, mass)
    problem = space.problem
    kernel = problem.kernel.weighted(mass.apply)
    functions = [layout.function(motion) for motion in kernel.motions[:count]]
    values = np.zeros(len(functions))
    wanted = count - len(functions)
    if wanted > 0:
        galerkin, block = _checked_block(space, mass, kernel, wanted)
        found, others = _pairs(galerkin, mass, kernel, block, wanted)
        values = np.append(values, found)
        functions += others
        _warn_of_rounding(problem.operator, others)
    for index, u in enumerate(functions):
        extremes = np.array([u.x.array.max(initial=0), -u.x.array.min(initial=0)])
        high, low = layout.comm.allreduce(extremes, np.maximum)
        if low > high:
            u.x.array[:] *= -1
        u.name = f"eigenfunction {index}"
    return values - shift, functions


def eigenvalue_errors(
    space: Online, values: ArrayLike, functions: Sequence[fem.Function], capacity: Any
) -> Floats:
    """What the public `eigenvalue_errors` returns. Collective.

    With r a residual's relative norm under K⁻¹, a value's relative error is at most r, and about r²
    over the relative gap to the eigenvalues that its error consists of (Parlett, The Symmetric
    Eigenvalue Problem, chapter 11). The Rayleigh quotient of K⁻¹ times the residual gives that gap.
    """
    mass = space.problem.mass(capacity)
    space, shift = made_definite(space, mass)
    problem = space.problem
    operator = problem.operator
    with together(problem.layout.comm):
        given = np.asarray(values, dtype=float)
        values = given + shift
        is_paired = isinstance(functions, Sequence) and values.shape == (len(functions),)
        if not (is_paired and np.isfinite(values).all() and (values >= 0).all()):
            raise ValueError("values and functions must be the two lists that eigenpairs returns")
    kernel = problem.kernel.weighted(mass.apply)
    vectors = [problem.vector("each of functions", u) for u in functions]
    errors = np.zeros(len(values))
    batches = list(batched(np.flatnonzero(values), BLOCK))
    for batch in progress(batches, "eigenvalues' errors", problem.layout.comm):
        residuals = [values[k] * mass.apply(vectors[k]) - operator.apply(vectors[k]) for k in batch]
        for k, step, energy in zip(batch, *solved_roughly(operator, residuals), strict=True):
            if energy > 0:
                kernel.centre(step)
                gap = abs(1 - values[k] * mass.energy(step) / energy)
                squared = energy / operator.energy(vectors[k])
                errors[k] = squared / max(gap, np.sqrt(squared))
            errors[k] += lost_energy(operator, vectors[k])
    return errors * values / abs(given) if shift else errors


def _checked_block(
    space: Online, mass: FineMatrix, kernel: Kernel, count: int
) -> tuple[Galerkin, Block]:
    """The space's pairs if they pass the check, or else the fine mesh's; and whose they are."""
    galerkin = space.galerkin
    if space.basis.is_complete:
        return galerkin, _fine_block(galerkin, mass, kernel, count)
    block = _block(galerkin, mass, kernel, count, _SPACE_ITERATIONS)
    if block is None or not _has_pairs(galerkin, block, count):
        fine = fine_space(space.problem).galerkin
        return fine, _fine_block(fine, mass, kernel, count)
    check = Check(galerkin, mass, kernel, block, count)
    hides_none = check.hides_none()
    if hides_none and check.is_accurate():
        return galerkin, block
    fine = fine_space(space.problem).galerkin
    if space.layout.comm.allreduce(_bytes(fine, count) < machine_memory(), min):
        return fine, _fine_block(fine, mass, kernel, count)
    fault = f"be over {LARGE_ERROR:.0%} too large" if hides_none else "lack smaller ones"
    warn(
        f"these eigenvalues may {fault}, and the fine mesh's do not fit in memory: lower count, "
        "use more hosts, or ",
        Remedy("better space", words="build a space with more modes or smaller coarse cells"),
    )
    return galerkin, block


def _has_pairs(galerkin: Galerkin, block: Block, count: int) -> bool:
    """Whether `count` of the block's vectors are functions, and not modes that cancel."""
    if len(block.values) < count:
        return False
    return galerkin.solver.shift_share(block.vectors[:, :count], block.loads[:, :count]) < _FALSE


def _fine_block(fine: Galerkin, mass: FineMatrix, kernel: Kernel, count: int) -> Block:
    """The fine mesh's pairs, or an error that says why there are none."""
    size = _bytes(fine, count)
    with together(mass.layout.comm):
        require_memory(size, "the search for eigenvalues", "lower count, or use more hosts")
    # A light part must have its share in the random start, or its values could be passed over.
    spread = np.where(mass.diagonal > 0, mass.diagonal, np.inf)[:, None] ** -0.5
    block = _block(fine, mass, kernel, count, _FINE_ITERATIONS, spread)
    if block is None:
        raise RuntimeError(
            "the eigenvalues did not converge. If they lie close together, raise count, or leave "
            "out a constant reaction, which only shifts them. If the last is over 1e10 times the "
            "first, lower count"
        )
    if len(block.values) < count:
        raise ValueError(
            "there are fewer independent functions with a capacity, or their eigenvalues are over "
            "1e10 times the first: lower count"
        )
    return block


def _block(
    galerkin: Galerkin,
    mass: FineMatrix,
    kernel: Kernel,
    count: int,
    most: int,
    spread: Floats | float = 1.0,
) -> Block | None:
    """The largest 1/λ in the basis of `galerkin`, as `largest` finds them.

    Combinations of dependent modes have no mass, and the coarse solver's shift gives them energy,
    so they lie at the other end.
    """
    basis = galerkin.basis
    solver = galerkin.solver
    reduced = galerkin.stiffness.of(mass)
    moments = basis.restrict(list(kernel.inertia)) if kernel else np.zeros((basis.size, 0))

    def solve(loads: Floats) -> Floats:
        return solver.solve(loads, False)

    def mass_left(x: Floats) -> Floats:
        return reduced.times(x) - moments @ basis.products(moments, x)

    with basis.layout.threads():
        return largest(basis, solve, mass_left, count, most, spread)


def _bytes(galerkin: Galerkin, count: int) -> float:
    """What the search for `count` pairs in the basis of `galerkin` takes on this host."""
    basis = galerkin.basis
    return 8.0 * _COPIES * block_width(count) * basis.size * ranks_on_host(basis.layout.comm)


def _pairs(
    galerkin: Galerkin, mass: FineMatrix, kernel: Kernel, block: Block, count: int
) -> tuple[Floats, list[fem.Function]]:
    """The first `count` λ of the `block`, and their functions."""
    operator = galerkin.operator
    layout = operator.layout
    values = 1 / block.values[:count]
    x = block.vectors[:, :count]
    functions = [layout.function(np.zeros(len(operator.fixed))) for _ in range(count)]
    vectors = [u.x.array for u in functions]
    with layout.threads():
        galerkin.basis.expand(x * np.sqrt(values), vectors)
    for vector in vectors:
        kernel.centre(vector)
    if galerkin.solver.shift_share(x, block.loads[:, :count]) > _DELICATE:
        values = _without_rounding(operator, mass, vectors)
    return values, functions


def _without_rounding(operator: FineOperator, mass: FineMatrix, vectors: list[Floats]) -> Floats:
    """The eigenvalues in the span of `vectors`, without the coarse matrix's rounding; in place."""
    layout = operator.layout
    x = np.array(vectors)

    def between(matrix: FineMatrix) -> Floats:
        owned = layout.num_owned
        own = np.array([x[:, :owned] @ matrix.apply(vector)[:owned] for vector in vectors])
        return layout.comm.allreduce((own + own.T) / 2)

    # The inverse problem keeps the digits of the first values, however large the last are.
    inverses, weights = scipy.linalg.eigh(between(mass), between(operator.matrix))
    values = 1 / inverses[::-1]
    weights = weights[:, ::-1] * np.sqrt(values)
    for vector, turned in zip(vectors, weights.T @ x, strict=True):
        vector[:] = turned
    return values


def _warn_of_rounding(operator: FineOperator, functions: list[fem.Function]) -> None:
    """An eigenvalue is an energy, and has the same rounding error."""
    loss = max(lost_energy(operator, u.x.array) for u in functions)
    warn_of_lost_energy(loss, "the eigenvalues")
