"""The faults of a case that show only on its mesh, met before the long work."""

from typing import Any

from dolfinx_slgfem.cli.case.conditions import check_conditions, make_conditions, make_part
from dolfinx_slgfem.cli.case.decks import check_units
from dolfinx_slgfem.cli.case.inputs import make_data
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.sources import make_well, varying_sources
from dolfinx_slgfem.cli.case.tasks.fields import check_names
from dolfinx_slgfem.effective.cells import fine_cells
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.results import staged
from dolfinx_slgfem.mesh.facets import Where
from dolfinx_slgfem.problem.data.coefficients import scalar_values
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import core

__all__ = ["check_case"]


def check_case(case: Case, problem: Problem, sources: dict[str, Any]) -> dict[str, Where]:
    """Raise at the first fault, or return the parts for the fluxes, by label. Collective."""
    grids = problem.grids
    output = case.output
    fine = core(problem)
    with located("[output] probes"):
        fine.probes(output.probes)
    own = [part for table in case.boundary or [] for part in table.parts]
    is_solid = case.elasticity is not None
    check_conditions(case, problem)
    with located("[output] fluxes"):
        wanted = own if output.fluxes is None else output.fluxes
        parts = {str(where): make_part(where, grids, points=is_solid) for where in wanted}
        for part in parts.values():
            fine.select(part)
    if case.wants_conductivity and not case.mesh.is_two_point:
        with located("[output] effective_conductivity needs a box"):
            for axis in "xyz"[: grids.nodes.shape[1]]:
                make_part(f"{axis}min", grids)
                make_part(f"{axis}max", grids)
    check_units(case, grids.nodes.shape[1])
    check_names(case, list(sources))
    _check_wells(case, fine)
    for name, source in sources.items():
        place = f"[[source]] {name!r}" if case.source else "[wells]" if source else "[[boundary]]"
        with located("[deck]" if case.deck and not case.source else place):
            if case.time:  # what a closed domain gains is then stored
                fine.assemble(source)
            else:
                _check_balance(fine.posed(source), source)
    _check_time(case, problem, fine)
    with staged(output.directory, grids.coarse.comm):  # fails if nothing can be written there
        return parts


def _check_balance(fine: Discretization, source: Any) -> None:
    if fine.has_bores:
        fine.assemble(source)  # whose faults have other remedies
    try:
        fine.load(source, fine.data)
    except ValueError as error:
        if not fine.has_bores:
            raise
        raise ValueError(f"{error}. Hold a well there at a pressure, or add [time]") from error


def _check_wells(case: Case, fine: Discretization) -> None:
    wells = case.well_rows
    d = fine.layout.dim
    if wells and len(wells[0].start) != d:
        remedy = "add the column z, and z2 for a well along a line" if d == 3 else "leave out z"
        raise ValueError(f"[wells]: the mesh is {d}D: {remedy}")
    try:
        fine.assemble([make_well(well, 1.0) for well in wells])
    except ValueError:
        for well in wells:  # only to name the one
            with located(f"[wells] {well.name!r}"):
                fine.assemble(make_well(well, 1.0))
        raise


def _check_time(case: Case, problem: Problem, fine: Discretization) -> None:
    grids = problem.grids
    layout = fine_cells(grids)
    active = fine.active.reshape(layout.cell_shape)
    if case.time:
        varying_sources(case, problem)
        make_conditions(case, grids, varying=True)
        with located("[time] initial"):
            scalar_values(layout, "it", make_data(case.time.initial, grids), active)
    for name, table in (("time", case.time), ("eigenvalues", case.eigenvalues)):
        if table is not None:
            with located(f"[{name}] capacity"):
                scalar_values(layout, "it", make_data(table.capacity, grids), active)
