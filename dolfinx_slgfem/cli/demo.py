"""Time a job of many solves with and without a space, and write a picture and a ParaView file."""

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from dolfinx_slgfem.runtime.faces import core

if TYPE_CHECKING:
    from dolfinx_slgfem.public.problem import Problem
    from dolfinx_slgfem.public.space import Space
    from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["add_arguments", "demo_space", "run"]

_CELLS = 16
_SUBDIVISIONS = 16
_MODES = 20
_SOURCES = 400
_SENSORS_A_SIDE = 20
_FINE_RTOL = 1e-6  # one back-substitution meets it, so the fine solver does no extra work


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("results"),
        metavar="FOLDER",
        help="where demo.png and demo.vtu go (default: results)",
    )
    parser.add_argument(
        "--rim",
        type=str.lower,
        choices=("zero", "open"),
        default="zero",
        help="the patches' kind of rim (default: zero, as in the paper)",
    )


def demo_space(comm: MPI.Intracomm = MPI.COMM_WORLD, rim: str = "zero") -> "Space":
    """The space of the paper's random coefficient, with one fine cell for each of its values."""
    return _build(_problem(comm, _CELLS, _SUBDIVISIONS), rim)


def run(args: argparse.Namespace) -> None:
    """Do the job both ways, compare them, and write the solution for f = 1."""
    from dolfinx_slgfem.io.results import staged, write_results

    comm = MPI.COMM_WORLD
    side = _CELLS * _SUBDIVISIONS
    with staged(args.output, comm) as stage:
        _say("Loading and compiling, which takes longest on the first run ... ", end="")
        seconds, _ = _timed(
            lambda: _race(_problem(comm, 6, _SUBDIVISIONS), args.rim, 2, lambda *_: None)
        )
        _say(f"{seconds:.1f} s\n")
        _say(f"The medium: -div(A grad u) = f on {side} x {side} cells, A random from 1 to 100.")
        _say(f"The job: {_SOURCES} random sources f, each read at {_SENSORS_A_SIDE**2} sensors.\n")
        _row("", "set-up", "the job", "in all")
        problem = _problem(comm, _CELLS, _SUBDIVISIONS)
        space, ours, theirs, error = _race(problem, args.rim, _SOURCES, _show)
        u = space.solve(1.0)
        fine = problem.solve_fine(1.0)
        _say("")
        _row("fine unknowns", problem.function_space.dofmap.index_map.size_global)
        _row("unknowns in the space", space.dimension, note=f"with {space.rim} rims")
        _row("largest error at a sensor", f"{error:.1e}", note="of the largest reading")
        _row("relative energy error", f"{problem.relative_error(u, fine):.1e}", note="for f = 1")
        _say(f"\n{_verdict(ours, theirs)}")
        whole = _each(lambda: space.solve(1.0))
        plain = _each(lambda: problem.solve_fine(1.0, rtol=_FINE_RTOL))
        _say(f"A whole solution takes {whole} in the space, and {plain} on the fine mesh.")

        from dolfinx_slgfem.view import save_picture

        functions = {"u": u, "u_fine": fine, "coefficient": problem.coefficient}
        write_results(stage / "demo.vtu", functions)
        save_picture(stage / "demo.png", space, u)
    _say(f"\nWrote {args.output / 'demo.png'}, and {args.output / 'demo.vtu'} for ParaView.")
    _say("To explore the basis functions: slgfem view (in a clone: make view)")
    _say("To start on your own mesh, deck or image: slgfem init FILE")


@dataclass(frozen=True)
class _Cost:
    """The seconds of one way to do the job."""

    set_up: float  # up to a first solution
    job: float


def _problem(comm: MPI.Intracomm, cells: int, subdivisions: int) -> "Problem":
    from dolfinx import mesh

    import dolfinx_slgfem as slg
    from dolfinx_slgfem.problem.paper import random_coefficient

    side = cells * subdivisions
    field = slg.GridField(random_coefficient().values[:side, :side], [(0, 1), (0, 1)])
    coarse = mesh.create_unit_square(comm, cells, cells, mesh.CellType.quadrilateral)
    return slg.Problem(slg.TwoLevelMesh(coarse, subdivisions), field)


def _build(problem: "Problem", rim: Any) -> "Space":
    from dolfinx_slgfem.public.building import build_space

    return build_space(problem, num_modes=_MODES, rim=rim)


def _race(
    problem: "Problem", rim: str, count: int, show: Callable[[str, _Cost], None]
) -> tuple["Space", _Cost, _Cost, float]:
    """The space, its cost for `count` sources, the fine solver's, and the readings' error."""
    import numpy as np
    from dolfinx import fem

    from dolfinx_slgfem.problem.accuracy import FineSystem
    from dolfinx_slgfem.public.problem import Problem

    cells = math.isqrt(len(problem.grids.nodes)) - 1
    patterns = np.random.default_rng(0).random((count, cells, cells))  # a value a coarse cell

    def values_at(points: "Floats") -> "Floats":
        ix, iy = (cells * points[:, :2]).astype(int).T
        return patterns[:, ix, iy]

    Q = fem.functionspace(problem.grids.coarse, ("DG", 0))
    sources = [fem.Function(Q) for _ in range(count)]
    for f, values in zip(sources, values_at(Q.tabulate_dof_coordinates()), strict=True):
        f.x.array[:] = values
    ticks = (np.arange(_SENSORS_A_SIDE) + 0.5) / _SENSORS_A_SIDE
    sensors = np.array([(x, y) for x in ticks for y in ticks])

    def set_up() -> "Space":
        space = _build(problem, rim)
        space.solve(1.0)
        return space

    first, space = _timed(set_up)
    rest, readings = _timed(lambda: space.responses(sources, sensors))
    ours = _Cost(first, rest)
    show("in a space", ours)

    # The fine solver shares no work with the space, and gets its loads and readings cheaply.
    plain = Problem(problem.grids, problem.coefficient)
    first, _ = _timed(lambda: plain.solve_fine(1.0, rtol=_FINE_RTOL))
    fine = core(plain)
    coarse = fine.layout.coarse
    probes = fine.probes(sensors)

    def read(values: "Floats") -> "Floats":
        system = FineSystem(fine.operator, fine.data, fine.loads.of_cells(values))
        return probes.read(system.solve(_FINE_RTOL).vector)

    centres = coarse.corners.mean(axis=1)
    rest, exact = _timed(lambda: np.array([read(v) for v in values_at(centres)]))
    theirs = _Cost(first, rest)
    show("on the fine mesh, one by one", theirs)
    return space, ours, theirs, float(np.abs(readings - exact).max() / np.abs(exact).max())


def _verdict(ours: _Cost, theirs: _Cost) -> str:
    saved = (theirs.job - ours.job) / _SOURCES
    if saved <= 0:
        return "There is no break-even here: the fine solver was faster for each source."
    sources = max(1, math.ceil((ours.set_up - theirs.set_up) / saved))
    return f"The break-even is at about {sources} sources. For fewer, take the fine solver."


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _each(work: Callable[[], Any]) -> str:
    return f"{1e3 * min(_timed(work)[0] for _ in range(5)):.0f} ms"


def _show(label: str, cost: _Cost) -> None:
    _row(label, *(f"{s:.2f} s" for s in (cost.set_up, cost.job, cost.set_up + cost.job)))


def _row(label: str, *values: object, note: str = "") -> None:
    _say(f"{label:<30}{''.join(f'{value:>10}' for value in values)}  {note}".rstrip())


def _say(text: str, end: str = "\n") -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, end=end, flush=True)
