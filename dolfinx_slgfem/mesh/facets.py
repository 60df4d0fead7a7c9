"""The fine facets on the boundary of any mesh, and how users name parts of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.mesh.tags import TagTable
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import together

__all__ = [
    "FACET_QUADRATURE",
    "Facets",
    "NoFacets",
    "Where",
    "columns",
    "holds",
    "name_of",
    "normals_to",
]

FACET_QUADRATURE = 4  # the degree of every integral over facets
Where = Callable[[Floats], Any] | int | str | Sequence[float]
_SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
_OFF_SIDE = 1e-8  # how far a node may lie from a side of the mesh's box, as a share of its width


class NoFacets(ValueError):
    """A callable names no facet."""


def columns(x: Floats) -> Floats:
    """(3, n): points (..., dim) as DOLFINx passes them to callables."""
    padded = np.zeros((3, x.size // x.shape[-1]))
    padded[: x.shape[-1]] = x.reshape(-1, x.shape[-1]).T
    return padded


class Facets(ABC):
    """This rank's fine boundary facets, ordered by cell and then by their number in it.

    `inner` adds facets that lie between two cells. Each of these is listed from both sides, like
    the lips of a slit. For a vector, a facet is listed once for each component.

    `pins` adds single nodes, as facets without area, which follow the others of their row. A row
    has one or more fine cells, and their nodes, cell by cell, are its *corners*.
    """

    dofs: Integers  # (facets, facet nodes): those of the facet's component
    points: Integers  # the same, counted within the cell
    x: Floats  # (facets, facet nodes, dim)

    def __init__(
        self,
        layout: Vectors,
        table: TagTable,
        box: Floats,
        exterior: Mask,
        inner: Mask | None,
        pins: Integers | None = None,
    ) -> None:
        """`exterior` and `inner` are (cells, fine facets of a cell), and `box` (2, dim).

        `pins` is (n, 3), in ascending order: the row, the corner, and the number of a support.
        """
        self.layout = layout
        self._table = table
        self._box = box
        self.exterior = exterior
        self.inner = np.zeros_like(exterior) if inner is None else inner
        self.pins = np.zeros((0, 3), dtype=np.intp) if pins is None else pins
        b = layout.components
        real = np.argwhere(exterior | self.inner)
        listed = np.full((len(real) + len(self.pins), 4), -1)
        listed[: len(real), [0, 1]] = real
        listed[len(real) :, [0, 2, 3]] = self.pins
        listed = listed[listed[:, 0].argsort(kind="stable")]
        # (facets,) each: the row of the cell, and the facet's number in it; or for a pin, whose
        # number is −1, its corner and its support.
        self.rows, self.facets, self.corner, self.group = listed.T.repeat(b, axis=1)
        self.is_pin = self.facets < 0
        self.component = np.arange(len(self.rows)) % b
        self.outer = exterior[self.rows, self.facets] & ~self.is_pin  # (facets,): on the boundary

    @property
    @abstractmethod
    def mass(self) -> Floats:
        """(facets, facet nodes, facet nodes): each facet's mass matrix."""

    def normal_mass(self, facets: Mask) -> Floats:
        """The `mass` of these `facets`, weighted by their own component of the outward normal."""
        raise NotImplementedError("only the facets of a vector need it")

    def cell_nodes(self) -> tuple[Integers, Integers]:
        """The points (fine cells of a row, corners of each), and their nodes (rows, points)."""
        raise NotImplementedError("only the facets of a vector need it")

    @abstractmethod
    def _with(self, inner: Mask, pins: Integers) -> Self:
        """A new one with these `inner` facets and `pins`."""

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
        """The boundary together with exactly these inner facets. Collective."""
        same = self.layout.comm.allreduce(np.array_equal(inner, self.inner), min)
        return self if same else self._with(inner, self.pins)

    def with_pins(self, pins: Integers) -> Self:
        """The same facets together with exactly these pins. Collective."""
        pins = pins[np.lexsort(pins.T[::-1])]
        same = self.layout.comm.allreduce(np.array_equal(pins, self.pins), min)
        return self if same else self._with(self.inner, pins)

    def _with_pin_points(self, points: Integers) -> Integers:
        """`points` (facets, facet nodes), with each pin's one point all along its row."""
        corners = self.cell_nodes()[0].ravel()
        return np.where(self.is_pin[:, None], corners[self.corner, None], points)

    def select(self, where: Where) -> Mask:
        """(facets,): those that `where` names. Collective; an error if no rank has any."""
        found = self.find(where)
        chosen = found[self.rows, self.facets] & ~self.is_pin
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
            raise NoFacets(f"where={name_of(where)} matches no facet of the boundary{hint}")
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
        chosen = marks.all(axis=1) & self.outer
        found[self.rows[chosen], self.facets[chosen]] = True
        return found


def holds(where: Callable[[Floats], Any], x: Floats) -> Mask:
    """(...,): the user's condition at the points (..., dim)."""
    marks = np.asarray(where(columns(x)))
    count = x.size // x.shape[-1]
    if marks.dtype != bool or marks.shape not in ((), (count,)):
        raise ValueError("where must return one truth value for each column of x")
    return np.broadcast_to(marks, count).reshape(x.shape[:-1])


def normals_to(tangents: Floats) -> Floats:
    """(..., dim): the normals, as long as the area that `tangents` (dim − 1, ..., dim) span."""
    return np.cross(*tangents) if len(tangents) == 2 else tangents[0, ..., ::-1] * [1, -1]


def name_of(where: Where) -> str:
    """`where`, as messages write it."""
    return getattr(where, "__name__", repr(where))
