"""The fine facets that may have a condition: those on the boundary, and chosen inner ones."""

from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from typing import Any

import basix
import numpy as np

from dolfinx_slgfem.mesh.grids.voxels import side_facets
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["FACET_QUADRATURE", "Surface", "Where", "columns"]

FACET_QUADRATURE = 4  # the degree of every integral over facets
Where = Callable[[Floats], Any] | int | str
_SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
_OFF_SIDE = 1e-8  # how far a node may lie from a side of the mesh's box, as a share of its width


def columns(x: Floats) -> Floats:
    """(3, n): points (..., dim) as DOLFINx passes them to callables."""
    padded = np.zeros((3, x.size // x.shape[-1]))
    padded[: x.shape[-1]] = x.reshape(-1, x.shape[-1]).T
    return padded


class Surface:
    """This rank's fine boundary facets, ordered by coarse cell and then by lattice facet.

    `inner`, of shape (cells, lattice facets), adds facets that lie between two coarse cells. Each
    of these is listed from both sides, like the lips of a slit. For a vector, a facet is listed
    once for each component, and `dofs` (facets, facet vertices) are that component's.
    """

    def __init__(self, layout: Layout, inner: Mask | None = None) -> None:
        self.layout = layout
        coarse = layout.coarse
        lattice = layout.lattice
        self.exterior = coarse.exterior[layout.cells][:, lattice.facets[:, 2]]
        self.inner = np.zeros_like(self.exterior) if inner is None else inner
        # (facets,) each: the row of the coarse cell, and the row in `lattice.facets`.
        b = layout.components
        listed = np.nonzero(self.exterior | self.inner)
        self.rows, self.facets = (numbers.repeat(b) for numbers in listed)
        self.component = np.arange(len(self.rows)) % b
        self.outer = self.exterior[self.rows, self.facets]  # (facets,): on the boundary
        cells = layout.cells[self.rows]
        points = lattice.facet_points[self.facets]
        self.points = points * b + self.component[:, None]  # like `dofs`, but within the cell
        self.dofs = layout.dofs[self.rows[:, None], self.points]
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

    def with_inner(self, inner: Mask) -> "Surface":
        """The boundary together with exactly these inner facets."""
        return self if np.array_equal(inner, self.inner) else Surface(self.layout, inner)

    def select(self, where: Where) -> Mask:
        """(facets,): those that `where` names. Collective; an error if no rank has any."""
        found = self.find(where)
        chosen = found[self.rows, self.facets]
        counts = self.layout.comm.allreduce(np.array([chosen.sum(), found.sum()]))
        if not counts[0]:
            raise ValueError(
                f"where={_name(where)} matches no facet of the boundary, only inner ones: those "
                "take only Dirichlet values, and have a flux only then"
            )
        if counts[0] < counts[1]:
            warn(f"the inner facets of where={_name(where)} without Dirichlet values are left out")
        return chosen

    def find(self, where: Where) -> Mask:
        """(cells, lattice facets): all that `where` names. Collective; an error if there are none.

        A callable names inner facets only if it matches none on the boundary, so that one such as
        x < 1 means a part of the boundary.
        """
        comm = self.layout.comm
        with together(comm):
            found = self._match(where)
        if callable(where) and not comm.allreduce(int(found.any())):
            found = self._match_inside(where)
        if not comm.allreduce(int(found.any())):
            hint = " (a facet matches when all its vertices do)" if callable(where) else ""
            raise ValueError(f"where={_name(where)} matches no facet of the boundary{hint}")
        return found

    def _match(self, where: Where) -> Mask:
        layout = self.layout
        coarse = layout.coarse
        dim = layout.lattice.dim
        if callable(where):
            return self._on_boundary(_holds(where, self.x))
        if not isinstance(where, str | Integral) or isinstance(where, bool):
            raise ValueError(f"where must be a callable, a tag, a name or a side, not {where!r}")
        sides = _SIDES[: 2 * dim]
        named = isinstance(where, str) and coarse.names.get(where, (dim,))[0] == dim - 1
        if where in sides and not (named and coarse.names[str(where)][1] != ()):
            axis, high = divmod(sides.index(where), 2)
            own = side_facets(coarse, axis, high)
            if own is not None:
                return own[layout.cells][:, layout.lattice.facets[:, 2]]
            ends = coarse.box[:, axis]
            distances = np.abs(self.x[..., axis] - ends[high])
            return self._on_boundary(distances <= _OFF_SIDE * np.ptp(ends))
        try:
            tags = coarse.tags(where, dim - 1)
        except ValueError as error:
            raise ValueError(f"{error}; its sides are: {', '.join(sides)}") from None
        return np.isin(coarse.facet_tags[layout.cells], tags)[:, layout.lattice.facets[:, 2]]

    def _on_boundary(self, marks: Mask) -> Mask:
        """(cells, lattice facets): the boundary's facets whose vertices all have `marks`."""
        found = np.zeros_like(self.exterior)
        found[self.rows, self.facets] = marks.all(axis=1) & self.outer
        return found

    def _match_inside(self, where: Callable[[Floats], Any]) -> Mask:
        """The inner facets at whose vertices `where` holds. It must hold at no other node."""
        layout = self.layout.scalar
        points = self.layout.lattice.facet_points
        x = layout.coarse.coordinates(layout.cells)
        with together(layout.comm):
            marks = _holds(where, x)
        found = marks[:, points].all(axis=2)
        rows, facets = np.nonzero(found)
        covered = layout.add_up(layout.dofs[rows[:, None], points[facets]], 1.0)[layout.dofs] > 0
        strays = [p for part in layout.comm.allgather(x[marks & ~covered][:1]) for p in part]
        if strays:
            raise ValueError(
                f"where={_name(where)} matches no facet of the boundary (a facet matches when all "
                "its vertices do). Inside, it must run along facets of the coarse mesh, but it "
                f"holds at {point_text(strays[0])} too"
            )
        return found


def _holds(where: Callable[[Floats], Any], x: Floats) -> Mask:
    """(...,): the user's condition at the points (..., dim)."""
    marks = np.asarray(where(columns(x)))
    count = x.size // x.shape[-1]
    if marks.dtype != bool or marks.shape not in ((), (count,)):
        raise ValueError("where must return one truth value for each column of x")
    return np.broadcast_to(marks, count).reshape(x.shape[:-1])


def _name(where: Where) -> str:
    return getattr(where, "__name__", repr(where))
