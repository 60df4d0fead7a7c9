"""Zones of fine cells, each with a factor on the coefficient, and their parts of the matrix."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.problem.assembled.forms import element_matrices
from dolfinx_slgfem.problem.data.coefficients import refuse, scalar_values
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["ZoneRows", "Zones", "zones_of"]

_MOST_ZONES = 10**8


@dataclass(frozen=True, eq=False)
class ZoneRows:
    """The matrices K_z of `count` zones, as one stack of the rows that are not empty."""

    stack: csr_array
    zones: Integers  # by row of the stack: its zone, ascending
    rows: Integers  # and its number in that zone's matrix
    count: int

    def total(self, weights: Floats, size: int) -> csr_array:
        """Σ weights[z] K_z, which has `size` rows."""
        places = self.rows, np.arange(len(self.rows))
        return csr_array((weights[self.zones], places), (size, len(self.rows))) @ self.stack

    def products(self, u: Floats, w: Floats) -> Floats:
        """(n, m, zones): wᵀ K_z u, for each of the n columns of `u` and the m of `w`."""
        loads = self.stack @ u
        products = np.empty((u.shape[1], w.shape[1], self.count))
        ends = self.zones.searchsorted(np.arange(self.count + 1)).tolist()
        for zone, (first, end) in enumerate(pairwise(ends)):
            products[..., zone] = loads[first:end].T @ w[self.rows[first:end]]
        return products

    def paired(self, u: Floats, w: Floats) -> Floats:
        """(zones,): the sum of those for each column of `u` with the same of `w`."""
        parts = np.einsum("ij,ij->i", self.stack @ u, w[self.rows])
        return np.bincount(self.zones, parts, self.count).astype(float)


class Zones:
    """The zones of `problem` that a user has `given`. All methods are collective."""

    def __init__(self, problem: Discretization, given: Any) -> None:
        self._problem = problem
        cells = problem.cells
        values = scalar_values(cells, "zones", given, problem.active)
        with together(cells.comm):
            is_wrong = (values < 0) | (values != np.rint(values)) | (values >= _MOST_ZONES)
            refuse(cells, "zones", "is not a whole number from 0 on", values, is_wrong)
        self.labels = values.astype(int)  # like `problem.active`
        self.count = 1 + cells.comm.allreduce(int(self.labels.max(initial=0)), max)
        self.remember(given)

    def remember(self, given: Any) -> None:
        """Take note that `given` stands for these zones."""
        self._given = given
        self._inputs = Inputs(self._problem.layout.comm, {"zones": given})

    def stand_for(self, given: Any) -> bool:
        """Whether `given` is the object that it remembers, unchanged."""
        is_same = self._problem.layout.comm.allreduce(given is self._given, min)
        return bool(is_same) and not self._inputs.changed()

    def checked_factors(self, factors: Any) -> Floats:
        """(zones,): a user's `factors`, which may go on for zones that have no cell."""
        comm = self._problem.layout.comm
        with together(comm):
            values = real_array("factors", factors).copy()
            if values.ndim != 1:
                raise ValueError(f"factors must be a list of numbers, not of shape {values.shape}")
            if len(values) < self.count:
                raise ValueError(
                    f"zone {self.count - 1} has no factor: there are {len(values)} factors, and "
                    "zones count from 0"
                )
            is_wrong = ~(np.isfinite(values) & (values > 0))
            if is_wrong.any():
                zone = is_wrong.argmax()
                raise ValueError(f"factors[{zone}] must be positive and finite, not {values[zone]}")
        if len(set(comm.allgather(values.tobytes()))) > 1:
            raise ValueError("factors must be the same on every rank")
        return values[: self.count]

    @cached_property
    def rows(self) -> ZoneRows:
        """This rank's parts of the terms that the coefficient has in K, between its local dofs."""
        problem = self._problem
        layout = problem.layout
        matrices = element_matrices(layout, problem.coefficient_form())
        dofs = layout.spread(layout.space.dofmap.list[: len(matrices)])
        size = len(layout.global_dofs)
        keys, places = np.unique(size * self.labels.reshape(-1, 1) + dofs, return_inverse=True)
        rows = places.reshape(dofs.shape).astype(np.int32).repeat(dofs.shape[1], axis=1)
        columns = np.tile(dofs, dofs.shape[1])
        stack = csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())), (len(keys), size))
        return ZoneRows(stack, *np.divmod(keys, size), self.count)


def zones_of(problem: Discretization, given: Any) -> Zones:
    """The `Zones`, which the problem keeps until it is given others. Collective."""
    latest = problem.zones
    if latest is not None and latest.stand_for(given):
        return latest
    zones = Zones(problem, given)
    is_same = latest is not None and np.array_equal(latest.labels, zones.labels)
    if problem.layout.comm.allreduce(is_same, min):
        zones = latest
        zones.remember(given)
    problem.zones = zones
    return zones
