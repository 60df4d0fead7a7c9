"""A deck from the EGRID and INIT files that a simulator wrote, with its own transmissibilities."""

from pathlib import Path

import numpy as np

from dolfinx_slgfem.io.decks.assembly import assemble
from dolfinx_slgfem.io.decks.binary import Arrays, read_arrays, set_grid
from dolfinx_slgfem.io.decks.deck import Deck, pair_keys
from dolfinx_slgfem.io.decks.grid import Grid, make_grid
from dolfinx_slgfem.io.decks.links import NO_AXIS, Links
from dolfinx_slgfem.io.decks.pores import rock_of
from dolfinx_slgfem.io.decks.rock import Rock, thrown_faces
from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.keywords import PERMEABILITIES
from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.io.fields.eclipse.units import convert_grid, units_of
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.includes import find_included
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["is_result", "read_results"]

_TWINS = {".EGRID": ".INIT", ".INIT": ".EGRID", ".FEGRID": ".FINIT", ".FINIT": ".FEGRID"}
_SYSTEMS = {1: "METRIC", 2: "FIELD", 3: "LAB", 4: "PVT-M"}  # by the third item of INTEHEAD
_TRANSMISSIBILITIES = ("TRANX", "TRANY", "TRANZ")
_LEFT_OUT = ("the wells, the fluids and the schedule, which are not read from an INIT file",)


def is_result(path: Path) -> bool:
    return path.suffix.upper() in _TWINS


def read_results(path: Path, model: Model) -> Deck:
    """The deck of one of the two files, and of the other one beside it."""
    files = {path: read_arrays(path)}
    name = path.stem + _TWINS[path.suffix.upper()]
    twin = find_included(name, [path.parent])
    if twin is None:
        raise FileNotFoundError(
            f"{path}: an EGRID and an INIT file are read together, and {name} is not beside it"
        )
    with located(twin.name):
        files[twin] = read_arrays(twin)
    grid_file, init_file = (twin, path) if path.suffix.upper().endswith("INIT") else (path, twin)
    with located(grid_file.name):
        set_grid(files[grid_file], model)
    cells = Cells(model, slice(None), [0, 1, 2])
    arrays = Arrays(files[grid_file] | files[init_file])
    with located(init_file.name):
        pores = _set_cells(arrays, cells)
        convert_grid(model)
        grid = make_grid(cells, pores > 0)
        rock = rock_of(cells, grid, pores > 0)
        listed = _listed(arrays, rock)
        links = Links.joined(listed, *(_along(cells, grid, rock, n, listed) for n in range(3)))
    units = units_of(model)
    links.values[:] *= units.transmissibility
    _estimate_shares(grid, rock, links)
    return assemble(grid, rock, units.volume * pores, links, thrown_faces(grid, rock), _LEFT_OUT)


def _set_cells(arrays: Arrays, cells: Cells) -> Floats:
    """Put the INIT file's units and arrays into the model, and give the pore volumes."""
    model = cells.model
    if arrays.item("INTEHEAD", 2) not in _SYSTEMS:
        raise ValueError("its INTEHEAD names no system of units")
    model.units = _SYSTEMS[arrays.item("INTEHEAD", 2)]
    has_value = cells["ACTNUM"] > 0
    shape = tuple(arrays["INTEHEAD"][8:11].tolist())
    if shape != model.shape:
        raise ValueError(f"it is for {shape} cells, but the EGRID file has {model.shape}")
    pores = _spread(arrays, "PORV", has_value)
    cells.refuse(has_value & ~np.isfinite(pores), "PORV is not a number in @")
    pores = np.where(has_value, pores.clip(0), 0)
    if len(arrays["TRANX"]) == np.count_nonzero(pores):  # the simulator has removed more cells
        has_value = pores > 0
    for name in (*_TRANSMISSIBILITIES, *arrays.keys() & {*PERMEABILITIES, "NTG"}):
        model.arrays[name] = _spread(arrays, name, has_value)
    return pores


def _spread(arrays: Arrays, name: str, active: Mask) -> Floats:
    """`[i, j, k]` from the values of all cells, or from those of the active ones."""
    values = arrays[name].astype(np.float64)
    if len(values) == active.size:
        return values.reshape(active.shape, order="F")
    if len(values) != active.sum():
        raise ValueError(
            f"{name} has {len(values)} values, but the EGRID file has {active.sum()} active cells"
        )
    whole = np.zeros(active.shape, order="F")
    whole.T[active.T] = values
    return whole


def _listed(arrays: Arrays, rock: Rock) -> Links:
    """The connections of NNC1 and NNC2 between active cells, in the file's unit."""
    if not len(arrays.get("NNC1", ())) and not len(arrays.get("TRANNNC", ())):
        return Links.listed(np.empty((0, 2), dtype=int), NO_AXIS, np.empty(0))
    values = arrays["TRANNNC"].astype(np.float64)
    if not len(arrays["NNC1"]) == len(arrays["NNC2"]) == len(values):
        raise ValueError("NNC1, NNC2 and TRANNNC differ in length: are the files of one run?")
    pairs = np.column_stack([arrays["NNC1"], arrays["NNC2"]]).astype(int) - 1
    if pairs.min() < 0 or pairs.max() >= len(rock.rows):
        raise ValueError("NNC1 or NNC2 names a cell outside the grid")
    if not ((values >= 0) & (values < np.inf)).all():
        raise ValueError("TRANNNC has a value that is negative or not a number")
    kept = rock.active[pairs].all(axis=1) & (pairs[:, 0] != pairs[:, 1])
    return Links.listed(pairs[kept], NO_AXIS, values[kept])


def _along(cells: Cells, grid: Grid, rock: Rock, axis: int, listed: Links) -> Links:
    """The connections of TRANX, TRANY or TRANZ, in the file's unit.

    TRANZ above inactive cells leads to the next active one, unless that connection is `listed`.
    """
    name = _TRANSMISSIBILITIES[axis]
    values = cells[name].ravel("F")
    bad = np.flatnonzero(rock.active & ~((values >= 0) & (values < np.inf)))
    cells.refuse(cells.numbered(bad), f"{name} is negative or not a number in @")
    stride = grid.strides[axis]
    if axis == 2:
        pairs = rock.stacked(grid)
        is_bridge = pairs[:, 1] - pairs[:, 0] > stride
        is_bridge[is_bridge] = np.isin(pair_keys(pairs[is_bridge]), pair_keys(listed.pairs))
        pairs = pairs[~is_bridge]
    else:
        first = np.flatnonzero(rock.active[:-stride] & rock.active[stride:])
        pairs = np.column_stack([first, first + stride])
    pairs = pairs[values[pairs[:, 0]] > 0]
    return Links.listed(pairs, NO_AXIS, values[pairs[:, 0]])


def _estimate_shares(grid: Grid, rock: Rock, links: Links) -> None:
    """Give axes and shares to the connections within a column or between neighbouring ones."""
    i, j, _ = np.unravel_index(links.pairs, grid.shape, order="F")
    steps = np.array([i[:, 1] - i[:, 0], j[:, 1] - j[:, 0]])
    backwards = steps.sum(axis=0) < 0
    links.pairs[backwards] = links.pairs[backwards, ::-1]
    for axis, step in enumerate(([1, 0], [0, 1], [0, 0])):
        along = np.equal(np.abs(steps).T, step).all(axis=1)
        pairs = links.pairs[along]
        # The area cancels, so that only its direction counts.
        normals = np.cross(*np.delete(rock.edges[rock.rows[pairs[:, 0]]], axis, 1).swapaxes(0, 1))
        halves = (rock.resistances(numbers, axis, normals) for numbers in pairs.T)
        links.axes[along] = axis
        links.shares[along] = Links.in_series(pairs, axis, *halves).shares
