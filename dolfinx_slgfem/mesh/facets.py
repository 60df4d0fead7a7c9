"""The fine facets on the boundary of any mesh, and how users name parts of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.mesh.tags import TagTable
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["FACET_QUADRATURE", "Facets", "Where", "columns", "holds", "name_of"]

FACET_QUADRATURE = 4  # the degree of every integral over facets
Where = Callable[[Floats], Any] | int | str
_SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
_OFF_SIDE = 1e-8  # how far a node may lie from a side of the mesh's box, as a share of its width


def columns(x: Floats) -> Floats:
    """(3, n): points (..., dim) as DOLFINx passes them to callables."""
    padded = np.zeros((3, x.size // x.shape[-1]))
    padded[: x.shape[-1]] = x.reshape(-1, x.shape[-1]).T
    return padded


class Facets(ABC):
    """This rank's fine boundary facets, ordered by cell and then by their number in it.

    `inner` adds facets that lie between two cells. Each of these is listed from both sides, like
    the lips of a slit. For a vector, a facet is listed once for each component.
    """

    dofs: Integers  # (facets, facet nodes): those of the facet's component
    points: Integers  # the same, counted within the cell
    x: Floats  # (facets, facet nodes, dim)

    def __init__(
        self, layout: Vectors, table: TagTable, box: Floats, exterior: Mask, inner: Mask | None
    ) -> None:
        """`exterior` and `inner` are (cells, fine facets of a cell), and `box` (2, dim)."""
        self.layout = layout
        self._table = table
        self._box = box
        self.exterior = exterior
        self.inner = np.zeros_like(exterior) if inner is None else inner
        b = layout.components
        listed = np.nonzero(exterior | self.inner)
        # (facets,) each: the row of the cell, and the facet's number in it.
        self.rows, self.facets = (numbers.repeat(b) for numbers in listed)
        self.component = np.arange(len(self.rows)) % b
        self.outer = exterior[self.rows, self.facets]  # (facets,): on the boundary

    @property
    @abstractmethod
    def mass(self) -> Floats:
        """(facets, facet nodes, facet nodes): each facet's mass matrix."""

    @abstractmethod
    def _with(self, inner: Mask) -> Self:
        """A new one with these `inner` facets."""

    @abstractmethod
    def _tagged(self, tags: list[int]) -> Mask:
        """Like `exterior`: the facets that have one of these `tags`."""

    @abstractmethod
    def _match_inside(self, where: Callable[[Floats], Any]) -> Mask:
        """Like `exterior`: the inner facets at whose nodes `where` holds. Collective."""

    def integrate(self, values: Floats) -> Floats:
        """(facets, facet vertices): the integrals of the function with `values` times the hats."""
        return np.einsum("fvw,fw->fv", self.mass, values)

    def with_inner(self, inner: Mask) -> Self:
        """The boundary together with exactly these inner facets."""
        return self if np.array_equal(inner, self.inner) else self._with(inner)

    def select(self, where: Where) -> Mask:
        """(facets,): those that `where` names. Collective; an error if no rank has any."""
        found = self.find(where)
        chosen = found[self.rows, self.facets]
        counts = self.layout.comm.allreduce(np.array([chosen.sum(), found.sum()]))
        if not counts[0]:
            raise ValueError(
                f"where={name_of(where)} matches no facet of the boundary, only inner ones: those "
                "take only Dirichlet values, and have a flux only then"
            )
        if counts[0] < counts[1]:
            warn(
                f"the inner facets of where={name_of(where)} without Dirichlet values are left out"
            )
        return chosen

    def find(self, where: Where) -> Mask:
        """Like `exterior`: all that `where` names. Collective; an error if there are none.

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
            raise ValueError(f"where={name_of(where)} matches no facet of the boundary{hint}")
        return found

    def _match(self, where: Where) -> Mask:
        dim = self.layout.dim
        names = self._table.names
        if callable(where):
            return self._on_boundary(holds(where, self.x))
        if not isinstance(where, str | Integral) or isinstance(where, bool):
            raise ValueError(f"where must be a callable, a tag, a name or a side, not {where!r}")
        sides = _SIDES[: 2 * dim]
        named = isinstance(where, str) and names.get(where, (dim,))[0] == dim - 1
        if where in sides and not (named and names[str(where)][1] != ()):
            return self._side(*divmod(sides.index(where), 2))
        try:
            tags = self._table.numbers(where, dim - 1)
        except ValueError as error:
            raise ValueError(f"{error}; its sides are: {', '.join(sides)}") from None
        return self._tagged(tags)

    def _side(self, axis: int, high: int) -> Mask:
        """Like `exterior`: the facets on the low or the `high` side of the box."""
        ends = self._box[:, axis]
        distances = np.abs(self.x[..., axis] - ends[high])
        return self._on_boundary(distances <= _OFF_SIDE * np.ptp(ends))

    def _on_boundary(self, marks: Mask) -> Mask:
        """Like `exterior`: the boundary's facets whose vertices all have `marks`."""
        found = np.zeros_like(self.exterior)
        found[self.rows, self.facets] = marks.all(axis=1) & self.outer
        return found


def holds(where: Callable[[Floats], Any], x: Floats) -> Mask:
    """(...,): the user's condition at the points (..., dim)."""
    marks = np.asarray(where(columns(x)))
    count = x.size // x.shape[-1]
    if marks.dtype != bool or marks.shape not in ((), (count,)):
        raise ValueError("where must return one truth value for each column of x")
    return np.broadcast_to(marks, count).reshape(x.shape[:-1])


def name_of(where: Where) -> str:
    """`where`, as messages write it."""
    return getattr(where, "__name__", repr(where))
