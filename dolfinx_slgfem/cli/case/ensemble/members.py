"""The members of an ensemble as problems, and others like them on which a space is trained."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from dolfinx_slgfem.cli.case.ensemble.gaussian import GaussianField
from dolfinx_slgfem.cli.case.model import problem_on
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tables.ensemble import Ensemble
from dolfinx_slgfem.effective.cells import fine_cells
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.problem.data.coefficients import ByCell
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root, together

__all__ = ["Members", "members_of"]

_STREAM = 0x656E73  # keeps the members' random numbers apart from the training's, at equal seeds


class Members(ABC):
    """The members are numbered from 1. Making a problem is collective."""

    checked: set[int]  # those to solve on the fine mesh too, none of which trains a space
    names: list[str]  # of their files, if they have any
    trained: set[int]  # those that `draw` has given so far
    has_repeated: bool = False  # whether it has given one twice

    @abstractmethod
    def problem(self, number: int) -> Problem:
        """That of a member."""

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Problem:
        """A problem to train a space on."""


def members_of(case: Case, table: Ensemble, problem: Problem) -> Members:
    """Those of a case, whose own `problem` gives the meshes. Collective."""
    with located("[ensemble]"):
        if table.files is None:
            return _LogNormal(case, table, problem)
        return _Files(case, table.files, table.checks, problem)


class _LogNormal(Members):
    """The case's medium times exp(σ g), with a Gaussian field g."""

    def __init__(self, case: Case, table: Ensemble, problem: Problem) -> None:
        self._case = case
        self._table = table
        self._grids = problem.grids
        self._medium = core(problem).coefficient()
        self.names = []
        self.trained = set()
        self.checked = set(range(1, min(table.checks, table.size) + 1))
        layout = core(problem).layout
        d = layout.dim
        if np.size(table.length) not in (1, d):
            raise ValueError(f"length has {np.size(table.length)} entries, and the mesh is {d}D")
        lengths = np.full(d, table.length, dtype=float)
        box = layout.box
        x = fine_cells(problem.grids).midpoints().reshape(-1, d)
        with together(layout.comm):
            self._field = GaussianField(box, lengths, x)
        if (np.ptp(box, axis=0) / lengths).prod() > layout.comm.allreduce(len(x)):
            warn(
                "[ensemble] length is shorter than the fine cells, which see only noise: raise it, "
                "or take a finer mesh"
            )

    def problem(self, number: int) -> Problem:
        seed = np.random.SeedSequence(self._table.seed or 0, spawn_key=(_STREAM, number))
        return self.draw(np.random.default_rng(seed))

    def draw(self, random: np.random.Generator) -> Problem:
        logarithms = self._table.sigma * self._field.draw(random)  # type: ignore[operator]
        factors = np.exp(logarithms).reshape(self._medium.shape[:2])
        medium = np.einsum("ck,ck...->ck...", factors, self._medium)
        return problem_on(self._case, self._grids, ByCell(medium))


class _Files(Members):
    """The case, with each of `paths` in place of its medium's file."""

    def __init__(self, case: Case, paths: list[Path], checks: int, problem: Problem) -> None:
        self._case = case
        self._paths = paths
        self._grids = problem.grids
        self.names = [str(path) for path in paths]
        self.trained = set()
        # The case's own medium gives a space its boundary values, so it would flatter a check.
        others = on_root(core(problem).layout.comm, self._others)
        count = max(1, min(checks, len(others) // 2))
        self.checked = {others[k * len(others) // count] for k in range(count)}
        self._unchecked = sorted(set(range(1, len(paths) + 1)) - self.checked)
        self._waiting: list[int] = []

    def problem(self, number: int) -> Problem:
        path = self._paths[number - 1]
        return problem_on(self._case.with_medium_file(path), self._grids)

    def draw(self, random: np.random.Generator) -> Problem:
        """No file comes twice before all have come, so that a space is tested on new ones."""
        if not self._waiting:
            self.has_repeated = bool(self.trained)
            self._waiting = random.permutation(self._unchecked).tolist()
        number = self._waiting.pop()
        self.trained.add(number)
        return self.problem(number)

    def _others(self) -> list[int]:
        """The members whose file is not the case's own."""
        own = self._case.medium.file
        assert own is not None
        return [k for k, path in enumerate(self._paths, 1) if not path.samefile(own)]
