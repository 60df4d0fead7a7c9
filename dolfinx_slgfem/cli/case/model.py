"""The library's objects for a whole case: its problem, sources and space."""

import warnings
from typing import Any

from mpi4py import MPI

from dolfinx_slgfem.cli.case.conditions import make_conditions
from dolfinx_slgfem.cli.case.grids import make_grids
from dolfinx_slgfem.cli.case.inputs import make_data
from dolfinx_slgfem.cli.case.messages import in_case_words
from dolfinx_slgfem.cli.case.reuse import Saved, load_if_alike
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.sources import make_sources
from dolfinx_slgfem.cli.case.two_point.bores import training_wells
from dolfinx_slgfem.cli.case.two_point.model import volume_problem
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.supports import NothingHeld
from dolfinx_slgfem.public.building import BUILDERS
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space

__all__ = [
    "case_space",
    "make_problem",
    "make_sources",
    "make_space",
    "medium_problem",
    "open_case",
    "problem_on",
]


def make_problem(case: Case, comm: MPI.Intracomm) -> Problem:
    """The problem of a case. Collective."""
    if case.mesh.is_two_point:
        return volume_problem(case, comm)
    return problem_on(case, make_grids(case.mesh, comm, coefficient=case.medium))


def open_case(case: Case, name: str | None, comm: MPI.Intracomm) -> tuple[Problem, Saved | None]:
    """The case's problem, and its saved space of the method `name`, or of any. Collective."""
    if case.mesh.is_two_point:
        problem = volume_problem(case, comm)
        return problem, load_if_alike(case, name, problem.grids, problem)
    method = case.method if name == "patches" else None
    grids = make_grids(case.mesh, comm, method, coefficient=case.medium, place=case.medium_place)
    if not case.is_lattice:
        problem = problem_on(case, grids)
        return problem, load_if_alike(case, name, grids, problem)
    saved = load_if_alike(case, name, grids)
    return problem_on(case, grids if saved is None else saved.space.problem.grids), saved


def medium_problem(case: Case, comm: MPI.Intracomm) -> Problem:
    """The medium of a case that has no solves. Collective.

    Its islands are the pieces that touch no side, unless all are such. Only pictures lack them.
    """
    if case.mesh.is_two_point:
        return volume_problem(case, comm)
    grids = make_grids(case.mesh, comm, coefficient=case.medium, place=case.medium_place)
    degree = case.mesh.element_degree
    with located(case.medium_place):
        medium = make_data(case.medium, grids)
        ratios = case.elasticity and make_data(case.elasticity.ratios, grids)

    def problem(boundary: Any, reaction: float) -> Problem:
        if case.elasticity is None:
            return Problem(grids, medium, boundary, reaction, element_degree=degree)
        plane = case.elasticity.plane
        return Problem.elasticity(
            grids, medium, ratios, boundary, plane=plane, element_degree=degree
        )

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* pieces with .* are removed")
        try:
            return problem(None, 0)
        except NothingHeld:
            return problem([], 1)


def make_space(case: Case, name: str, problem: Problem, saved: Saved | None) -> Space:
    """The space for what `open_case` gave. A saved one is kept as far as it is still right."""
    if saved is not None:
        return saved.space if saved.space.problem is problem else saved.space.updated(problem)
    wells = [well.bore for well in training_wells(case)]
    options = case.method.build_options(name) | ({"sources": wells} if wells else {})
    return BUILDERS[name](problem, **options)


@in_case_words()
def case_space(case: Case, comm: MPI.Intracomm, rim: str | None = None) -> Space:
    """The space of a case, also if it builds none, or its patches with this `rim`. Collective."""
    name = case.space_name
    if rim is not None:
        name = "patches"
        case = case.with_rim(rim)
    problem, saved = open_case(case, name, comm)
    return make_space(case, name, problem, saved)


@in_case_words()
def problem_on(case: Case, grids: TwoLevelMesh, medium: Any = None) -> Problem:
    """The case's problem on any grids, with its own or another `medium`. Collective."""
    with located(case.medium_place):
        if medium is None:
            medium = make_data(case.medium, grids)
        ratios = case.elasticity and make_data(case.elasticity.ratios, grids)
    with located("[reaction]"):
        reaction = 0 if case.reaction is None else make_data(case.reaction, grids)
    conditions = make_conditions(case, grids)
    degree = case.mesh.element_degree
    if case.elasticity:
        plane = case.elasticity.plane
        return Problem.elasticity(
            grids, medium, ratios, conditions, plane=plane, element_degree=degree
        )
    return Problem(grids, medium, conditions, reaction, element_degree=degree)
