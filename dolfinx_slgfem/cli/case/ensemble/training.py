"""Whether an ensemble gets a space, and the space that is trained for it."""

import time
import warnings
from typing import Any

import numpy as np

from dolfinx_slgfem.cli.case.ensemble.members import Members
from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.public.building import build_sampled_space
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["ensemble_space", "has_same_unknowns", "wanted_error"]

_ERROR = 1e-2  # unless the case gives one: few ensembles have a smaller sampling error
_MISS = 2  # times that error: a space that is worse is dropped
# A training takes the time of 15 to 40 fine solves, or more for rough fields. On smaller meshes
# than these, a member costs about as much in the space as on the fine mesh.
_FEWEST_MEMBERS = 100
_FEWEST_UNKNOWNS = {2: 50_000, 3: 30_000}  # by the dimension


class _OtherVoidsError(Exception):
    """A member has other unknowns than the case's own problem."""


def has_same_unknowns(problem: Problem, member: Problem) -> bool:
    """Whether a space for `problem` can serve `member`. Collective."""
    try:
        core(problem).check_same_unknowns(core(member), "the member")
    except ValueError:
        return False
    return True


def wanted_error(case: Case) -> float:
    """The relative energy error that the members may have."""
    return case.method.error if "error" in case.method.model_fields_set else _ERROR


def ensemble_space(
    case: Case, problem: Problem, members: Members, sources: list[Any]
) -> tuple[Space | None, Summary]:
    """The space, or None for the fine solver, and what the summary says of it. Collective."""
    if case.method.named == "fine":
        return None, {"method": "fine"}
    reason = None if case.method.named else _against_a_space(case, problem)
    if reason:
        return None, {"method": "fine", "method_reason": reason}

    def draw(random: np.random.Generator) -> Problem:
        member = members.draw(random)
        if not has_same_unknowns(problem, member):
            raise _OtherVoidsError
        return member

    start = time.perf_counter()
    error = wanted_error(case)
    options = case.method.build_options("sampled")
    options["error"] = error
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            space = build_sampled_space(problem, family=draw, sources=sources, **options)
    except _OtherVoidsError:
        return None, {"method": "fine", "method_reason": "the members differ in their voids"}
    reached = space.measured_error or 0
    if reached > _MISS * error:
        reason = f"no small space holds these members: the best has an error of {reached:.1e}"
        return None, {"method": "fine", "method_reason": reason}
    for remark in caught:
        warn(Message(remark.message), category=remark.category)
    described = {
        "dimension": int(space.dimension),
        "most_modes": int(space.mode_counts.max()),
        "measured_error": None if members.has_repeated else reached,
        "trained_on": len(members.trained),
        "seconds": time.perf_counter() - start,
    }
    return space, {"method": "sampled", "space": described}


def _against_a_space(case: Case, problem: Problem) -> str | None:
    assert case.ensemble is not None
    count = case.ensemble.size
    dofmap = problem.function_space.dofmap
    unknowns = dofmap.index_map.size_global * dofmap.index_map_bs
    if case.method.rtol is not None:
        return "rtol needs it for every member"
    if count < _FEWEST_MEMBERS:
        return f"a space would not pay for {count} members"
    if unknowns < _FEWEST_UNKNOWNS[core(problem).layout.dim]:
        return f"a space would not pay for {unknowns} unknowns"
    return None
