"""Which solver does a job. "The fine solvers" in `docs/performance.md` has the measurements."""

from typing import Literal

from dolfinx_slgfem.solvers.costs import Cycle
from dolfinx_slgfem.solvers.libraries import has_library

__all__ = ["DirectLibrary", "direct_libraries", "usable_cycles"]

DirectLibrary = Literal["cholmod", "mumps"]


def direct_libraries(ranks: int, *, definite: bool) -> list[DirectLibrary]:
    """The libraries to try in turn for a factorization on so many `ranks`.

    CHOLMOD is the faster, but it runs on one rank only and cannot pivot. It also stops at a pivot
    that rounding has made negative, where MUMPS goes on.
    """
    if ranks == 1 and definite and has_library("cholmod"):
        return ["cholmod", "mumps"]
    return ["mumps"]


def usable_cycles(components: int, *, fits_one_host: bool) -> list[Cycle]:
    """The multigrid cycles that this build has for a system, among which the costs choose.

    Ours is the faster for blocks of loads, and BoomerAMG for single loads and on many ranks.
    Ours makes its levels on one rank, so it needs room for them on one host.
    """
    if components > 1:
        return ["gamg"]
    if not has_library("hypre"):
        return ["classical"]
    return ["classical", "boomeramg"] if fits_one_host else ["boomeramg"]
