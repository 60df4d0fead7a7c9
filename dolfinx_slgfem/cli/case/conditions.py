"""A case's boundary conditions and parts, as the library takes them."""

import re
from typing import Any

from dolfinx_slgfem.cli.case.held_parts import check_held_part, lies_on_voids
from dolfinx_slgfem.cli.case.inputs import expression_on, make_value, tag_key
from dolfinx_slgfem.cli.case.no_flow import crop_advice
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tables.schedule import terms_of, value_at, varies
from dolfinx_slgfem.cli.case.tables.source import Boundary
from dolfinx_slgfem.effective.cells import fine_cells, surface_of
from dolfinx_slgfem.effective.conductivity import has_own_sides
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.mesh.facets import Where
from dolfinx_slgfem.mesh.pins import corners_of
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.conditions import Condition, Dirichlet, Neumann, Periodic, Robin
from dolfinx_slgfem.problem.pressure import Pressure
from dolfinx_slgfem.problem.sources import Varying
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.names import spelled_as
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["check_conditions", "make_conditions", "make_part"]

_SIDE = re.compile("[xyz]m(in|ax)")


def make_conditions(case: Case, grids: TwoLevelMesh, *, varying: bool = False) -> Any:
    """The boundary conditions, with the values at the start unless `varying`. Collective."""
    _check_sides(case, grids)
    conditions: list[Condition] = []
    for number, table in enumerate(case.boundary or [], 1):
        with located(f"[[boundary]] {number}"):
            if table.periodic is not None:
                conditions.append(Periodic(*(make_part(part, grids) for part in table.parts)))
                continue
            if isinstance(table.value, list) and not case.elasticity:
                raise ValueError("its value is a scalar, not a list")
            if varying and varies(table.value):
                terms = [(make_value(part, grids), f) for part, f in terms_of(table.value)]
                value = [Varying(part, factor) if factor else part for part, factor in terms]
            else:
                value = make_value(value_at(table.value, case.start), grids)
            conditions.append(_condition(table, value, grids, bool(case.elasticity)))
    return None if case.boundary is None and case.deck is None else conditions


def check_conditions(case: Case, problem: Problem) -> None:
    """Refuse or warn of Dirichlet parts that do not hold what they seem to. Collective."""
    surface = surface_of(problem.grids)
    fine = core(problem)
    for number, table in enumerate(case.boundary or [], 1):
        if table.dirichlet is None:
            continue
        part = _part(table.where, problem.grids)
        if case.elasticity and corners_of(fine.data.surface, part) is not None:
            pins = fine.select(part) & fine.data.boundary.dirichlet
            if not fine.layout.comm.allreduce(bool(pins.any()), max):
                warn(f"[[boundary]] {number} holds nothing: {table.where!r} lies in a void")
            continue
        if callable(part) and table.where.strip().lower() != "all":
            with located(f"[[boundary]] {number}"):
                check_held_part(surface, part)
        if fine.has_voids and lies_on_voids(surface, part, fine.active):
            warn(
                f"[[boundary]] {number} holds nothing, and nothing flows through it: all cells at "
                f"{table.where!r} are inactive or 0{crop_advice(case)}"
            )


def _check_sides(case: Case, grids: TwoLevelMesh) -> None:
    """Elements of a higher degree, and periodic problems, know only the bounding box's sides."""
    if (case.mesh.element_degree == 1 and not case.is_periodic) or not has_own_sides(grids):
        return
    parts = [table.where for table in case.boundary or []] + (case.output.fluxes or [])
    if case.is_periodic and any(_SIDE.fullmatch(str(p).strip().lower()) for p in parts):
        raise ValueError(
            "[[boundary]] periodic does not go with the sides of a grid that does not follow the "
            "axes: name the parts by conditions on x, y and z"
        )
    if case.mesh.element_degree == 1:
        return
    if case.wants_conductivity or any(_SIDE.fullmatch(str(p).strip().lower()) for p in parts):
        raise ValueError(
            "[mesh] element_degree does not go with the sides of a grid that does not follow the "
            "axes, nor with its effective conductivity: leave it out, and take a finer mesh"
        )


def _condition(table: Boundary, value: Any, grids: TwoLevelMesh, is_solid: bool) -> Condition:
    where = make_part(table.where, grids, points=is_solid and table.dirichlet is not None)
    if table.pressure is not None:
        return Pressure(where, value)
    if table.robin is not None:
        return Robin(where, make_value(table.robin.alpha, grids), value)
    if table.dirichlet is None:
        return Neumann(where, value)
    return Dirichlet(where, value, components=table.components)


def make_part(where: int | str, grids: TwoLevelMesh, *, points: bool = False) -> Where:
    """The facets that a case names. Collective; an error if none, unless `points` will do."""
    part = _part(where, grids)
    if not (points and callable(part)):
        surface_of(grids).find(part)
    return part


def _part(where: int | str, grids: TwoLevelMesh) -> Where:
    tags = fine_cells(grids).tag_table
    names = [name for name, (d, _) in tags.names.items() if d == tags.dim - 1]
    if isinstance(where, int):
        return where
    word = where.strip().lower()
    name = spelled_as(where, names)
    # A set of all nodes is often called ALL, and makes no facets.
    if name is not None and (word != "all" or tags.names[name][1] != ()):
        return name
    if word != "all" and not re.search("[<>=]", word):
        return word if _SIDE.fullmatch(word) else tag_key(where)
    condition = expression_on("1" if word == "all" else where, grids)

    def holds(x: Floats) -> Mask:
        return condition(x) != 0

    holds.__name__ = repr(where)
    return holds
