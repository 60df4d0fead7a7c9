"""Which method a case gets, and why."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.cli.case.reuse import Saved
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.two_point.bores import bores_of
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.costs import open_rims_pay, space_pays
from dolfinx_slgfem.space.dynamics.lobpcg import block_width

__all__ = ["Choice", "choose_method"]

_SPARSER = 2  # two-point volumes have fewer entries, so a fine solve costs so many times less
_STAGES = 2  # the solves of a time step
_SAME_SIZE = 1e-6  # of a time step: sizes that differ by less share a factorization
_EIGENVALUE_ROUNDS = 10  # about how often the eigensolver solves for each vector of its block


@dataclass(frozen=True)
class Choice:
    """A method's name, and the reason for it unless the case names it."""

    name: str
    reason: str = ""
    rim: str | None = None  # of patches, where the case leaves that to the choice


@dataclass(frozen=True)
class _Work:
    """What a case asks of a solver."""

    solves: int
    factorizations: int
    at_once: bool  # whether most loads come in blocks

    def __str__(self) -> str:
        solves = "1 solve" if self.solves == 1 else f"about {self.solves} solves"
        matrices = f" with {self.factorizations} matrices" if self.factorizations > 1 else ""
        return solves + matrices


def choose_method(case: Case, problem: Problem, saved: Saved | None) -> Choice:
    """The method of a case whose folder may hold a `saved` space."""
    if not case.has_solves or case.ensemble:  # whose own medium is solved only once
        return Choice("fine")
    if case.method.named:
        return Choice(case.method.named)
    if saved is not None:
        return Choice(saved.name, "an earlier run saved such a space", saved.space.rim)
    if case.keeps_space:
        return Choice(case.space_name, "[output] has save_space = true")
    if case.method.rtol is not None:
        return Choice("fine", "rtol needs it for every solve")
    has_wells = bores_of(case) or case.wells
    if case.mesh.is_two_point and has_wells and not (case.time or case.eigenvalues):
        return Choice("fine", "a space needs it for each well")
    if not case.is_lattice and case.wells and not (case.time or case.eigenvalues):
        return Choice("fine", "a space on an overlay or of a higher degree needs it for each well")
    return _fastest(_work(case), problem, problem.grids.coarse.comm.size)


def _fastest(work: _Work, problem: Problem, ranks: int) -> Choice:
    """The fine solver, samples or open rims. Zero rims are out, since they may be far off."""
    dofmap = problem.function_space.dofmap
    components = dofmap.index_map_bs
    dim = problem.grids.nodes.shape[1]
    pays = space_pays(
        dofmap.index_map.size_global * components,
        dim,
        components,
        solves=work.solves // _SPARSER if core(problem).has_bores else work.solves,
        factorizations=work.factorizations,
        at_once=work.at_once,
        ranks=ranks,
    )
    if not pays:
        return Choice("fine", f"a space would not pay for {work}")
    if not isinstance(core(problem), LatticeProblem):  # its patches have no condensed solver
        return Choice("sampled", f"a space pays for {work}")
    reason = f"a space pays for {work}, and on {ranks} rank{'s' * (ranks > 1)}"
    if open_rims_pay(dim, components, work.solves, work.factorizations, ranks):
        return Choice("patches", f"{reason} open rims cost less than samples", "open")
    return Choice("sampled", f"{reason} samples cost less than open rims")


def _work(case: Case) -> _Work:
    """The solves that a space would take over. The checks of errors are the same without one."""
    in_blocks = 0
    if case.eigenvalues:
        in_blocks += _EIGENVALUE_ROUNDS * block_width(case.eigenvalues.count)
    if case.time is None:
        in_blocks += len(case.well_rows) if case.is_lattice else 0
        single = len({table.name for table in case.source}) or int(not in_blocks)
        return _Work(single + in_blocks, 1, in_blocks > single)

    sizes = np.sort(np.diff(case.time.times(case.varying)))
    single = _STAGES * len(sizes)
    matrices = 1 + int((np.diff(sizes) > _SAME_SIZE * sizes[1:]).sum())
    if case.time.estimate:  # a second run takes half steps
        single *= 3
        matrices *= 2
    return _Work(single + in_blocks, matrices + bool(case.eigenvalues), in_blocks > single)
