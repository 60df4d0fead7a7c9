"""The super-localized orthogonal decomposition (SLOD) of any degree.

It is due to Hauck and Peterseim, "Super-localization of elliptic multiscale problems". We follow
section 5.1 of the SL-GFEM's paper, where (5.6) chooses the sources and (5.7) defines σ.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.baselines.build import ElementProblems
from dolfinx_slgfem.baselines.harmonic import RimResiduals, harmonic_spectra
from dolfinx_slgfem.baselines.space import BaselineSpace, check_supported
from dolfinx_slgfem.baselines.stability import SourceBasis
from dolfinx_slgfem.local.patch import LocalSolver, Patch, Snapshots
from dolfinx_slgfem.mesh.locate import locate
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root, unlimited
from dolfinx_slgfem.space.cells.basis import CellBasis

__all__ = ["SlodSpace", "build_slod_space"]

_ROUNDING = 1e-14  # of the residuals, relative to the largest
_STABLE = 10.0  # times the number of cells squared: on squares, a stable basis stays below 1 times
_LOST = 1e12  # a Riesz constant that the coarse matrix, of 16 digits, cannot be trusted with


def build_slod_space(
    problem: Problem, *, oversampling: int, degree: int = 0, collocation: bool = False
) -> "SlodSpace":
    """The SLOD space, with a warning if its basis is unstable. Collective.

    Each cell takes, on its patch, as many sources as it has polynomials: those most nearly
    orthogonal to the patch's A-harmonic functions. Near the boundary one patch may lie inside
    another, and both would find the same. There the larger patch takes the sources of both.

    Args:
        problem: With zero boundary values, and not closed.
        oversampling: The layers of coarse cells that a patch adds to its cell, at least 1.
        degree: The degree of the coarse polynomials.
        collocation: Expand the projection of f in the basis functions' sources, in place of the
            Galerkin solve. It needs no coarse stiffness matrix, and is less accurate.

    Example:
        >>> slod = slg.build_slod_space(problem, oversampling=2)
        >>> slod.dimension  # one function for each coarse cell
        36
        >>> problem.relative_error(slod.solve(1.0), problem.solve_fine(1.0)) < 0.01
        True
    """
    check_supported("SLOD", problem)
    if not isinstance(collocation, bool | np.bool_):
        raise ValueError(f"collocation must be True or False, not {collocation!r:.80}")
    problems = ElementProblems(problem, oversampling, degree, nested=True)
    rim_residuals = RimResiduals(core(problem).operator, problems.assembler, problems.polynomials)
    sources = {}
    leaks = [0.0]

    def most_local(host: int, patch: Patch, snapshots: Snapshots, solver: LocalSolver) -> Floats:
        own = problems.polynomials.numbers(problems.patches.guests(host))
        sources[host], leak = _least_residual(rim_residuals(patch, snapshots, solver), own)
        leaks.append(leak)
        return sources[host]

    basis = problems.basis(most_local, orthonormal=not collocation)
    space = SlodSpace(problem, basis, problems, sources, bool(collocation))
    _check_stability(space, core(problem).layout.comm.allreduce(max(leaks), max), collocation)
    return space


def _least_residual(residuals: Floats, own: Integers) -> tuple[Floats, float]:
    """The `len(own)` orthonormal sources with the least `residuals`, and these over the largest.

    Where rounding hides which those are, they are the ones that lie most in the polynomials `own`.
    """
    square = np.zeros((residuals.shape[1],) * 2)
    square[: len(residuals)] = np.linalg.qr(residuals, mode="r")
    _, values, vectors = scipy.linalg.svd(square, lapack_driver="gesvd")
    tied = vectors[values <= values[-len(own)] + _ROUNDING * values[0]]
    nearest = scipy.linalg.svd(tied[:, own], full_matrices=False, lapack_driver="gesvd")[0]
    return tied.T @ nearest, float(values[-len(own)] / (values[0] or 1))


def _check_stability(space: "SlodSpace", leak: float, collocation: bool) -> None:
    """Warn if the Riesz constant C is larger than a stable basis has it, and does harm.

    The error is bounded by √C times what the functions `leak` through their rims. So a large C is
    harmless while that product is small, up to where the coarse solve loses the basis to rounding.
    """
    riesz = space.riesz_constant
    cells = len(core(space.problem).layout.coarse.cells)
    if collocation and riesz == np.inf:
        raise ValueError(
            "collocation needs independent sources, and the SLOD's are not (their Riesz constant "
            "is infinite): change oversampling, or leave collocation out"
        )
    if riesz > _LOST or (riesz > _STABLE * cells**2 and np.sqrt(riesz) * leak > 1):
        warn(
            f"the SLOD basis is unstable, with a Riesz constant of {riesz:.1e}, and its solutions "
            "may be far off; the SL-GFEM needs no stable basis"
        )


class SlodSpace(BaselineSpace):
    """What `build_slod_space` returns. All methods, and `sigma`, are collective."""

    def __init__(
        self,
        problem: Problem,
        basis: CellBasis,
        problems: ElementProblems,
        sources: dict[int, Floats],
        collocation: bool,
    ) -> None:
        """`sources` has those of this rank's hosts, in the coarse polynomials of their patches."""
        super().__init__("SLOD", problem, basis)
        self._patches = problems.patches
        self._polynomials = problems.polynomials
        self._collocation = collocation
        comm = self._layout.comm
        parts = unlimited(comm).gather(sources) or []
        # One function a polynomial is a small matrix, which rank 0 keeps.
        whole = {host: values for part in parts for host, values in part.items()}
        self._sources: Any = SourceBasis(self._patches, whole) if whole else None
        self._riesz = on_root(comm, lambda: self._sources.riesz_constant())

    @property
    def riesz_constant(self) -> float:
        """The least C with |c|²/C ≤ ‖Σ c g‖² ≤ C|c|², for the basis functions' sources g.

        Each g has the L² norm 1. The constant is infinite if they are dependent to rounding.
        """
        return self._riesz

    @cached_property
    def sigma(self) -> float:
        """σ(H, ℓ): of all the singular values whose sources the patches take, the largest.

        It needs every patch's harmonic functions, which cost much more than the build.
        """
        hosts = self._patches.share(self._layout)
        count = self._polynomials.count
        spectra = zip(hosts, self._spectra(hosts), strict=True)
        taken = [values[-count * len(self._patches.guests(host))] for host, values in spectra]
        return float(self._layout.comm.allreduce(max(taken, default=0.0), max))

    def singular_values(self, x: ArrayLike) -> Floats:
        """The singular values of the patch of the coarse cell at the point `x`, descending.

        They belong to the L² projection of the patch's A-harmonic functions onto its polynomials,
        and there is one for each polynomial. The functions have the norm √(‖v‖² + L²‖∇v‖²), where
        L is the longest side of the domain's bounding box: on the unit square, the H¹ norm.
        """
        comm = self._layout.comm
        cells = locate(self._layout.coarse, "x", x).cells
        if len(cells) != 1:
            raise ValueError(f"x must be one point, not {len(cells)}")
        return comm.bcast(self._spectra(cells.tolist() if comm.rank == 0 else []))[0]

    def _spectra(self, cells: list[int]) -> list[Floats]:
        patches = [self._patches.patch(cell) for cell in cells]
        return harmonic_spectra(self._fine.operator, self._polynomials, patches)

    def _load(self, f: Any) -> Floats:
        """With collocation, the source's projection onto the polynomials."""
        load = super()._load(f)  # which checks the source
        return self._polynomials.project(self._fine.loads, f) if self._collocation else load

    def _solutions(self, loads: tuple[Floats, ...]) -> list[fem.Function]:
        if not self._collocation:
            return super()._solutions(loads)
        projections = np.array(loads)
        weights = on_root(self._layout.comm, lambda: self._sources.coefficients(projections.T))
        return [self.expand(column) for column in weights.T]
