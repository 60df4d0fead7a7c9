"""Write a commented case file for your own mesh, reservoir deck or image."""

import argparse
import shlex
from pathlib import Path

from mpi4py import MPI

__all__ = ["add_arguments", "run"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        metavar="FILE",
        help="a mesh, deck, image or other field, or a folder of slices (default: a rectangle)",
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("case.toml"),
        metavar="CASE.toml",
        help="the case file to write, which must not exist yet (default: case.toml)",
    )


def run(args: argparse.Namespace) -> None:
    """Look into the file, and write a case for it."""
    from dolfinx_slgfem.runtime.parallel import on_root

    on_root(MPI.COMM_WORLD, lambda: _write(args.file, args.output))


def _write(data: Path | None, case: Path) -> None:
    from dolfinx_slgfem.cli.init.templates import case_text

    if case.exists():
        raise ValueError(f"{case} exists already: choose another name with --output")
    text = case_text(data, case.parent).encode()
    case.parent.mkdir(parents=True, exist_ok=True)
    with case.open("xb") as file:
        file.write(text)
    print(f"Wrote {case}. Put in your own values, and run: slgfem solve {shlex.quote(str(case))}")
