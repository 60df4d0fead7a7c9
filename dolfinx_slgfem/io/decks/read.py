"""A reservoir deck as cells, connections and wells."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.io.decks.assembly import assemble
from dolfinx_slgfem.io.decks.connections import connections
from dolfinx_slgfem.io.decks.deck import Deck
from dolfinx_slgfem.io.decks.faces import Faces
from dolfinx_slgfem.io.decks.fluid import TABLES, make_fluid
from dolfinx_slgfem.io.decks.grid import Grid, make_grid
from dolfinx_slgfem.io.decks.keywords import GridSections
from dolfinx_slgfem.io.decks.omissions import omissions
from dolfinx_slgfem.io.decks.pores import kept_cells, pore_volumes, rock_of
from dolfinx_slgfem.io.decks.results import is_result, read_results
from dolfinx_slgfem.io.decks.rock import Rock, thrown_faces
from dolfinx_slgfem.io.decks.schedule import Schedule
from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.io.fields.eclipse.syntax import DeckText, Record
from dolfinx_slgfem.io.fields.eclipse.units import convert_grid, length_unit, units_of
from dolfinx_slgfem.io.fields.grid import SHAPE
from dolfinx_slgfem.io.files import decode, is_text, located, read_bytes
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import Message, warn
from dolfinx_slgfem.runtime.progress import counter

__all__ = ["read_deck"]

_FACES = ("X-", "X", "Y-", "Y", "Z-", "Z")
# Keywords that hold others, each with the one that ends it.
_BLOCKS = {
    **dict.fromkeys(("ACTIONX", "ACTION", "ACTIONW", "ACTIONG", "ACTIONR", "DELAYACT"), "ENDACTIO"),
    "PYINPUT": "PYEND",
}
# Reports, whose records name other keywords.
_REPORTS = ("RPTPROPS", "RPTREGS", "RPTSOL", "RPTSCHED", "RPTRST")


def read_deck(path: str | PathLike[str]) -> Deck:
    """Read a deck of Eclipse or OPM Flow as cells, connections and wells, for `Problem.two_point`.

    The grid may have faults, and pinched and inactive cells. The transmissibilities are those that
    a simulator computes, and all is in SI units, with z the depth. Every rank reads the whole deck.

    Args:
        path: A whole deck, a geomodeller's export of a grid, or either of the files `.EGRID` and
            `.INIT` that a simulator wrote side by side.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("fault.grdecl").write_text('''
        ... DIMENS
        ...   2 1 2 /
        ... COORD
        ...   0 0 0 0 0 1  10 0 0 10 0 1  20 0 0 20 0 1
        ...   0 5 0 0 5 1  10 5 0 10 5 1  20 5 0 20 5 1 /
        ... ZCORN  -- the second column lies half a layer deeper
        ...   2*0 2*1 2*0 2*1  2*2 2*3 2*2 2*3  2*2 2*3 2*2 2*3  2*4 2*5 2*4 2*5 /
        ... PORO
        ...   4*0.25 /
        ... PERMX
        ...   4*100 /''')
        >>> deck = slg.read_deck("fault.grdecl")
        >>> deck.connections.tolist()  # cell 2 meets both layers of the other column
        [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]
        >>> float(deck.pore_volumes.sum())
        100.0
    """
    path = Path(path)
    model = Model(None)
    # Inactive cells may hold anything. What is left in active ones is checked.
    with located(path), np.errstate(all="ignore"), counter("reading", MPI.COMM_WORLD) as bar:
        deck = read_results(path, model) if is_result(path) else _read_text(path, model, bar.update)
    for message in dict.fromkeys(model.warnings):
        warn(f"{path}: {message}")
    frame = replace(
        core(deck).frame,
        system=model.units,
        length_unit=length_unit(model),
        length=units_of(model).length,
        has_map_axes="MAPAXES" in model.settings,
    )
    return replace(deck, _core=replace(core(deck), frame=frame))


def _read_text(path: Path, model: Model, next_stage: Callable[[], object]) -> Deck:
    sections = _grid_sections(path, model)
    next_stage()
    cells = Cells(model, slice(None), [0, 1, 2])
    kept = kept_cells(cells)
    grid = make_grid(cells, kept)
    pores, small = pore_volumes(sections, cells, grid, kept)
    rock = rock_of(cells, grid, pores > 0)
    next_stage()
    schedule = Schedule(sections.text, model, rock)
    tables = _later_sections(sections, schedule)
    wells = schedule.wells()
    links = connections(sections, Faces(cells, grid, rock), small.ravel("F"))
    next_stage()
    left_out = dict.fromkeys([*omissions(sections.seen), *schedule.left_out])
    deck = assemble(grid, rock, pores, links, _faulted(sections, grid, rock), left_out)
    fluid = make_fluid(tables, units_of(model))
    contents = replace(core(deck), controls=schedule.controls, fluid=fluid)
    return replace(deck, wells=wells, _core=contents)


def _grid_sections(path: Path, model: Model) -> GridSections:
    """The deck, read to the end of EDIT."""
    data = read_bytes(path, compact=True)
    if not is_text(data):
        raise ValueError("it is binary, and of such files only .EGRID and .INIT are read as decks")
    sections = GridSections(DeckText(path, decode(data)), model)
    del data
    try:
        sections.read()
    except ValueError as error:
        if SHAPE not in Message(error).remedies:  # which is no argument of ours
            raise
    if model.known_shape is None:
        raise ValueError("no DIMENS or SPECGRID gives the grid's shape before its arrays")
    convert_grid(model)
    return sections


def _later_sections(sections: GridSections, schedule: Schedule) -> dict[str, Record]:
    """Read what follows EDIT into the schedule, and give the first record of each fluid's table."""
    text = sections.text
    seen = sections.seen
    tables: dict[str, Record] = {}
    for keyword in () if "END" in seen else text.keywords():
        if keyword == "END":
            break
        if not keyword[0].isalpha() or ("SUMMARY" in seen and "SCHEDULE" not in {*seen, keyword}):
            continue
        seen[keyword] = None
        if keyword in _BLOCKS:
            text.skip_to(_BLOCKS[keyword])
        elif keyword in _REPORTS:
            text.record(keyword)
        elif "SCHEDULE" in seen:
            schedule.take(keyword)
        elif keyword in TABLES:
            tables.setdefault(keyword, text.record(keyword))
    return tables


def _faulted(sections: GridSections, grid: Grid, rock: Rock) -> Mask:
    """`[i, j, k, face]`: the faces that have a throw, or that FAULTS names."""
    faulted = thrown_faces(grid, rock) & ("OLDTRAN" not in sections.seen)
    for name in sections.faults.faces:
        for side, box in sections.faults.boxes(sections.model, name):
            faulted[..., _FACES.index(side)][box] = True
    return faulted
