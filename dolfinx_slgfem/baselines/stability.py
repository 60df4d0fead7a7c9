"""The sources of the SLOD's basis functions, as a basis of the coarse polynomials."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from dolfinx_slgfem.baselines.patches import ElementPatches
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["SourceBasis"]

_DENSE = 200  # up to this size a whole SVD is the faster, and ARPACK needs room to work in
_SINGULAR = 1e30  # a squared condition number from which the sources are dependent to rounding
_HUGE = 1e100  # stands in for infinity, and can still be squared
_EIGENVALUE_RTOL = 1e-6


class SourceBasis:
    """The square matrix whose columns are all `sources`, which are given by host."""

    def __init__(self, patches: ElementPatches, sources: dict[int, Floats]) -> None:
        hosts = sorted(sources)
        count = len(sources[hosts[0]]) // len(patches.cells(hosts[0]))
        cells = np.concatenate([patches.cells(host) for host in hosts])
        rows = (count * cells[:, None] + np.arange(count)).ravel()
        blocks = scipy.sparse.block_diag([scipy.sparse.coo_array(sources[h]) for h in hosts])
        size = count * len(patches.hosts)
        self._matrix = scipy.sparse.csc_array(
            (blocks.data, (rows[blocks.row], blocks.col)), (size, size)
        )

    @cached_property
    def _factor(self) -> Any:
        """The LU factorization, or None if the sources are linearly dependent."""
        try:
            return splu(self._matrix)
        except RuntimeError:
            return None

    def coefficients(self, polynomials: Floats) -> Floats:
        """The combinations of the sources that are these piecewise `polynomials`."""
        return self._factor.solve(polynomials)

    def riesz_constant(self) -> float:
        """The least C with |c|²/C ≤ ‖Σ c g‖² ≤ C|c|², or infinity beyond what rounding shows."""
        matrix = self._matrix
        factor = self._factor
        if factor is None:
            return np.inf
        if matrix.shape[0] <= _DENSE:
            values = scipy.linalg.svdvals(matrix.toarray())
            upper = values[0] ** 2
            lower = 1 / max(values[-1], 1 / _HUGE) ** 2
        else:
            upper = _largest_eigenvalue(matrix.shape, lambda x: matrix.T @ (matrix @ x))
            lower = _largest_eigenvalue(matrix.shape, lambda x: factor.solve(factor.solve(x, "T")))
        return float(max(upper, lower)) if upper * lower < _SINGULAR else np.inf


def _largest_eigenvalue(shape: tuple[int, int], product: Any) -> float:
    start = np.random.default_rng(0).random(shape[0])
    if not np.abs(product(start)).max() < _HUGE:
        return np.inf
    operator = LinearOperator(shape, product, dtype=float)
    return float(eigsh(operator, 1, v0=start, tol=_EIGENVALUE_RTOL, return_eigenvectors=False)[0])
