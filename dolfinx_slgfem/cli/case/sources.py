"""A case's sources and wells, as the library takes them."""

from typing import Any

import numpy as np

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.inputs import by_cell, make_data, make_value
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tables.expression import Expression
from dolfinx_slgfem.cli.case.tables.schedule import Factor, terms_of, value_at
from dolfinx_slgfem.cli.case.tables.source import Source
from dolfinx_slgfem.cli.case.tables.wells import Well
from dolfinx_slgfem.cli.case.two_point.bores import bores_of
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.problem.sources import LineSource, PointSource, Varying
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import core

__all__ = ["make_sources", "make_well", "varying_sources"]

_NAME = Source.model_fields["name"].default


def make_sources(case: Case, problem: Problem) -> dict[str, Any]:
    """The source of each solve, by name; with `[time]`, that at the start. Collective.

    A case without sources has one solve, with f = 0.
    """
    sources: dict[str, Any] = {table.name: [] for table in case.source}
    for place, table in _tables(case):
        with located(place):
            strength = value_at(table.strength, case.start)
            sources.setdefault(table.name, []).append(_source(case, table, strength, problem))
    for well in bores_of(case):
        if well.control is not None:
            with located(well.place):
                value = _number(well.key, value_at(well.control, case.start))
            sources.setdefault(well.solve, []).append(well.held_at(value))
    return sources or {_NAME: 0.0}


def varying_sources(case: Case, problem: Problem) -> list[Any]:
    """The terms of the source of a case with `[time]`. Collective."""
    terms = []
    for place, table in _tables(case):
        with located(place):
            for strength, factor in terms_of(table.strength):
                term = _source(case, table, strength, problem)
                terms.append(_times(term, factor, _factor(table.factor)))
    for well in bores_of(case):
        with located(well.place):
            for value, factor in [] if well.control is None else terms_of(well.control):
                term = well.held_at(_number(well.key, value))
                terms.append(_times(term, factor, _factor(well.factor)))
    return terms


def make_well(well: Well, rate: Any) -> PointSource | LineSource:
    """The well of a table's row, with this rate."""
    if well.start == well.end:
        return PointSource(well.start, rate)
    return LineSource(well.start, well.end, rate)


def _tables(case: Case) -> list[tuple[str, Source]]:
    """Those of the file, and one for each well that has a rate, with their places. No bores."""
    numbered = enumerate(case.source, 1)
    tables = [(f"[[source]] {n}", table) for n, table in numbered if table.radius is None]
    name = case.wells_solve
    for well in case.well_rows:
        if well.rate is not None:
            table = Source.model_construct(name=name, line=[well.start, well.end], rate=well.rate)
            tables.append((f"[wells] {well.name!r}", table))
    return tables


def _source(case: Case, table: Source, strength: Any, problem: Problem) -> Any:
    """The table's source, with a `strength` that is constant in time."""
    grids = problem.grids
    shape = core(problem).layout.shape
    if table.point and table.force:
        if len(table.force) != shape[0]:
            raise ValueError(f"force needs {shape[0]} entries")
        return PointSource(table.point, tuple(table.force))
    if not shape and (isinstance(strength, list) or isinstance(table.expression, list)):
        raise ValueError("a source is a scalar, not a list")
    ends = table.line or (table.point and [table.point] * 2)
    if ends:
        rate = _number("rate", strength) / thickness_of(case)
        return make_well(Well(table.name, ends[0], ends[1], None), rate)
    if strength is not None:
        return make_value(strength, grids)
    data = make_data(table, grids)
    return data if table.tags is None else by_cell(grids, "source", data, shape)


def _number(key: str, value: Any) -> float:
    if isinstance(value, list):
        raise ValueError(f"{key} is a scalar, not a list")
    if not isinstance(value, str):
        return float(value)
    with located(f"{key} cannot depend on the position"):
        return float(Expression(value, dimension=0)(np.empty((3, 1)))[0])


def _factor(value: Any) -> Factor | None:
    if value is None:
        return None
    terms = [(_number("factor", part), factor) for part, factor in terms_of(value)]
    return lambda t: sum(part * (factor(t) if factor else 1) for part, factor in terms)


def _times(term: Any, *given: Factor | None) -> Any:
    """The source `term` times those of the factors that are `given`."""
    factors = [factor for factor in given if factor is not None]
    if not factors:
        return term
    return Varying(term, lambda t: float(np.prod([factor(t) for factor in factors])))
