"""The functions that build a `Space`, or load one."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.store.settings import Deferred
from dolfinx_slgfem.io.store.space import read_space
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem
from dolfinx_slgfem.public.problem import Problem, checked_core
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.faces import core, face
from dolfinx_slgfem.space.patches.options import Options
from dolfinx_slgfem.space.patches.space import PatchSpace
from dolfinx_slgfem.space.pieces.family import Family
from dolfinx_slgfem.space.pieces.patches import OverlaySpace
from dolfinx_slgfem.space.pieces.sampled import BlockSpace, Training
from dolfinx_slgfem.space.sampled.build import Sampling
from dolfinx_slgfem.space.sampled.sources import checked_sources
from dolfinx_slgfem.space.sampled.space import SampledSpace

__all__ = ["BUILDERS", "build_sampled_space", "build_space", "load_space"]


def build_space(
    problem: Problem,
    *,
    oversampling: int | None = None,
    num_modes: int | None = None,
    tolerance: float | None = None,
    degree: int = 0,
    local_solver: Literal["auto", "condensed", "submesh"] = "auto",
    rim: Literal["zero", "open"] = "zero",
) -> Space:
    """Compute the modes of every coarse node: the offline stage. Collective.

    Args:
        problem: Its operator makes the space; sources and boundary values do not.
        oversampling: The layers of coarse cells that a patch adds to its star, at least 1. By
            default it is 2, or 1 with open rims.
        num_modes: The most modes a node keeps. Modes tied with the last one stay too.
        tolerance: A node keeps its modes while √λ > `tolerance`. √λ is a ratio of energy norms
            and has no unit. With open rims, the relative energy error for a source that is smooth
            on the coarse cells is at most about twice the tolerance. With zero rims it bounds only
            the error of the cut. With neither this nor `num_modes`, it is 1e-4, or 1e-3 with
            open rims.
        degree: The degree of the coarse polynomial sources that the snapshots answer.
        local_solver: How patches are solved. Both give the same space; `"auto"` takes the faster,
            `"condensed"`, unless only `"submesh"` fits in memory.
        rim: `"zero"` is the paper's method, whose snapshots vanish on a patch's rim. `"open"` adds
            the harmonic functions of the patch, and so is right on any medium, also with long
            channels, thin barriers and flat cells.

    Example:
        >>> robust = slg.build_space(problem, rim="open", tolerance=1e-2)
        >>> problem.relative_error(robust.solve(1.0), problem.solve_fine(1.0)) < 1e-2
        True
        >>> accurate = slg.build_space(problem, oversampling=2, tolerance=1e-3)
        >>> problem.relative_error(accurate.solve(1.0), problem.solve_fine(1.0)) < 1e-3
        True
    """
    fine = checked_core(problem)
    if isinstance(fine, TwoPointProblem):
        raise ValueError(
            "patches need finite elements: for a two-point problem, take build_sampled_space"
        )
    options = Options.checked(oversampling, num_modes, tolerance, degree, local_solver, rim)
    kind: Any = PatchSpace if isinstance(fine, LatticeProblem) else OverlaySpace
    return Space(problem, kind.build(fine, options))


def build_sampled_space(
    problem: Problem,
    *,
    error: float = 1e-3,
    num_modes: int | None = None,
    degree: int = 0,
    seed: int = 0,
    partition: Literal["auto", "hats", "blocks"] = "auto",
    sources: Iterable[Any] | Callable[[np.random.Generator], Any] | None = None,
    family: Callable[[np.random.Generator], Problem] | None = None,
) -> Space:
    """A space whose modes come from fine solutions for random sources, the samples. Collective.

    It follows any medium, also long channels and flat cells, on which patches fail. It is our
    extension of the paper's method, and unlike that it needs fine solves. If `error` cannot be
    reached, a warning says why, and `measured_error` says what was.

    Args:
        problem: Its operator makes the space.
        error: The relative energy error to meet, for sources that are polynomials of `degree` on
            each coarse cell. It is measured on random ones that did not make the space.
        num_modes: The most modes a node keeps.
        degree: The degree of the random sources.
        seed: Of the random sources. The same seed gives the same space on any number of ranks.
        partition: How the samples are cut into modes: by the `"hats"` of a subdivided mesh, or into
            `"blocks"` of unknowns, which suit any mesh. The random sources of blocks have a
            smooth part too. `"auto"` takes hats where they can be had, unless `sources` or
            `family` is given.
        sources: Those that the space is for, in place of the random ones: a list, whose sums count
            too, or a function that draws one with the NumPy `Generator` that it is given. Other
            sources then draw a warning, unless the space happens to hold their solutions.
        family: A function that draws, with the `Generator` that it is given, a `Problem` with the
            same unknowns and another coefficient. The space then serves new members through
            `reused` and `scaled`, and `error` holds for those. Without `sources`, it is for f = 1
            and for the members' boundary values; with `sources=[]`, for these alone.

    Example:
        >>> sampled = slg.build_sampled_space(problem, error=1e-2)
        >>> problem.relative_error(sampled.solve(1.0), problem.solve_fine(1.0)) < 1e-2
        True
    """
    fine = checked_core(problem)
    options = Sampling.checked(error, num_modes, degree, seed)
    if partition not in ("auto", "hats", "blocks"):
        raise ValueError(f"partition must be 'auto', 'hats' or 'blocks', not {partition!r}")
    training = Training.of(
        checked_sources(sources), None if family is None else _members(fine, family)
    )
    if isinstance(fine, LatticeProblem) and not training.is_special and partition != "blocks":
        return Space(problem, SampledSpace.build(fine, options))
    if partition == "hats":
        raise ValueError(
            "partition='hats' needs elements of degree 1 on a subdivided mesh, and takes no "
            "sources, family or Periodic sides: take 'blocks'"
        )
    return Space(problem, BlockSpace.build(fine, options, training))


def _members(problem: Discretization, family: Any) -> Family:
    """A user's `family`, as a function that draws the checked cores of problems."""
    if not callable(family):
        raise ValueError(
            "family must be a function of a NumPy Generator that draws a Problem, not "
            f"{family!r:.80}"
        )

    def draw(random: np.random.Generator) -> Discretization:
        member = family(random)
        if not isinstance(member, Problem):
            raise ValueError(f"family must return a Problem, not {member!r:.80}")
        problem.check_same_unknowns(core(member), "each member of family")
        return core(member)

    return draw


BUILDERS: dict[str, Any] = {"patches": build_space, "sampled": build_sampled_space}


def load_space(
    path: str | PathLike[str],
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    form: FormFunction | None = None,
    problem: Problem | None = None,
) -> Space:
    """The space that `Space.save` wrote, with its problem, on any number of ranks. Collective.

    A file holds no code, so a problem from `Problem.from_form` needs its `form` again. One
    from `Problem.from_dolfinx` must be given as `problem`, and is checked against the saved one. A
    case that was solved on the fine mesh leaves only its problem, and its space is built now.

    Raises:
        ValueError: The file is damaged, truncated, of another kind or of a newer format, or the
            space does not fit in memory.
        OSError: The file cannot be opened.

    Example:
        >>> space.save("space.h5")
        >>> loaded = slg.load_space("space.h5")
        >>> centre = [(0.5, 0.5)]
        >>> np.allclose(loaded.problem.probe(loaded.solve(1.0), centre), problem.probe(u, centre))
        True
    """
    grids, fine, space = read_space(
        path, comm, form, None if problem is None else checked_core(problem)
    )
    problem = problem or face(Problem, fine, grids=grids)
    if not isinstance(space, Deferred):
        return Space(problem, space)
    build = BUILDERS[space.method]
    with located(path):
        if space.arguments.keys() - build.__kwdefaults__.keys():
            raise ValueError("the file is damaged: /settings.deferred has unknown arguments")
        return build(problem, **space.arguments)
