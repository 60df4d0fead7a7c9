"""The smallest eigenvalues of Ku = λMu in a space."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from dolfinx import fem

from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.online import Online

__all__ = ["smallest_eigenpairs"]

Product = Callable[[Floats], Floats]

_TOLERANCE = 1e-10  # of a residual's relative energy, which is about its eigenvalue's error
_DEPENDENT = 1e-10  # an eigenvalue of the Gram matrix of functions of norm 1
_DELICATE = 1e-8  # the share of the energy from which the coarse solver's shift shows
_MOST_ITERATIONS = 1000


def smallest_eigenpairs(
    space: Online, count: Any, capacity: Any
) -> tuple[Floats, list[fem.Function]]:
    """What the public `eigenpairs` returns. Collective.

    It finds the largest 1/λ. Combinations of dependent modes have no mass, and the coarse solver's
    shift gives them energy, so they lie at the other end. A closed domain's motions are known
    exactly, and the others are sought in the mass that is left when these are taken off.
    """
    problem = space.problem
    operator = problem.operator
    layout = space.layout
    basis = space.basis
    space.check(problem.data.without_values())
    free = int(layout.total(~operator.fixed))
    count = integer("count", count, 1, min(basis.dimension, free))
    mass = problem.mass(capacity)
    kernel = problem.kernel.weighted(mass.apply)
    functions = [layout.function(motion) for motion in kernel.motions[:count]]
    values = np.zeros(len(functions))
    wanted = count - len(functions)
    if wanted > 0:
        solver = space.galerkin.solver
        reduced = space.galerkin.stiffness.of(mass)
        moments = basis.restrict(list(kernel.inertia)) if kernel else np.zeros((basis.size, 0))
        others = [layout.function(np.zeros(len(operator.fixed))) for _ in range(wanted)]
        vectors = [u.x.array for u in others]
        with layout.threads():
            inverses, x, loads = _largest(
                basis,
                lambda r: solver.solve(r, False),
                lambda c: reduced.times(c) - moments @ basis.products(moments, c),
                wanted,
            )
            basis.expand(x / np.sqrt(inverses), vectors)
        found = 1 / inverses
        for vector in vectors:
            kernel.centre(vector)
        if solver.shift_share(x, loads) > _DELICATE:
            found = _on_fine_mesh(operator, mass, vectors)
        _warn_of_errors(operator, mass, basis, found, vectors)
        values = np.append(values, found)
        functions += others
    for index, u in enumerate(functions):
        extremes = np.array([u.x.array.max(initial=0), -u.x.array.min(initial=0)])
        high, low = layout.comm.allreduce(extremes, np.maximum)
        if low > high:
            u.x.array[:] *= -1
        u.name = f"eigenfunction {index}"
    return values, functions


def _largest(
    basis: Basis, solve: Product, mass: Product, count: int
) -> tuple[Floats, Floats, Floats]:
    """The `count` largest θ of Mx = θAx, their x with xᵀAx = 1, and Ax, by Knyazev's LOBPCG.

    It works on a block, so it misses no multiple value. A is known only through `solve`, so each
    block is kept as (3, size, n): the vectors, A times them, and M times them.
    """
    width, random = min(count + 4 + count // 4, basis.dimension), np.random.default_rng(0)

    def answering(loads: Floats) -> Floats:
        return np.array([x := solve(loads), loads, mass(x)])

    best, others, stalled = np.zeros((3, basis.size, 0)), [], 0
    for _ in range(_MOST_ITERATIONS):
        if (known := best.shape[2]) < width and stalled < 3:
            noise = basis.noise(random, width - known)
            others.append(answering(mass(noise - best[0] @ basis.products(best[1], noise))))
        trials = np.concatenate([best, *others], axis=2)
        values, weights = _ritz(basis, *trials)
        values, weights = values[:width], weights[:, :width]
        moves = trials[..., known:] @ weights[known:]
        best = moves + best @ weights[:known]
        stalled += known >= len(values) < width
        residuals = answering(best[2] - best[1] * values)
        open_ = np.abs(basis.dots(residuals[0], residuals[1])) > _TOLERANCE * values**2
        if not open_[:count].any() and len(values) >= count:
            return values[:count], best[0, :, :count], best[1, :, :count]
        if len(values) < count and stalled >= 3:
            raise _too_many()
        others = [residuals[..., open_], *[moves[..., open_]] * (known > 0)]
    raise RuntimeError(
        "the eigenvalues did not converge, as they lie too close together: raise count, or leave "
        "out a constant reaction, which only shifts them"
    )


def _ritz(basis: Basis, x: Floats, Ax: Floats, Mx: Floats) -> tuple[Floats, Floats]:
    """The positive θ in the span of `x`, descending, and the weights of their vectors."""
    gram = basis.products(x, Ax)
    scale = np.abs(gram.diagonal()).clip(1e-300) ** -0.5
    sizes, turn = np.linalg.eigh((gram + gram.T) / 2 * scale * scale[:, None])
    orthonormal = scale[:, None] * turn[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])
    values, weights = np.linalg.eigh(orthonormal.T @ basis.products(x, Mx) @ orthonormal)
    kept = np.flatnonzero(values > 1e-14 * values.max(initial=0))[::-1]
    return values[kept], orthonormal @ weights[:, kept]


def _on_fine_mesh(operator: FineOperator, mass: FineMatrix, vectors: list[Floats]) -> Floats:
    """The eigenvalues in the span of `vectors`, without the coarse matrix's rounding; in place."""
    layout, x = operator.layout, np.array(vectors)
    K, M = (
        layout.comm.allreduce(
            np.array([x[:, : layout.num_owned] @ times(v)[: layout.num_owned] for v in vectors])
        )
        for times in (operator.apply, mass.apply)
    )
    if np.abs(M - np.eye(len(M))).max() > 0.1:  # one of them is nothing but rounding
        raise _too_many()
    values, weights = scipy.linalg.eigh((K + K.T) / 2, (M + M.T) / 2)
    for vector, turned in zip(vectors, weights.T @ x, strict=True):
        vector[:] = turned
    return values


def _too_many() -> ValueError:
    return ValueError("the space has fewer independent functions with a capacity: lower count")


def _warn_of_errors(
    operator: FineOperator, mass: FineMatrix, basis: Basis, values: Floats, vectors: list[Floats]
) -> None:
    """Estimate the errors of the last five, at once: they are the worst, as a rule."""
    values, vectors = values[-5:], vectors[-5:]
    u, weighted = (sum(map(np.multiply, vectors, values**power)) for power in (-0.5, 0.5))
    residual = mass.apply(np.asarray(weighted)) - operator.apply(np.asarray(u))
    if (error := operator.rough_energy(residual, basis.grain) / len(values)) > LARGE_ERROR:
        warn(
            f"the last of these eigenvalues are too large by {error:.0%} or more: ask for fewer, "
            "or ",
            Remedy("better space", words="build a space with more modes or smaller coarse cells"),
        )
