"""All connections of a deck: those of its faces, changed and added to as its keywords say."""

import numpy as np

from dolfinx_slgfem.io.decks.deck import pair_keys
from dolfinx_slgfem.io.decks.faces import Faces, neighbours
from dolfinx_slgfem.io.decks.keywords import GridSections
from dolfinx_slgfem.io.decks.links import NO_AXIS, Links
from dolfinx_slgfem.io.decks.regions import region_factors
from dolfinx_slgfem.io.fields.eclipse.model import index, number
from dolfinx_slgfem.io.fields.eclipse.units import units_of
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["connections"]

# Simulators drop a connection between cells that are no neighbours if it is below the first of
# these, in the deck's unit. The second, a share of the median, protects grids of tiny cells.
_SLIVER = 1e-6
_SLIVER_SHARE = 1e-4
# The share of the flow between columns that may pass between layers of boxes without a warning.
_STEPS = 0.01


def connections(sections: GridSections, faces: Faces, small: Mask) -> Links:
    """The connections of the active cells. `small` marks by number those that MINPV removed."""
    model = sections.model
    links = _of_faces(sections, faces, small)
    links.values[:] *= region_factors(sections, links)
    if sections.edited - {"PORV"}:
        links = _with_edited_faces(sections, faces, links)
    listed = _listed(sections, faces, "NNC")
    listed.values[:] *= region_factors(sections, listed)
    links = Links.joined(links, listed)
    are_far = ~links.of_neighbours(model.shape)
    _multiply(sections, links, are_far, "EDITNNC")
    _drop_slivers(links, are_far & (links.axes != NO_AXIS), units_of(model).transmissibility)
    if sections.lists["EDITNNCR"]:
        links = _with_replaced(links, _listed(sections, faces, "EDITNNCR"), model.shape)
    if "NONNC" in sections.seen:
        links.values[~links.of_neighbours(model.shape)] = 0
    return links


def _of_faces(sections: GridSections, faces: Faces, small: Mask) -> Links:
    grid = faces.grid
    down = faces.down(small, joins_touching="RUNSPEC" not in sections.seen)
    if "OLDTRAN" in sections.seen:
        if not grid.has_boxes:
            raise ValueError("OLDTRAN is not supported for a grid of COORD and ZCORN")
        return Links.joined(faces.between_boxes(0), faces.between_boxes(1), down)
    sideways = Links.joined(faces.across(0), faces.across(1))
    if grid.has_boxes and "NEWTRAN" not in sections.seen:
        between_layers = sideways.values[~sideways.of_neighbours(grid.shape)].sum()
        if between_layers > _STEPS * sideways.values.sum():
            sections.model.warnings.append(
                "TOPS or DZ make steps between the columns, which join different layers as faults "
                "do. That is how OPM Flow reads them, and NEWTRAN in GRID confirms it. With "
                "OLDTRAN, the layers are unbroken, as in Eclipse"
            )
    return Links.joined(sideways, down)


def _with_edited_faces(sections: GridSections, faces: Faces, links: Links) -> Links:
    """The connections after all that the deck does to TRANX, TRANY and TRANZ.

    A cell's TRANX leads to its neighbour, and its TRANZ to the cell below it that it is joined to.
    """
    grid = faces.grid
    unit = units_of(sections.model).transmissibility
    has_entry = links.of_neighbours(grid.shape) | (links.axes == 2)
    entries = (links.axes[has_entry], links.pairs[has_entry, 0])
    values = np.zeros((3, len(faces.rock.rows)))
    values[entries] = links.values[has_entry] / unit
    names = ("TRANX", "TRANY", "TRANZ")
    arrays = (row.reshape(grid.shape, order="F") for row in values)
    sections.edit(dict(zip(names, arrays, strict=True)))
    for name, row in zip(names, values, strict=True):
        bad = np.flatnonzero(faces.rock.active & ~((row >= 0) & (row < np.inf)))
        faces.cells.refuse(faces.cells.numbered(bad), f"{name} is negative or not a number in @")
    links.values[has_entry] = unit * values[entries]
    values[entries] = 0
    added = []  # between neighbours whose faces do not meet
    for axis, row in enumerate(values):
        pairs = neighbours(grid, faces.rock.active, axis)
        pairs = pairs[row[pairs[:, 0]] > 0]
        added.append(Links.listed(pairs, axis, unit * row[pairs[:, 0]]))
    return Links.joined(links, *added)


def _records(sections: GridSections, keyword: str, default: float) -> tuple[Integers, Floats]:
    """The pairs (m, 2) of cells in a list such as NNC, and the number that follows each."""
    shape = sections.model.shape
    cells = []
    values = []
    for record in sections.lists[keyword]:
        *items, value = record.items(7)
        with located(f"{record.place()}: {keyword}"):
            indices = [index("a cell", item) for item in items]
            for cell in (indices[:3], indices[3:]):
                if any(n > size for n, size in zip(cell, shape, strict=True)):
                    raise ValueError(f"cell {tuple(cell)} lies outside the grid")
            if indices[:3] == indices[3:]:
                raise ValueError("it joins a cell to itself")
            values.append(number(value, default))
            if values[-1] < 0:
                raise ValueError(f"its value {values[-1]:g} is negative")
        cells.append(indices)
    i, j, k = np.array(cells, dtype=int).reshape(-1, 2, 3).transpose(2, 0, 1) - 1
    return i + shape[0] * (j + shape[1] * k), np.array(values, dtype=float)


def _listed(sections: GridSections, faces: Faces, keyword: str) -> Links:
    """The connections between active cells that a list gives with their transmissibilities."""
    pairs, values = _records(sections, keyword, 0.0)
    active = faces.rock.active[pairs]
    faces.cells.warn(
        faces.cells.numbered(pairs[~active]),
        f"{keyword} names the inactive @. Such connections are left out",
    )
    kept = active.all(axis=1)
    unit = units_of(sections.model).transmissibility
    return Links.listed(pairs[kept], NO_AXIS, unit * values[kept])


def _multiply(sections: GridSections, links: Links, are_far: Mask, keyword: str) -> None:
    """Apply the factors of a list to the connections between cells that are no neighbours."""
    pairs, factors = _records(sections, keyword, 1.0)
    if not len(pairs):
        return
    keys, places = np.unique(pair_keys(pairs), return_inverse=True)
    products = np.ones(len(keys))
    np.multiply.at(products, places, factors)
    present = pair_keys(links.pairs)
    found = are_far & np.isin(present, keys)
    links.values[found] *= products[np.searchsorted(keys, present[found])]
    missed = np.flatnonzero(~np.isin(keys, present[found])[places])
    if len(missed):
        sections.model.warnings.append(
            f"{sections.lists[keyword][missed[0]].place()}: {keyword} changes nothing in "
            f"{len(missed)} of its records, whose cells are neighbours or are not connected"
        )


def _drop_slivers(links: Links, among: Mask, unit: float) -> None:
    positive = links.values[links.values > 0]
    if len(positive):
        least = min(_SLIVER * unit, _SLIVER_SHARE * np.median(positive))
        links.values[among & (links.values < least)] = 0


def _with_replaced(links: Links, new: Links, shape: tuple[int, ...]) -> Links:
    """The connections with the `new` ones in their places. The last one for two cells counts."""
    keys = pair_keys(new.pairs)
    counts = np.zeros(len(keys), dtype=bool)
    counts[len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]] = True
    counts &= ~new.of_neighbours(shape)
    new.values[~counts] = 0
    links.values[np.isin(pair_keys(links.pairs), keys[counts])] = 0
    return Links.joined(links, new)
