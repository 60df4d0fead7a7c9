"""Solve the problem in a case file, and write a picture and a file for ParaView."""

import argparse
from pathlib import Path

from mpi4py import MPI

__all__ = ["add_arguments", "run"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("case", type=Path, metavar="CASE.toml", help="see docs/reference/case-file.md")
    add(
        "--output",
        type=Path,
        metavar="FOLDER",
        help="where the results go (default: the case's [output] directory, or CASE_results)",
    )
    add(
        "--compare-fine",
        action="store_true",
        help="also solve on the fine mesh, for the true error",
    )
    add("--json", action="store_true", help="print the summary as JSON")


def run(args: argparse.Namespace) -> None:
    """Solve the case, and print its summary."""
    from dolfinx_slgfem.cli.case.schema import read_case

    comm = MPI.COMM_WORLD
    case = read_case(args.case, comm)
    if args.output is not None:
        case = case.writing_to(args.output)

    from dolfinx_slgfem.cli.case.report import as_json, as_text
    from dolfinx_slgfem.cli.case.workflow import solve_case
    from dolfinx_slgfem.io.files import located

    with located(args.case):
        summary = solve_case(case, comm, compare_fine=args.compare_fine)
    if comm.rank == 0:
        print(as_json(summary) if args.json else as_text(summary), flush=True)
    if "interrupted" in summary:
        raise KeyboardInterrupt
