"""The largest θ of Mx = θAx in a basis, where A is known only through its inverse.

The method is LOBPCG: Knyazev, SIAM J. Sci. Comput. 23 (2001). It works on a block of vectors, so it
misses no multiple value.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.basis import Basis

__all__ = ["Block", "block_width", "largest"]

Product = Callable[[Floats], Floats]

_TOLERANCE = 1e-10  # of a residual's relative energy, which is about its eigenvalue's error
_DEPENDENT = 1e-10  # an eigenvalue of the Gram matrix of functions of norm 1
_MASSLESS = 1e-14  # of the largest θ: one that is only rounding
_LOOSEST = 1e-4  # tolerance, which still leaves a value within 1%
_PATIENCE = 200  # iterations, after which the tolerance is eased
_EASING = 40  # further iterations that make it 10 times as large
_TINY = 1e-300
_MOST_STALLS = 3  # draws of random vectors that add nothing to the block


@dataclass(frozen=True, eq=False)
class Block:
    """The wanted pairs, and after them a few more that have not converged as far."""

    values: Floats  # (n,): θ, descending
    vectors: Floats  # (size, n): x, with xᵀAx = 1
    loads: Floats  # (size, n): Ax


def block_width(count: int) -> int:
    """The vectors that are iterated to find `count` pairs."""
    return count + 4 + count // 4


def largest(
    basis: Basis, solve: Product, mass: Product, count: int, most: int, spread: Floats | float
) -> Block | None:
    """The `count` largest pairs, fewer if M has no such rank, or None if they do not converge.

    Collective.

    Args:
        basis: That of the vectors (size, n).
        solve: The product with A⁻¹.
        mass: The product with M.
        count: How many pairs must converge.
        most: How many iterations they may take.
        spread: (size, 1): the standard deviations of the random vectors that it starts from.
    """
    width = min(block_width(count), basis.dimension)
    random = np.random.default_rng(0)

    def answering(loads: Floats, block: Floats) -> Floats:
        """(3, size, n), as all vectors are kept here: x, Ax and Mx, with x orthogonal to `block`.

        Even a rounding error along a large θ would drown a small one.
        """
        loads = loads - block[1] @ basis.products(block[0], loads)
        x = solve(loads)
        return np.array([x, loads, mass(x)])

    best = np.zeros((3, basis.size, 0))
    others: list[Floats] = []
    stalls = 0
    for iteration in range(most):
        known = best.shape[2]
        if known < width and stalls < _MOST_STALLS:
            noise = spread * basis.noise(random, width - known)
            noise -= best[0] @ basis.products(best[1], noise)
            others.append(answering(mass(noise), best))
        trials = np.concatenate([best, *others], axis=2)
        weights = _ritz(basis, *trials)[:, :width]
        moves = trials[..., known:] @ weights[known:]
        best = moves + best @ weights[:known]
        del trials
        # These quotients keep the digits of a small θ, which LAPACK loses beside a large one.
        values = basis.dots(best[0], best[2]) / basis.dots(best[0], best[1])
        stalls += known >= len(values) < width
        residuals = answering(best[2] - best[1] * values, best)
        tolerance = _tolerance(iteration, basis.products(best[0], best[1]))
        open_ = np.abs(basis.dots(residuals[0], residuals[1])) > tolerance * values**2
        is_done = stalls >= _MOST_STALLS if len(values) < count else not open_[:count].any()
        if is_done:
            order = np.argsort(-values)
            return Block(values[order], best[0][:, order], best[1][:, order])
        others = [residuals[..., open_]]
        if known:
            others.append(moves[..., open_])
    return None


def _tolerance(iteration: int, gram: Floats) -> float:
    """What can be asked of the residuals, where the block has this `gram` matrix xᵀAx.

    Its asymmetry shows the rounding of the solves, below which an iteration only gathers noise.
    And it takes long to tell apart the values of a cluster that is wider than the block.
    """
    rounding = np.abs(gram - gram.T).max(initial=0)
    eased = _TOLERANCE * 10 ** (max(0, iteration - _PATIENCE) / _EASING)
    return min(max(eased, rounding**2), _LOOSEST)


def _ritz(basis: Basis, x: Floats, Ax: Floats, Mx: Floats) -> Floats:
    """The weights of the Ritz vectors in the span of `x` that have a mass, by descending θ."""
    gram = basis.products(x, Ax)
    scale = np.abs(gram.diagonal()).clip(_TINY) ** -0.5
    sizes, turn = np.linalg.eigh((gram + gram.T) / 2 * scale * scale[:, None])
    independent = sizes > _DEPENDENT
    orthonormal = scale[:, None] * turn[:, independent] / np.sqrt(sizes[independent])
    values, weights = np.linalg.eigh(orthonormal.T @ basis.products(x, Mx) @ orthonormal)
    kept = np.flatnonzero(values > _MASSLESS * values.max(initial=0))[::-1]
    return orthonormal @ weights[:, kept]
