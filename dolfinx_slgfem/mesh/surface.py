"""The fine facets on the domain's boundary."""

import warnings
from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from typing import Any

import basix
import numpy as np

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["FACET_QUADRATURE", "Surface", "Where", "columns"]

FACET_QUADRATURE = 4  # the degree of every integral over facets
Where = Callable[[Floats], Any] | int | str
_SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


def columns(x: Floats) -> Floats:
    """(3, n): points (..., dim) as DOLFINx passes them to callables."""
    padded = np.zeros((3, x.size // x.shape[-1]))
    padded[: x.shape[-1]] = x.reshape(-1, x.shape[-1]).T
    return padded


class Surface:
    """This rank's fine boundary facets, ordered by coarse cell and then by lattice facet."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        coarse, lattice = layout.coarse, layout.lattice
        # (facets,) each: the row of the coarse cell, and the row in `lattice.facets`.
        self.rows, self.facets = np.nonzero(coarse.exterior[layout.cells][:, lattice.facets[:, 2]])
        cells, points = layout.cells[self.rows], lattice.facet_points[self.facets]
        self.tags = coarse.facet_tags[cells, lattice.facets[self.facets, 2]]
        self.dofs = layout.dofs[self.rows[:, None], points]  # (facets, facet vertices)
        self.x = coarse.coordinates(cells, points)

    @cached_property
    def mass(self) -> Floats:
        """(facets, facet vertices, facet vertices): each facet's mass matrix."""
        facet_type = basix.cell.subentity_types(self.layout.lattice.cell_type)[-2][0]
        points, weights = basix.make_quadrature(facet_type, FACET_QUADRATURE)
        element = basix.create_element(basix.ElementFamily.P, facet_type, 1)
        table = element.tabulate(1, points)[..., 0]
        tangents = np.einsum("kqv,fvi->fqki", table[1:], self.x - self.x[:, :1])
        area = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(-1, -2))) * weights
        return np.einsum("fq,qv,qw->fvw", area, table[0], table[0])

    def integrate(self, values: Floats) -> Floats:
        """(facets, facet vertices): the integrals of the function with `values` times the hats."""
        return np.einsum("fvw,fw->fv", self.mass, values)

    def select(self, where: Where) -> Mask:
        """(facets,): those that `where` names. Collective; an error if no rank has any."""
        with together(self.layout.comm):
            chosen = self._match(where)
        if not self.layout.comm.allreduce(int(chosen.sum())):
            hint = " (a facet matches when all its vertices do)" if callable(where) else ""
            name = getattr(where, "__name__", repr(where))
            raise ValueError(f"where={name} matches no facet of the boundary{hint}")
        return chosen

    def _match(self, where: Where) -> Mask:
        coarse, dim = self.layout.coarse, self.layout.lattice.dim
        if callable(where):
            marks = np.asarray(where(columns(self.x)))
            if marks.dtype != bool or marks.shape not in ((), (self.dofs.size,)):
                raise ValueError("where must return one truth value for each column of x")
            return np.broadcast_to(marks, self.dofs.size).reshape(self.dofs.shape).all(axis=1)
        if not isinstance(where, str | Integral) or isinstance(where, bool):
            raise ValueError(f"where must be a callable, a tag, a name or a side, not {where!r}")
        sides = _SIDES[: 2 * dim]
        named = isinstance(where, str) and coarse.names.get(where, (dim,))[0] == dim - 1
        if where in sides and not named:
            axis, high = divmod(sides.index(where), 2)
            ends = coarse.box[:, axis]
            near = np.abs(self.x[..., axis] - ends[high]) <= 1e-8 * np.ptp(ends)
            return near.all(axis=1)
        try:
            tag = coarse.tag(where, dim - 1)
        except ValueError as error:
            raise ValueError(f"{error}; its sides are: {', '.join(sides)}") from None
        outer = coarse.exterior[coarse.facet_tags == tag]
        if not outer.any():
            raise ValueError(f"where={where!r} matches no facet of the boundary, only inner ones")
        if not outer.all():
            warnings.warn(f"the inner facets with the tag {where!r} are left out", stacklevel=2)
        return self.tags == tag
