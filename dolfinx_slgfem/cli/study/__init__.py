"""Compare methods and their parameters on a case file, in a table and in plots."""

import argparse
from pathlib import Path

from mpi4py import MPI

__all__ = ["add_arguments", "run"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="see docs/study.md")
    parser.add_argument(
        "--method",
        nargs="+",
        type=str.lower,
        choices=("slgfem", "sampled", "slod", "slod-collocation", "lod"),
        default=["slgfem"],
        help="the methods to compare (default: slgfem)",
    )
    for flag, text in {
        "--refine": "cut each coarse edge into N parts, and keep the fine mesh (default: 1)",
        "--oversampling": "the layers of a patch (default: the case's)",
        "--num-modes": "a node's most modes (default: the case's count or tolerance)",
        "--degree": "of the coarse polynomials (default: the case's)",
    }.items():
        parser.add_argument(flag, nargs="+", type=int, metavar="N", help=text)
    parser.add_argument(
        "--error",
        nargs="+",
        type=float,
        metavar="E",
        help="the errors that sampled spaces are to meet (default: the case's)",
    )
    parser.add_argument(
        "--rim",
        nargs="+",
        type=str.lower,
        choices=("zero", "open"),
        help="the kinds of rim of the method slgfem (default: the case's)",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="FOLDER",
        help="where the results go (default: the case's [output] directory, or CASE_results)",
    )


def run(args: argparse.Namespace) -> None:
    """Compute the points that the study's table lacks, and print and plot all."""
    from dolfinx_slgfem.cli.case.schema import read_case

    comm = MPI.COMM_WORLD
    case = read_case(args.case, comm)
    if args.output is not None:
        case = case.writing_to(args.output)

    from dolfinx_slgfem.cli.study.case import Ranges, study_case
    from dolfinx_slgfem.cli.study.report import as_text, save_plots
    from dolfinx_slgfem.io.files import located
    from dolfinx_slgfem.runtime.parallel import on_root

    ranges = Ranges(
        args.method,
        args.refine,
        args.degree,
        args.oversampling,
        args.num_modes,
        args.error,
        args.rim,
    )
    table = case.output.directory / "study.csv"
    with located(args.case):
        results = study_case(case, ranges, table, comm)
    plots = on_root(comm, lambda: save_plots(results, table.parent))
    if comm.rank == 0:
        print(as_text(results, [table, *plots]))
    failed = sum(result.error is None for result in results.values())
    if failed:
        raise RuntimeError(f"{failed} of {len(results)} points failed: their notes say why")
