"""A case's smallest eigenvalues, each with its error."""

from dolfinx_slgfem.cli.case.inputs import make_data
from dolfinx_slgfem.cli.case.report import better_space
from dolfinx_slgfem.cli.case.tables.time import Eigenvalues
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, FineSystem
from dolfinx_slgfem.problem.data.coefficients import scalar_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["find_eigenvalues"]

_ZERO = 1e-9  # of the largest


def find_eigenvalues(run: Run, table: Eigenvalues) -> None:
    """Add the values to the summary, and the functions to the solutions. Collective."""
    problem, fine = run.problem, core(run.problem)
    layout, operator = fine.layout, fine.operator
    if run.space is not None:
        core(run.space).skip_checks()
    with located("[eigenvalues]"):
        capacity = make_data(table.capacity, problem.grids)
        values, functions = run.solver.eigenpairs(table.count, capacity=capacity)
    weights = scalar_values(layout.scalar, "capacity", capacity, operator.medium.active)
    weight, found = cellwise(layout.fine, (), weights), []
    for k in run.each(range(len(values)), "eigenvalues"):
        error, u = 0.0, functions[k]
        if values[k] > _ZERO * values[-1] or not fine.kernel:
            # Its relative error is the square of u's as the solution for its own source.
            load = fine.kernel.balanced(values[k] * fine.loads.assemble(weight * u)[0])
            system = FineSystem(operator, fine.data.without_values(), load)
            error = operator.energy(system.error(u.x.array)[0]) / problem.energy(u)
        found.append({"value": float(values[k]), "estimated_error": float(error)})
        run.solutions[f"eigenfunction {k + 1}"] = u
    run.summary["eigenvalues"] = found
    rows = [[k, *entry.values()] for k, entry in enumerate(found, 1)]
    head = ["number", "eigenvalue", "estimated relative error"]
    on_root(layout.comm, lambda: write_records(run.stage / "eigenvalues.csv", [head, *rows]))
    if (worst := max(entry["estimated_error"] for entry in found)) > LARGE_ERROR:
        warn(
            f"the eigenvalues have estimated errors of up to {worst:.1e}: lower count, or in "
            f"[method], {better_space(run.summary, run.case.method)}"
        )
