"""What the tasks of a case share."""

import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

from dolfinx import fem

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.mesh.facets import Where
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import lasting
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["Run"]


@dataclass(frozen=True, eq=False)
class Run:
    """A case under way. Tasks add to its `summary` and `solutions`, and write to its `stage`."""

    case: Case
    problem: Problem
    space: Space | None
    parts: dict[str, Where]  # for the fluxes, by label
    stage: Path
    summary: Summary
    solutions: dict[str, fem.Function] = field(default_factory=dict)

    @property
    def comm(self) -> MPI.Intracomm:
        """The ranks that share the run."""
        return lasting(self.problem.grids.coarse.comm)

    @property
    def solver(self) -> Problem | Space:
        """What gives responses, time steps and eigenvalues: the space, or else the fine mesh."""
        return self.problem if self.space is None else self.space

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C has ended a task early."""
        return "interrupted" in self.summary

    def skip_checks(self) -> None:
        """Keep the space from trying itself out, for a task that measures its own errors."""
        if self.space is not None:
            core(self.space).skip_checks()

    def each[T](self, items: Iterable[T], label: str) -> Iterator[T]:
        """`items` with a progress bar. Once one is done, Ctrl-C ends the loop. Collective.

        Ranks hear of it at different moments, so it is only noted until they meet here.
        """
        comm = self.comm
        items = list(items)
        heard = []
        usual = signal.getsignal(signal.SIGINT)
        can_listen = _is_main_thread()

        def note(*_: object) -> None:
            heard.append(True)
            signal.signal(signal.SIGINT, usual)
            if comm.rank == 0:
                print("slgfem: saving what is done; Ctrl-C again drops it", file=sys.stderr)

        try:
            for done, item in enumerate(progress(items, label, comm)):
                if comm.allreduce(bool(heard), max):
                    self.summary["interrupted"] = f"after {done} of {len(items)} {label}"
                    return
                if done == 1 and can_listen and usual != signal.SIG_IGN:
                    signal.signal(signal.SIGINT, note)
                yield item
        finally:
            if can_listen:
                signal.signal(signal.SIGINT, usual)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
