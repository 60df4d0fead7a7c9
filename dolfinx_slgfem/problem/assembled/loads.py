"""Sources, in all their forms, as loads on any mesh."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.overlay_points import Finder
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.assembled.forms import assembled
from dolfinx_slgfem.problem.assembled.matrix import SparseMatrix
from dolfinx_slgfem.problem.data.coefficients import call_vector, check_on_fine_mesh, scalar_values
from dolfinx_slgfem.problem.discrete.forms import cellwise, without_voids
from dolfinx_slgfem.problem.given_loads import GivenLoads, check_finite, is_load
from dolfinx_slgfem.problem.sources import refuse_foreign, terms
from dolfinx_slgfem.problem.wells import (
    LOST,
    LineSource,
    PointSource,
    Singular,
    checked_rate,
    one_point,
)
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["AssembledLoads"]

_POINTS_A_CELL = 64  # along a line source, for each fine cell across a mesh of even cells


class AssembledLoads:
    """Makes the vectors ∫ f·v dx over the fine cells that are `active`. All is collective.

    Args:
        overlay: The mesh.
        layout: That of the vectors.
        active: (cells, 1): those that are no voids, or None if all are so.
        across: From some cells and a direction to their shares of a line source, by length.
    """

    def __init__(
        self,
        overlay: Overlay,
        layout: Vectors,
        active: Mask | None,
        across: Callable[[Integers, Floats], Floats],
    ) -> None:
        self._overlay = overlay
        self._layout = layout
        self._voids = active
        self._active = np.ones(overlay.cell_shape, dtype=bool) if active is None else active
        self._across = across
        self._given = GivenLoads(layout, active)

    @cached_property
    def mass(self) -> SparseMatrix:
        """The matrix of ∫ u·v dx."""
        return self.weighted_mass(self._active)

    def weighted_mass(self, weights: Floats | Mask) -> SparseMatrix:
        """The same with these `weights` (cells, 1)."""
        layout = self._layout
        product = ufl.inner(ufl.TrialFunction(layout.space), ufl.TestFunction(layout.space))
        form = cellwise(self._overlay.fine, (), weights) * product * ufl.dx
        return SparseMatrix(layout, assembled(layout, "capacity", form))

    @cached_property
    def unit(self) -> Floats:
        """The load of f = 1, in every component."""
        return self.mass.apply(np.ones(len(self._layout.global_dofs)))

    @cached_property
    def finder(self) -> Finder:
        return Finder(self._overlay, self._layout, self._active[:, 0])

    def assemble(self, f: Any) -> tuple[Floats, list[csr_array]]:
        """The load of all of `f`, and that of each of its wells as a row (1, local dofs)."""
        each = list(terms(f, self._layout.shape))
        wells = [self._well(term) for term in each if isinstance(term, Singular)]
        loads = [self._volume(term) for term in each if not isinstance(term, Singular)]
        if wells:
            loads.append(self.of_wells(wells))
        return reduce(np.add, loads) if loads else np.zeros(len(self._layout.global_dofs)), wells

    def of_wells(self, wells: Sequence[csr_array]) -> Floats:
        """The vector of the sum of these `wells`."""
        return self._layout.complete(reduce(np.add, [well.toarray()[0] for well in wells]))

    def interpolation_error(self, f: Any) -> Floats:
        """About how much the load of `f` changes when its callables are interpolated."""
        error = np.zeros_like(self.unit)
        shape = self._layout.shape
        for term in terms(f, shape):
            if callable(term) and not isinstance(term, ufl.core.expr.Expr) and not is_load(term):
                with together(self._layout.comm):
                    values = call_vector("source", term, self._overlay.midpoints(), shape)
                error += self._volume(term) - self.of_cells(values)
        return error

    def of_cells(self, values: Floats) -> Floats:
        """The load of the source with these `values` (cells, 1, *shape)."""
        return self._integrated(cellwise(self._overlay.fine, self._layout.shape, values))

    def _volume(self, f: Any) -> Floats:
        layout = self._layout
        refuse_foreign(f)
        if is_load(f):
            return self._given(f)
        if isinstance(f, ufl.core.expr.Expr):
            check_on_fine_mesh(self._overlay, "source", f)
            if f.ufl_shape != layout.shape:
                raise ValueError(f"source must be of shape {layout.shape}, not {f.ufl_shape}")
            in_v = isinstance(f, fem.Function) and f.function_space == layout.space
            load = self.mass.apply(layout.ghosted(f.x.array)) if in_v else self._integrated(f)
            return check_finite(layout, load)
        if isinstance(f, GridField):
            return self.of_cells(
                scalar_values(self._overlay, "source", f, self._active, layout.shape)
            )
        if callable(f):
            with together(layout.comm):
                values = call_vector("source", f, layout.coordinates, layout.shape)
            return self.mass.apply(values.ravel())
        value = call_vector("source", f, self._overlay.box[:1], layout.shape)
        if not value.any():  # and no mass matrix is needed
            return np.zeros(len(layout.global_dofs))
        return (value * self.unit.reshape(-1, layout.components)).ravel()

    def _integrated(self, f: Any) -> Floats:
        layout = self._layout
        integrand = ufl.inner(f, ufl.TestFunction(layout.space))
        if isinstance(integrand, ufl.classes.Zero):
            return np.zeros(len(layout.global_dofs))
        form = layout.compiled(without_voids(layout, self._voids, integrand * ufl.dx))
        return layout.complete(fem.assemble_vector(form).array)

    def _well(self, well: Singular) -> csr_array:
        """(1, local dofs): this rank's part of the load."""
        layout = self._layout
        rate = checked_rate(well, layout.shape)
        weights = self._point(well) if isinstance(well, PointSource) else self._line(well)
        values = np.outer(weights.data, rate).ravel()
        arrays = values, layout.spread(weights.indices), [0, len(values)]
        return csr_array(arrays, (1, len(layout.global_dofs)))

    def _point(self, well: PointSource) -> csr_array:
        x = one_point("the point source", well.x, self._layout.dim)
        found = self.finder.find("the point source", x[None])
        if found.in_voids.any():
            raise ValueError(f"the point source at {point_text(x)} lies {LOST}")
        return found.weights

    def _line(self, well: LineSource) -> csr_array:
        """By the midpoint rule, with many points in each cell."""
        layout = self._layout
        start = one_point("an end of the line source", well.start, layout.dim)
        end = one_point("an end of the line source", well.end, layout.dim)
        name = f"the line source from {point_text(start)} to {point_text(end)}"
        if (start == end).all():
            raise ValueError(f"{name} has no length: take a PointSource")
        cells = layout.comm.allreduce(self._overlay.num_cells)
        count = _POINTS_A_CELL * int(cells ** (1 / layout.dim))
        x = start + (np.arange(count)[:, None] + 0.5) / count * (end - start)
        found = self.finder.find(f"a part of {name}", x)
        mine = (found.cells >= 0) & ~found.in_voids
        shares = np.zeros(count)
        shares[mine] = self._across(found.cells[mine], end - start)
        total = layout.comm.allreduce(shares.sum())
        if not total:
            raise ValueError(f"{name} lies {LOST}")
        return csr_array(shares[None] / total) @ found.weights
