"""The active cells of a deck: their shapes, their rock, and their places on the grid's sides."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from dolfinx_slgfem.io.decks.grid import Grid
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["Rock", "make_rock", "sides_of", "thrown_faces"]

# The weights of a cell's corners in the mean of its edges along i, j and k.
_EDGES = (np.indices((2, 2, 2)).reshape(3, 8)[::-1] - 0.5) / 2


@dataclass(frozen=True, eq=False)
class Rock:
    """The n active cells, in SI units."""

    numbers: Integers  # (n,): ascending
    rows: Integers  # by number: a cell's row in these arrays, or −1
    corners: Floats  # (n, 8, 3)
    edges: Floats  # (n, 3, 3): from the centre of a face to that of the opposite one
    permeabilities: Floats  # (n, 3)
    net_to_gross: Floats  # (n,)

    @property
    def active(self) -> Mask:
        """By number."""
        return self.rows >= 0

    def stacked(self, grid: Grid) -> Integers:
        """(m, 2): by number, each cell and the next active one below it in its column."""
        columns, layers = np.nonzero(self.active.reshape(grid.shape[2], -1).T)
        numbers = columns + grid.strides[2] * layers
        return np.column_stack([numbers[:-1], numbers[1:]])[columns[:-1] == columns[1:]]

    def resistances(self, numbers: Integers, axis: int, areas: Floats) -> Floats:
        """From these cells' centres to their faces along `axis`, through the vectors `areas`.

        That is |d|² / (k |A·d|), where d leads from the centre to that of the whole face.
        """
        rows = self.rows[numbers]
        halves = self.edges[rows, axis] / 2
        passage = self.permeabilities[rows, axis] * np.abs(np.vecdot(areas, halves))
        if axis < 2:
            passage *= self.net_to_gross[rows]
        return np.where(passage > 0, np.vecdot(halves, halves) / passage, np.inf)


def make_rock(grid: Grid, active: Mask, permeabilities: Floats, net_to_gross: Floats) -> Rock:
    """The rock of the `active` cells, which are listed by number, with the values of those."""
    numbers = np.flatnonzero(active)
    corners = grid.corners(numbers)
    return Rock(
        numbers=numbers,
        rows=np.where(active, active.cumsum() - 1, -1),
        corners=corners,
        edges=_EDGES @ (corners - corners[:, :1]),
        permeabilities=permeabilities,
        net_to_gross=net_to_gross,
    )


def sides_of(grid: Grid, rock: Rock) -> Integers:
    """(n, 6): for each face the side of the grid on which it lies, from xmin to zmax, or −1.

    A side is named by the way that it most nearly faces. The top and the bottom reach through
    cells of no thickness.
    """
    nx, ny, nz = grid.shape
    i, j, _ = np.unravel_index(rock.numbers, grid.shape, order="F")
    is_solid = (rock.active | ~(grid.thicknesses <= 0)).reshape(nz, -1)
    solid = is_solid.cumsum(axis=0)
    is_top = (solid == 1).ravel()[rock.numbers]
    is_bottom = (solid == solid[-1]).ravel()[rock.numbers]
    outer = np.column_stack([i == 0, i == nx - 1, j == 0, j == ny - 1, is_top, is_bottom])
    directions = rock.edges.mean(axis=0)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + np.finfo(float).tiny
    own, facing = linear_sum_assignment(-np.abs(directions))
    rises = directions[own, facing] > 0
    names = np.column_stack([2 * facing + ~rises, 2 * facing + rises]).ravel()
    return np.where(outer, names, -1)


def thrown_faces(grid: Grid, rock: Rock) -> Mask:
    """`[i, j, k, face]`: the faces whose corners are not those of the active cell beside them."""
    active = rock.active.reshape(grid.shape, order="F")
    thrown = np.zeros((*grid.shape, 6), dtype=bool, order="F")
    for axis in (0, 1):
        near, far = grid.facing(axis)
        before = (slice(None),) * axis + (slice(-1),)
        after = (slice(None),) * axis + (slice(1, None),)
        apart = (np.abs(near - far) > grid.rounding).any(axis=(3, 4)).swapaxes(0, 1)
        apart &= active[before] & active[after]
        thrown[..., 2 * axis + 1][before] = apart
        thrown[..., 2 * axis][after] = apart
    return thrown
