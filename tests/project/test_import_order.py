"""The wheel of DOLFINx finds its MPI library only after mpi4py has loaded it. Other builds do not
show that, so these tests read the programs that users run or copy."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
NEEDS_MPI = re.compile(r"^(from|import) (dolfinx|petsc4py)\b", re.MULTILINE)
LOADS_MPI = re.compile(r"^(from mpi4py import MPI|import mpi4py\.MPI)\b", re.MULTILINE)


def fails_on_the_wheel(program):
    needs = NEEDS_MPI.search(program)
    return needs is not None and not LOADS_MPI.search(program, 0, needs.start())


def test_the_demos_import_mpi4py_before_dolfinx():
    demos = sorted((ROOT / "demos").rglob("*.py"))
    assert demos
    assert [path for path in demos if fails_on_the_wheel(path.read_text())] == []


def test_the_pages_of_the_manual_import_mpi4py_before_dolfinx():
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    assert [path for path in pages if fails_on_the_wheel(path.read_text())] == []
