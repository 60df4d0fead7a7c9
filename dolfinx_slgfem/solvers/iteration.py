"""Conjugate gradients for several loads at once, stopped by the energy of the error.

The method is that of Hestenes and Stiefel (J. Res. Natl. Bur. Stand. 49, 1952). Its coefficients
make a Lanczos matrix, as in Saad, Iterative Methods for Sparse Linear Systems (2003), section 6.7.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.lanes import LANES, load, repeat, store

__all__ = ["Apply", "ConjugateGradients", "Goal", "Iterate", "column_products"]

Apply = Callable[[Floats, Floats], None]  # writes its answer to its second argument
# From solutions (rows, n) and their energy norms (n,), the errors (n,) that they may have.
Goal = Callable[[Floats, Floats], Floats]

_MARGIN = 1.5  # since Lanczos finds the smallest eigenvalue from above
_FIRST_LOOK = 3  # iterations, before which nothing is known of that eigenvalue
_LOWEST_EIGENVALUE = 1e-16  # below which a computed one is rounding
_GOAL_INTERVAL = 4  # iterations after which the goal is asked again


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where an iteration ended."""

    solutions: Floats  # (rows, n)
    errors: Floats  # (n,): bounds on the energy norms of their errors
    iterations: int
    converged: bool


class ConjugateGradients:
    """Solves with `times`, under the symmetric `preconditioner`. All methods are collective.

    The error's energy is at most rᵀz / λ, with z the preconditioned residual r and λ the smallest
    eigenvalue of the preconditioned matrix. λ is at most `smallest`, and each solve learns more
    of it from its own Lanczos matrix. An `exact` preconditioner is trusted from the start.
    """

    def __init__(
        self, comm: MPI.Intracomm, times: Apply, preconditioner: Apply, smallest: float, exact: bool
    ) -> None:
        self._comm = comm
        self._times = times
        self._preconditioner = preconditioner
        self._smallest = smallest
        self._longest = _FIRST_LOOK if exact else 0  # the most iterations of a solve so far

    def solve(self, loads: Floats, goal: Goal, most: int) -> Iterate:
        """Iterate from zero on `loads` (rows, n), at `most` so often."""
        x = np.zeros(loads.shape)
        r = np.array(loads, order="C")  # the residuals
        p = np.empty(loads.shape)  # the directions
        z = np.empty(loads.shape)  # in turn their products, and the preconditioned residuals
        self._preconditioner(r, p)
        rho = self._dots(r, p)
        energies = np.zeros(len(rho))
        allowed = np.full(len(rho), np.inf)
        steps: list[tuple[float, float]] = []  # α and β of one column
        watched = int(np.argmax(rho != 0))
        while True:
            errors = _MARGIN * np.sqrt(np.abs(rho) / self._smallest)
            if not (rho >= 0).all():  # rounding has made the preconditioner indefinite
                return Iterate(x, np.full(len(rho), np.inf), len(steps), False)
            known = self._longest >= _FIRST_LOOK or not errors.any()
            # A goal may cost as much as a product, so the last one stands until it is met.
            if known and ((errors <= allowed).all() or len(steps) % _GOAL_INTERVAL == 1):
                allowed = goal(x, np.sqrt(energies))
                if (errors <= allowed).all():
                    return Iterate(x, errors, len(steps), True)
            if len(steps) == most:
                return Iterate(x, errors, most, False)
            self._times(p, z)
            alpha = _ratios(rho, self._dots(p, z))
            _advance(x, r, p, z, alpha)
            energies += alpha * rho
            self._preconditioner(r, z)
            before = rho
            rho = self._dots(r, z)
            beta = _ratios(rho, before)
            _turn(p, z, beta)
            steps.append((alpha[watched], beta[watched]))
            self._learn(steps)

    def _learn(self, steps: list[tuple[float, float]]) -> None:
        """Lower the bound on λ to the smallest eigenvalue of the Lanczos matrix of `steps`."""
        self._longest = max(self._longest, len(steps))
        alpha, beta = np.array(steps).T
        if (alpha > 0).all() and np.isfinite(beta).all():
            diagonal = 1 / alpha + np.append(0, beta / alpha)[:-1]
            beside = (np.sqrt(beta) / alpha)[:-1]
            value = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
            self._smallest = min(self._smallest, max(value, _LOWEST_EIGENVALUE))

    def _dots(self, a: Floats, b: Floats) -> Floats:
        return column_products(self._comm, a, b)


def column_products(comm: MPI.Intracomm, a: Floats, b: Floats) -> Floats:
    """(n,): the inner products of the columns of two distributed arrays (rows, n). Collective."""
    if a.shape[1] == LANES:
        return comm.allreduce(_lane_products(np.ascontiguousarray(a), np.ascontiguousarray(b)))
    own = a.T @ b[:, 0] if a.shape[1] == 1 else np.einsum("ij,ij->j", a, b)
    return comm.allreduce(own)


@compiled
def _lane_products(a: Floats, b: Floats) -> Floats:
    sums = repeat(0.0)
    for i in range(len(a)):
        sums = sums + load(a, i, 0) * load(b, i, 0)
    products = np.empty((1, LANES))
    store(products, 0, 0, sums)
    return products[0]


def _ratios(a: Floats, b: Floats) -> Floats:
    """a / b, and 0 for a column that has nothing left to do."""
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)


@compiled
def _advance(x: Floats, r: Floats, p: Floats, product: Floats, alpha: Floats) -> None:
    for i in range(len(x)):
        for c in range(len(alpha)):
            x[i, c] += alpha[c] * p[i, c]
            r[i, c] -= alpha[c] * product[i, c]


@compiled
def _turn(p: Floats, z: Floats, beta: Floats) -> None:
    for i in range(len(p)):
        for c in range(len(beta)):
            p[i, c] = z[i, c] + beta[c] * p[i, c]
