"""What the studies in this folder share: their size, their problems, and the paper's points."""

import argparse
import csv
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.study.plots import draw_curves
from dolfinx_slgfem.cli.study.sweep import sweep
from dolfinx_slgfem.cli.study.table import Point, Results
from dolfinx_slgfem.problem import paper
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = [
    "FOLDER",
    "PaperPoint",
    "by_size",
    "compare",
    "make_problem",
    "measure",
    "paper_points",
    "say",
    "show",
    "write_rows",
]

COMM = MPI.COMM_WORLD
_IN_NOTEBOOK = "ipykernel" in sys.modules

_parser = argparse.ArgumentParser(description="See docs/paper.md.")
_sizes = _parser.add_mutually_exclusive_group()
for _name, _text in {"full": "the paper's size", "tiny": "seconds, to try the scripts"}.items():
    _sizes.add_argument(f"--{_name}", dest="size", action="store_const", const=_name, help=_text)
_parser.add_argument("--output", type=Path, metavar="FOLDER", help="default: results/paper/SIZE")
_args = _parser.parse_args([] if _IN_NOTEBOOK else None)

SIZE: str = _args.size or "quick"
FOLDER: Path = _args.output or Path("results/paper", SIZE)


def by_size[T](*, tiny: T, quick: T, full: T) -> T:
    """The value for the size that the command line asks for."""
    return {"tiny": tiny, "quick": quick, "full": full}[SIZE]


@dataclass(frozen=True)
class PaperPoint:
    """A point of one of the paper's figures, and ours that stands for it at this size."""

    experiment: int
    point: Point
    error: float  # the paper's


def paper_points(*experiments: int) -> list[PaperPoint]:
    """The points of these experiments, as far as this size has them."""
    fine, layers = by_size(tiny=(48, 2), quick=(256, 3), full=(1024, 4))
    lines = Path(__file__).with_name("paper.csv").read_text().splitlines()
    points = []
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        number, cells, degree, oversampling = (
            int(row[key]) for key in ("experiment", "cells", "degree", "oversampling")
        )
        ours = min(cells, by_size(tiny=8, quick=16 if degree else 32, full=32))
        # A study in H leaves out the meshes that are too fine; the others take a coarser one.
        if number in experiments and oversampling <= layers and (ours == cells or number in (1, 3)):
            case, modes = f"{row['coefficient']} quadrilateral {fine}", row["num_modes"]
            space: Any = row["method"], degree, oversampling, int(modes) if modes else None
            point = Point(case, fine // ours, row["source"], *space)
            points.append(PaperPoint(number, point, float(row["error"])))
    return points


def make_problem(coefficient: str, cell_type: str, fine: int, cells: int) -> slg.Problem:
    """The unit square or cube with `fine` and `cells` cells a side, and u = 0 on its boundary.

    Where the paper's random field does not fit, one like it is constant on 2 fine cells a side.
    """
    kind = mesh.CellType[cell_type]
    d = mesh.cell_dim(kind)
    create = mesh.create_unit_square if d == 2 else mesh.create_unit_cube
    coarse = create(COMM, *[cells] * d, kind)
    if contrast := coefficient.partition("channels-")[2]:
        field = paper.channel_coefficient(float(contrast), cells=fine)
    elif d == 2 and fine >= 256:
        field = paper.random_coefficient()
    else:
        values = np.random.RandomState(0).uniform(1, 100, [fine // 2] * d)
        field = slg.GridField(values, [(0, 1)] * d)
    return slg.Problem(slg.TwoLevelMesh(coarse, fine // cells), field)


def measure(points: Iterable[Point]) -> Results:
    """The results of points whose case is "COEFFICIENT CELL_TYPE FINE_CELLS_A_SIDE".

    All studies keep them in one table, so that none is computed twice.
    """

    def model(point: Point) -> tuple[slg.Problem, dict[str, Any]]:
        coefficient, cell_type, fine = point.case.split()
        problem = make_problem(coefficient, cell_type, int(fine), int(fine) // point.subdivisions)
        return problem, {"one": 1.0, "f1": paper.f1}

    results = sweep(points, model, FOLDER / "study.csv", COMM)
    if failures := {result.note for result in results.values() if result.error is None}:
        raise RuntimeError("; ".join(failures))
    return results


def compare(name: str, panels: dict[str, list[PaperPoint]], against: str) -> None:
    """Measure the points of each panel, and plot their errors with the paper's as rings."""
    results = measure(entry.point for entries in panels.values() for entry in entries)
    figure, rows = plt.subplots(len(panels), figsize=(8, 4 * len(panels)), layout="constrained")
    for axes, (title, entries) in zip(np.atleast_1d(rows), panels.items(), strict=True):
        theirs = {entry.point: entry.error for entry in entries}
        draw_curves(axes, {point: results[point] for point in theirs}, against, theirs)
        axes.set_title(title)
    fine = next(iter(results)).case.split()[-1]
    figure.suptitle(f"Lines: ours, on {fine}² fine cells. Rings: the paper's, on 1024².")
    show(name, figure)


def show(name: str, figure: Figure) -> None:
    """Show a figure in a notebook; from a script, write it to a file."""
    if _IN_NOTEBOOK:
        plt.show()
        return
    on_root(COMM, lambda: FOLDER.mkdir(parents=True, exist_ok=True))
    on_root(COMM, lambda: figure.savefig(FOLDER / f"{name}.png", dpi=100))
    plt.close(figure)
    say(f"wrote {FOLDER / name}.png")


def write_rows(name: str, rows: list[dict[str, Any]]) -> None:
    """Write a table as a CSV file."""

    def write() -> None:
        FOLDER.mkdir(parents=True, exist_ok=True)
        with (FOLDER / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)

    on_root(COMM, write)
    say(f"wrote {FOLDER / name}.csv")


def say(text: str) -> None:
    """Print once, however many ranks there are."""
    if COMM.rank == 0:
        print(text, flush=True)
