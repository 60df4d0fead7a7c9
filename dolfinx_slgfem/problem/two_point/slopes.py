"""How the equations of two-point volumes change with the logarithms of the zones' factors.

All flow goes through *links*: connections, faces of the boundary, and the cells of bores. A link's
conductance grows with a zone's factor by that zone's share in its resistance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["Links", "ZoneLinks"]


@dataclass(frozen=True, eq=False)
class Links:
    """Some m links, each counted on one rank."""

    drops: Callable[[Floats], Floats]  # from vectors (local dofs, n) to their drops (m, n)
    given: Floats | float  # (m, sources): what boundary values and controls take off the drops
    cells: Integers  # (m, ends): local cells
    slopes: Floats  # (m, ends): the conductance's derivatives by their logarithmic factors


class ZoneLinks:
    """What `ZoneRows` is for elements. `labels` is the vector of the cells' zones."""

    def __init__(self, links: list[Links], labels: Integers, count: int) -> None:
        self.count = count
        self._links = links
        self._weights = []  # for each of those: (zones, m)
        for some in links:
            m, ends = some.cells.shape
            places = labels[some.cells].ravel(), np.arange(m).repeat(ends)
            self._weights.append(csr_array((some.slopes.ravel(), places), (count, m)))

    def products(self, u: Floats, w: Floats) -> Floats:
        """(n, m, zones): for each of the n solutions `u`, and each of the m dual ones `w`."""
        products = np.zeros((u.shape[1], w.shape[1], self.count))
        for links, weights in zip(self._links, self._weights, strict=True):
            duals = links.drops(w)
            for row, drops in zip(products, (links.drops(u) - links.given).T, strict=True):
                row += ((weights * drops) @ duals).T
        return products

    def paired(self, u: Floats, w: Floats) -> Floats:
        """(zones,): the sum of those for each column of `u` with the same of `w`."""
        sums = np.zeros(self.count)
        for links, weights in zip(self._links, self._weights, strict=True):
            sums += weights @ np.einsum("ij,ij->i", links.drops(u) - links.given, links.drops(w))
        return sums
