"""The active cells of a logically Cartesian grid, with their rock and their connections."""

from dataclasses import dataclass

from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["Volumes"]


@dataclass(frozen=True, eq=False)
class Volumes:
    """The n active cells of a grid in d dimensions, and its m connections. Every rank has all.

    A cell's corners are listed with i running fastest, then j, then k, and its faces as i−, i+,
    j−, j+, k−, k+. Neighbours need not share corners, and edges may have no length.
    """

    shape: tuple[int, ...]  # of the whole grid
    numbers: Integers  # (n,): i + nx (j + ny k), ascending
    corners: Floats  # (n, 2^d, d)
    sides: Integers  # (n, 2 d): each face's side of the grid, 0 for xmin to 5 for zmax, or −1
    permeabilities: Floats  # (n, d): along i, j and k
    net_to_gross: Floats  # (n,): the share of a cell's height through which fluid moves sideways
    pore_volumes: Floats  # (n,)
    pairs: Integers  # (m, 2): the connected cells, as rows of these arrays
    transmissibilities: Floats  # (m,): positive
    shares: Floats  # (m,): the first cell's share of the resistance, from 0 to 1
