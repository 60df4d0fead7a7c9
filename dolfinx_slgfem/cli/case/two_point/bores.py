"""A case's wells that have a radius, from its sources, its table and its deck."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.two_point.well import Well

__all__ = ["CaseWell", "bores_of", "check_bores", "distinct", "training_wells"]


@dataclass(frozen=True, eq=False)
class CaseWell:
    """A bore, and what the case holds it at. One without a `control` only observes."""

    label: str  # in the results
    place: str  # in messages
    solve: str  # the name of the solution whose source it is
    bore: Well  # without a control
    rate: Any  # each a `Value` or None
    pressure: Any
    thickness: float  # for which the rate counts
    factor: Any = None

    @property
    def key(self) -> str:
        return "rate" if self.pressure is None else "pressure"

    @property
    def control(self) -> Any:
        return self.rate if self.pressure is None else self.pressure

    def held_at(self, value: float) -> Well:
        """The library's well, with this number for its control."""
        if self.pressure is None:
            return replace(self.bore, rate=value / self.thickness)
        return replace(self.bore, pressure=value)


def bores_of(case: Case, solve: str | None = None) -> list[CaseWell]:
    """All of them, or those that are read in the solution called `solve`."""
    wells = _bores(case) if case.mesh.is_two_point else ()
    return [well for well in wells if solve in (None, well.solve) or well.control is None]


def _bores(case: Case) -> Iterator[CaseWell]:
    thickness = thickness_of(case)
    for number, table in enumerate(case.source, 1):
        if table.radius is not None:
            start, end = table.line or [table.point or []] * 2
            bore = Well(tuple(start), tuple(end), table.radius, skin=table.skin or 0)
            names = f"source {number}", f"[[source]] {number}", table.name
            yield CaseWell(*names, bore, table.rate, table.pressure, thickness, table.factor)
    solve = case.wells_solve
    for row in case.wells.rows if case.wells else ():
        if row.radius is not None:
            bore = Well(tuple(row.start), tuple(row.end), row.radius, skin=row.skin)
            place = f"[wells] {row.name!r}"
            yield CaseWell(row.name, place, solve, bore, row.rate, row.pressure, thickness)
    for name, (bore, control) in case.reservoir.wells.items() if case.reservoir else ():
        yield CaseWell(name, "[deck]", solve, bore, control.rate, control.pressure, thickness)


def training_wells(case: Case) -> list[CaseWell]:
    """Those that the case's space is made for, if it names one for nothing but steady bores."""
    has_others = case.well_rows or any(table.radius is None for table in case.source)
    is_general = has_others or case.time or case.eigenvalues or case.method.named != "sampled"
    return [] if is_general else bores_of(case)


def distinct(wells: list[CaseWell], problem: Discretization) -> list[CaseWell]:
    """The first of the `wells` in each bore. Collective."""
    first: dict[Any, CaseWell] = {}
    for well in wells:
        first.setdefault(problem.bore(well.bore), well)
    return list(first.values())


def check_bores(case: Case, problem: Discretization) -> None:
    """Refuse a well that is open in no cell, or is given twice. Collective."""
    dim = problem.layout.dim
    labels: dict[str, CaseWell] = {}
    bores: dict[Any, CaseWell] = {}
    for well in bores_of(case):
        with located(well.place):
            if {len(well.bore.start), len(well.bore.end)} != {dim}:
                kind = "a point with x and y" if dim == 2 else "a line from x, y, z to x2, y2, z2"
                raise ValueError(f"the grid is {dim}D, so a well with a radius is {kind}")
            other = bores.setdefault((well.solve, problem.bore(well.bore)), well)
            if other is not well:
                raise ValueError(f"it has the same bore as {other.label!r}: give each well once")
            if labels.setdefault(well.label, well) is not well:
                raise ValueError(f"another well is called {well.label!r} too")
    if case.deck and case.well_rows:
        raise ValueError("[wells] needs a radius, as a key or as a column, in a case with [deck]")
