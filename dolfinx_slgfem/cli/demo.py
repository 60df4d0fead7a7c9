"""Solve the paper's problem on 256 x 256 cells, and write a picture and a file for ParaView."""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

if TYPE_CHECKING:
    from dolfinx_slgfem.space.space import Space

__all__ = ["add_arguments", "demo_space", "run"]

_CELLS, _SUBDIVISIONS, _OVERSAMPLING, _MODES = 16, 16, 2, 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("results"),
        metavar="FOLDER",
        help="where demo.png and demo.vtu go (default: results)",
    )


def demo_space(comm: MPI.Intracomm = MPI.COMM_WORLD) -> "Space":
    """The space of the paper's random coefficient, with one fine cell for each of its values."""
    from dolfinx import mesh

    import dolfinx_slgfem as slg
    from dolfinx_slgfem.problem.paper import random_coefficient

    coarse = mesh.create_unit_square(comm, _CELLS, _CELLS, mesh.CellType.quadrilateral)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, _SUBDIVISIONS), random_coefficient())
    return slg.build_space(problem, oversampling=_OVERSAMPLING, num_modes=_MODES)


def run(args: argparse.Namespace) -> None:
    """Build the space, solve for f = 1, and compare with the fine solution."""
    from dolfinx_slgfem.io.results import staged, write_results

    comm, side = MPI.COMM_WORLD, _CELLS * _SUBDIVISIONS
    with staged(args.output, comm) as stage:
        _say("-div(A grad u) = 1 on the unit square, with A random between 1 and 100")
        _say(f"{side} x {side} fine cells in {_CELLS} x {_CELLS} coarse cells, ", end="")
        _say(f"oversampling {_OVERSAMPLING}, {_MODES} modes a node\n")
        with _timed("build the space (once)"):
            space = demo_space(comm)
        problem = space.problem
        with _timed("first solve in the space"):
            u = space.solve(1.0)
        with _timed("each further solve"):
            space.solve(2.0)
        with _timed("fine solve, to compare"):
            fine = problem.solve_fine(1.0)
        _row("fine unknowns", problem.function_space.dofmap.index_map.size_global)
        _row("unknowns in the space", space.dimension)
        _row("relative energy error", f"{problem.relative_error(u, fine):.2e}")

        from dolfinx_slgfem.view import save_picture

        functions = {"u": u, "u_fine": fine, "coefficient": problem.coefficient}
        write_results(stage / "demo.vtu", functions)
        save_picture(stage / "demo.png", space, u)
    _say(f"\nWrote {args.output / 'demo.png'}, and {args.output / 'demo.vtu'} for ParaView.")
    _say("To explore the basis functions: slgfem view (in a clone: make view)")


def _say(text: str, end: str = "\n") -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, end=end, flush=True)


def _row(label: str, value: object) -> None:
    _say(f"{label:<26}{value:>10}")


@contextmanager
def _timed(label: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    _row(label, f"{time.perf_counter() - start:.3f} s")
