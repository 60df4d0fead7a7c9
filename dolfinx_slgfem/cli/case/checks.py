"""The faults of a case that show only on its mesh, met before the long work."""

from typing import Any

from dolfinx import fem

from dolfinx_slgfem.cli.case.conditions import check_conditions, make_conditions, make_part
from dolfinx_slgfem.cli.case.decks import check_units
from dolfinx_slgfem.cli.case.inputs import make_data
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.sources import make_well, varying_sources
from dolfinx_slgfem.cli.case.tasks.fields import check_names
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.results import staged
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.problem.data.coefficients import scalar_values
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import core

__all__ = ["check_case"]


def check_case(case: Case, problem: Problem, sources: dict[str, Any]) -> dict[str, Where]:
    """Raise at the first fault, or return the parts for the fluxes, by label. Collective."""
    zero, grids, output = fem.Function(problem.function_space), problem.grids, case.output
    fine = core(problem)
    with located("[output] probes"):
        problem.probe(zero, output.probes)
    own = [table.where for table in case.boundary or []]
    check_conditions(case, problem)
    with located("[output] fluxes"):
        wanted = own if output.fluxes is None else output.fluxes
        parts = {str(where): make_part(where, grids) for where in wanted}
        for part in parts.values():
            fine.data.boundary.surface.select(part)
    if case.wants_conductivity:
        with located("[output] effective_conductivity needs a box"):
            for axis in "xyz"[: grids.nodes.shape[1]]:
                make_part(f"{axis}min", grids), make_part(f"{axis}max", grids)
    check_units(case, grids.nodes.shape[1])
    check_names(case, list(sources))
    _check_wells(case, problem)
    for name, source in sources.items():
        place = f"[[source]] {name!r}" if case.source else "[wells]" if source else "[[boundary]]"
        with located(place):
            # In time, what a closed domain gains is stored.
            fine.loads.assemble(source) if case.time else fine.load(source, fine.data)
    _check_time(case, problem)
    with staged(output.directory, grids.coarse.comm):  # fails if nothing can be written there
        return parts


def _check_wells(case: Case, problem: Problem) -> None:
    wells, d = case.well_rows, problem.grids.nodes.shape[1]
    if wells and len(wells[0].start) != d:
        remedy = "add the column z, and z2 for a well along a line" if d == 3 else "leave out z"
        raise ValueError(f"[wells]: the mesh is {d}D: {remedy}")
    try:
        core(problem).loads.assemble([make_well(well, 1.0) for well in wells])
    except ValueError:
        for well in wells:  # only to name the one
            with located(f"[wells] {well.name!r}"):
                core(problem).loads.assemble(make_well(well, 1.0))
        raise


def _check_time(case: Case, problem: Problem) -> None:
    grids, active = problem.grids, core(problem).operator.medium.active
    if case.time:
        varying_sources(case, problem)
        make_conditions(case, grids, varying=True)
        with located("[time] initial"):
            scalar_values(core(grids).layout, "it", make_data(case.time.initial, grids), active)
    for name, table in (("time", case.time), ("eigenvalues", case.eigenvalues)):
        if table is not None:
            with located(f"[{name}] capacity"):
                scalar_values(core(grids).layout, "it", make_data(table.capacity, grids), active)
