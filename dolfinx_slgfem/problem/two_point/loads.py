"""Sources, in all their forms, as the amounts that enter finite volumes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.problem.data.coefficients import call_scalar, scalar_values
from dolfinx_slgfem.problem.given_loads import GivenLoads, is_load
from dolfinx_slgfem.problem.sources import refuse_foreign, terms
from dolfinx_slgfem.problem.two_point.bores import (
    Driller,
    Inflow,
    control_of,
    is_held,
    steady_terms,
)
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.problem.wells import (
    LineSource,
    PointSource,
    Singular,
    checked_rate,
    conductivity_across,
    one_point,
)
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["VolumeLoads"]

_LOST = "in inactive cells, or in a small sealed pocket"


class VolumeLoads:
    """Makes the vectors of what enters the rows of `volumes` that are `live`. All is collective.

    A source that is no well counts for each unit of pore volume.
    """

    def __init__(self, volumes: Volumes, cells: VolumeMesh, live: Mask, viscosity: float) -> None:
        self._volumes = volumes
        self._cells = cells
        self._layout = cells.unknowns
        self._live = live
        self.pores = (volumes.pore_volumes * live)[cells.rows]  # a vector
        self.driller = Driller(volumes, cells.search, live, viscosity)
        self._given = GivenLoads(self._layout)

    def assemble(self, f: Any) -> tuple[Floats, list[Inflow]]:
        """The load of all of `f`, and that of each of its wells."""
        each = list(terms(f))
        wells = [self._inflow(term) for term in each if isinstance(term, Well | Singular)]
        load = self.of_wells(wells)
        for term in each:
            if not isinstance(term, Well | Singular):
                load += self._spread(term)
        return load, wells

    def of_wells(self, wells: Sequence[Inflow]) -> Floats:
        """The vector of the sum of these `wells`."""
        load = np.zeros(len(self.pores))
        for well in wells:
            cells = self._cells.local[well.rows]
            np.add.at(load, cells[cells >= 0], well.values[cells >= 0])
        return load

    def variants(self, f: Any, diagonal: Floats) -> csr_array:
        """(n, local dofs): loads whose sums hold that of `f`, however its wells share their rates.

        Each bore has one for all its cells, and one for each alone. All have about the same energy
        near by, in a matrix with this `diagonal`.
        """
        each = list(steady_terms(f))
        load, _ = self.assemble([term for term in each if not isinstance(term, Well)])
        size = self._layout.total(np.abs(load) / np.sqrt(np.where(diagonal > 0, diagonal, np.inf)))
        rows = [csr_array(load[None] / size)] if size else [csr_array((0, len(load)))]
        for well in (term for term in each if isinstance(term, Well)):
            bore = self.driller.bore(well)
            cells = self._cells.local[bore.rows]
            here = np.flatnonzero(cells >= 0)
            values = np.sqrt(bore.indices[here])
            alone = csr_array((values, (here, cells[here])), (len(cells), len(load)))
            rows += [csr_array(np.sqrt(bore.weights)[None]) @ alone, alone]
        return scipy.sparse.vstack(rows, format="csr")

    def by_cell(self, name: str, data: Any) -> Floats:
        """The vector of a user's `data` at the cells' centres, and zero where they are not live."""
        cells = self._cells
        vector = np.zeros(len(self.pores))
        active = self._live[cells.own_rows, None]
        vector[: cells.num_cells] = scalar_values(cells, name, data, active)[:, 0]
        return self._layout.ghosted(vector)

    def interpolation_error(self, f: Any) -> Floats:
        """About how much the load of `f` changes since its callables are read at the centres."""
        error = np.zeros(len(self.pores))
        for term in terms(f):
            if callable(term) and not isinstance(term, ufl.core.expr.Expr) and not is_load(term):
                with together(self._layout.comm):
                    at_corners = call_scalar("source", term, self._cells.corners[self._cells.rows])
                error += self.pores * at_corners.mean(axis=1) - self._spread(term)
        return error

    def _spread(self, f: Any) -> Floats:
        refuse_foreign(f)
        if is_load(f):
            return self._given(f) * self._live[self._cells.rows]
        return self.pores * self.by_cell("source", f)

    def _inflow(self, well: Well | Singular) -> Inflow:
        if isinstance(well, Well):
            return self.driller.bore(well).inflow(is_held(well), control_of(well))
        shares = self._at_point(well) if isinstance(well, PointSource) else self._on_line(well)
        return Inflow(shares.rows, checked_rate(well, ()) * shares.values)

    def _at_point(self, source: PointSource) -> Inflow:
        x = one_point("the point source", source.x, self._cells.dim)
        rows = self._cells.search.at("the point source", x[None])
        if rows[0] < 0 or not self._live[rows[0]]:
            raise ValueError(f"the point source at {point_text(x)} lies {_LOST}")
        return Inflow(rows, np.ones(1))

    def _on_line(self, source: LineSource) -> Inflow:
        search = self._cells.search
        start = one_point("an end of the line source", source.start, self._cells.dim)
        end = one_point("an end of the line source", source.end, self._cells.dim)
        name = f"the line source from {point_text(start)} to {point_text(end)}"
        if np.array_equal(start, end):
            raise ValueError(f"{name} has no length: take a PointSource")
        search.at("an end of the line source", np.array([start, end]))
        rows, lengths = search.along(start, end)
        across = conductivity_across(self._volumes.permeabilities[rows], end - start)
        shares = lengths * across * self._volumes.net_to_gross[rows] * self._live[rows]
        if not shares.any():
            raise ValueError(f"{name} lies {_LOST}")
        return Inflow(rows, shares / shares.sum())
