"""A case's smallest eigenvalues, each with its error."""

from dolfinx_slgfem.cli.case.inputs import make_data
from dolfinx_slgfem.cli.case.tables.time import Eigenvalues
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["find_eigenvalues"]

_HEAD = ["number", "eigenvalue", "estimated relative error"]


def find_eigenvalues(run: Run, table: Eigenvalues) -> None:
    """Add the values to the summary, and the functions to the solutions. Collective."""
    grids = run.problem.grids
    with located("[eigenvalues]"):
        capacity = make_data(table.capacity, grids)
        values, functions = run.solver.eigenpairs(table.count, capacity=capacity)
    errors = run.solver.eigenvalue_errors(values, functions, capacity=capacity)
    pairs = list(zip(values.tolist(), errors.tolist(), strict=True))
    run.summary["eigenvalues"] = [{"value": v, "estimated_error": error} for v, error in pairs]
    for number, u in enumerate(functions, 1):
        run.solutions[f"eigenfunction {number}"] = u
    rows = [[number, *pair] for number, pair in enumerate(pairs, 1)]
    on_root(grids.coarse.comm, lambda: write_records(run.stage / "eigenvalues.csv", [_HEAD, *rows]))
