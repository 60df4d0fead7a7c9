"""Boundary conditions as users state them, and as values on the fine facets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl

from dolfinx_slgfem.mesh.facets import Facets, Where, columns
from dolfinx_slgfem.mesh.pins import corners_of
from dolfinx_slgfem.problem.data.coefficients import call_scalar, call_vector
from dolfinx_slgfem.problem.pressure import Pressure, pressure_tractions
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import integer, point_text
from dolfinx_slgfem.runtime.notices import Message, Remedy
from dolfinx_slgfem.runtime.parallel import together

__all__ = [
    "Boundary",
    "Conditions",
    "Dirichlet",
    "Neumann",
    "Periodic",
    "Robin",
    "has_periodic",
    "resolve",
]

Value = float | Sequence[float] | Callable[[Floats], Any]


@dataclass(frozen=True)
class Dirichlet:
    """u = `value` on a part of the boundary, or on facets between coarse cells.

    Args:
        where: A callable of `x` (3, n) that is true at all vertices of the part's facets, a facet
            tag's number or name, or a side of the bounding box, `"xmin"` to `"zmax"`. A
            callable means inner facets only if it matches none on the boundary. A vector can also
            be held at single nodes: give a point, or a callable that is true at a point or along
            an edge.
        value: A number or a callable of `x`. Where two such parts meet, the later one holds.
            For a vector, a tuple or a callable that returns (components, n).
        components: Of a vector, fix only these, counted from 0, as on a sliding boundary. `value`
            then has an entry for each of these or for all, or is one number for them.

    Example:
        >>> ends = [slg.Dirichlet("xmin", 1), slg.Dirichlet(lambda x: np.isclose(x[0], 1), 0)]
        >>> plate = slg.Problem(grids, 1, ends)
        >>> plate.probe(plate.solve_fine(0), [(0.25, 0.5)]).round(6)  # u = 1 − x
        array([0.75])
    """

    where: Where
    value: Value = 0
    components: int | Sequence[int] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Neumann:
    """A∇u·n = `flux` on a part of the boundary, so a positive `flux` flows in.

    `where` is as for `Dirichlet`. `flux`, per unit of area, is a number or a callable of `x`.
    In elasticity it is the traction, a vector.

    Example:
        >>> plate = slg.Problem(grids, 2, [slg.Neumann("xmin", 3), slg.Dirichlet("xmax")])
        >>> plate.probe(plate.solve_fine(0), [(0, 0.5)]).round(6)  # u = 3 (1 − x) / 2
        array([1.5])
    """

    where: Where
    flux: Value


@dataclass(frozen=True)
class Robin:
    """A∇u·n + `alpha` u = `value` on a part of the boundary.

    `where` is as for `Dirichlet`. `alpha` ≥ 0 and `value` are numbers or callables of `x`;
    `alpha` is taken at the midpoint of each fine facet.

    Example:
        >>> cooled = slg.Robin("xmax", alpha=4, value=4 * 20)  # by air at 20 degrees
        >>> plate = slg.Problem(grids, 1, [slg.Dirichlet("xmin", 100), cooled])
        >>> plate.probe(plate.solve_fine(0), [(1, 0.5)]).round(6)  # u = 100 − 64 x
        array([36.])
    """

    where: Where
    alpha: Value
    value: Value = 0


@dataclass(frozen=True)
class Periodic:
    """u has the same values on two opposite sides, and what leaves one enters the other.

    `first` and `second` are as `where` is for `Dirichlet`. The facets of one must be those of the
    other, shifted. Where Dirichlet parts give two joined nodes different values, their mean holds.

    Example:
        >>> ring = slg.Problem(grids, 1, [slg.Periodic("xmin", "xmax"), slg.Dirichlet("ymin")])
        >>> wave = ring.solve_fine(lambda x: np.sin(2 * np.pi * x[0]) + 2)
        >>> ring.probe(wave, [(0, 1), (1, 1)]).round(6)  # the sine adds nothing there
        array([1., 1.])
    """

    first: Where
    second: Where


Condition = Dirichlet | Neumann | Robin | Periodic | Pressure
Conditions = Condition | Sequence[Condition] | None


@dataclass(frozen=True, eq=False)
class Boundary[Surface: Facets]:
    """On each facet of `surface`: u = values if `dirichlet`, else A∇u·n + alpha u = values."""

    surface: Surface  # the domain's boundary, and the inner facets and pins with Dirichlet values
    dirichlet: Mask  # (facets,)
    alpha: Floats  # (facets,)
    values: Floats  # (facets, facet vertices)
    # (facets,): k and −k on the two sides of each periodic pair, if there is one, and else 0.
    periodic: Integers | None = field(default=None, kw_only=True)

    @property
    def is_periodic(self) -> Mask:
        """(facets,)."""
        return np.zeros_like(self.dirichlet) if self.periodic is None else self.periodic != 0

    def holds(self) -> bool:
        """Whether any facet has a Dirichlet or a Robin condition. Collective."""
        own = bool(self.dirichlet.any() or self.alpha.any())
        return bool(self.surface.layout.comm.allreduce(own, max))

    def only(self, live: Mask) -> "Boundary[Surface]":
        """The conditions on the facets that are `live`, which those of voids are not."""
        values = self.values * live[:, None]
        return replace(
            self, dirichlet=self.dirichlet & live, alpha=self.alpha * live, values=values
        )

    def lifting(self) -> Floats:
        """The vector with the Dirichlet values at their nodes, and zero elsewhere."""
        return _nodal(self.surface, self.dirichlet, self.values[self.dirichlet])[0]

    def load(self) -> Floats:
        """The vector of the loads that the Neumann and Robin values give."""
        values = np.where(self.dirichlet[:, None], 0, self.values)
        return self.surface.layout.add_up(self.surface.dofs, self.surface.integrate(values))


def resolve[Surface: Facets](
    surface: Surface, conditions: Conditions | Boundary[Surface]
) -> Boundary[Surface]:
    """The conditions' values on the facets. Collective."""
    if isinstance(conditions, Boundary):
        return conditions
    listed = _listed(conditions)
    surface, pinned = _with_held_parts(surface, listed)
    count = len(surface.dofs)
    comm = surface.layout.comm
    dirichlet = np.full(count, conditions is None)
    alpha = np.zeros(count)
    values = np.zeros(surface.dofs.shape)
    taken_by = np.full(count, -1)
    # A traction may share its facets with a support of other components, which then wins there.
    sliding = np.zeros(count, dtype=bool)
    order = [(index, c) for index, c in enumerate(listed) if not isinstance(c, Periodic)]
    if surface.layout.components > 1:
        order.sort(key=lambda pair: not isinstance(pair[1], Dirichlet))
    for index, condition in order:
        chosen = _components(index, condition, surface.layout.shape)
        if index in pinned:
            facets = surface.group == pinned.index(index)
        else:
            facets = surface.select(condition.where)
        facets &= np.isin(surface.component, chosen)
        if not isinstance(condition, Dirichlet):
            facets &= ~sliding
        x = surface.x[facets]
        with together(comm):
            _take(surface, facets, index, taken_by)
            sliding[facets] = len(chosen) < surface.layout.components
            values[facets] = _values(index, condition, surface, facets, chosen)
            if isinstance(condition, Robin):
                name = _named(index, "alpha")
                alpha[facets] = call_scalar(name, condition.alpha, x.mean(axis=1))
                negative = alpha < 0
                if negative.any():
                    where = point_text(surface.x[negative][0].mean(axis=0))
                    raise ValueError(Message(name, f" is negative at {where}"))
        if isinstance(condition, Dirichlet):
            dirichlet |= facets
            nodal, touched = _nodal(surface, facets, values[facets])
            shared = dirichlet[:, None] & touched[surface.dofs]
            values[shared] = nodal[surface.dofs[shared]]
    periodic = _periodic_sides(surface, listed, taken_by)
    return Boundary(surface, dirichlet, alpha, values, periodic=periodic)


def _with_held_parts[Surface: Facets](
    surface: Surface, listed: Sequence[Condition]
) -> tuple[Surface, list[int]]:
    """`surface` with the inner facets and pins that are held, and the pins' conditions."""
    held = np.zeros_like(surface.inner)
    pins = [surface.pins[:0]]
    pinned: list[int] = []
    for index, condition in enumerate(listed):
        if not isinstance(condition, Dirichlet):
            continue
        corners = corners_of(surface, condition.where)
        if corners is None:
            held |= surface.find(condition.where)
        else:
            pins.append(np.insert(corners, 2, len(pinned), axis=1))
            pinned.append(index)
    return surface.with_inner(held & ~surface.exterior).with_pins(np.concatenate(pins)), pinned


def has_periodic(conditions: Any) -> bool:
    """Whether any of a user's `conditions` is `Periodic`."""
    listed = conditions if isinstance(conditions, list | tuple) else [conditions]
    return any(isinstance(condition, Periodic) for condition in listed)


def _periodic_sides(
    surface: Facets, listed: Sequence[Condition], taken_by: Integers
) -> Integers | None:
    """`Boundary.periodic`, on facets that no other condition has taken. Collective."""
    pairs = [(index, c) for index, c in enumerate(listed) if isinstance(c, Periodic)]
    sides = np.zeros(len(taken_by), dtype=int)
    for mark, (index, pair) in enumerate(pairs, 1):
        first = surface.select(pair.first)
        second = surface.select(pair.second)
        with together(surface.layout.comm):
            if (first & second).any():
                raise ValueError(Message(_named(index), " must join two different sides"))
            _take(surface, first | second, index, taken_by)
        sides[first] = mark
        sides[second] = -mark
    return sides if pairs else None


def _take(surface: Facets, facets: Mask, index: int, taken_by: Integers) -> None:
    """Enter the condition `index` for these `facets`, unless another has one of them."""
    twice = facets & (taken_by >= 0)
    if twice.any():
        place = point_text(surface.x[twice][0].mean(axis=0))
        other = _named(int(taken_by[twice][0]))
        raise ValueError(
            Message(other, " and ", _named(index), f" both match the facet at {place}")
        )
    taken_by[facets] = index


def _named(index: int, key: str = "") -> Message:
    """A condition, or one of its values, for a message. A case file has other names for them."""
    words = f"boundary[{index}].{key}" if key else f"boundary[{index}]"
    return Message(Remedy("condition", (index, key), words))


def _components(index: int, condition: Condition, shape: tuple[int, ...]) -> list[int]:
    """The components of the unknown that the condition is for."""
    given = getattr(condition, "components", None)
    count = shape[0] if shape else 1
    if given is None:
        return list(range(count))
    listed = given if isinstance(given, list | tuple | range | np.ndarray) else [given]
    name = _named(index, "components")
    chosen = [integer(Message("each of ", name), c, 0, count - 1) for c in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(Message(name, f" must name one or more, each once, not {given!r}"))
    return chosen


def _values(
    index: int, condition: Condition, surface: Facets, facets: Mask, chosen: list[int]
) -> Floats:
    """(facets, facet vertices): the condition's values, for each facet's own component."""
    if isinstance(condition, Pressure):
        return pressure_tractions(_named(index, "pressure"), condition, surface, facets)
    key = "flux" if isinstance(condition, Neumann) else "value"
    shape = surface.layout.shape
    data = getattr(condition, key)
    x = surface.x[facets]
    which = surface.component[facets]
    if shape and len(chosen) < shape[0]:
        sample = data(columns(x)) if callable(data) else data
        if not isinstance(sample, list | tuple) and np.ndim(sample) <= callable(data):
            shape = ()
            which = np.zeros_like(which)
        elif len(sample) == len(chosen):
            shape = (len(chosen),)
            which = (which[:, None] == chosen).argmax(axis=1)
    return call_vector(_named(index, key), data, x, shape)[np.arange(len(x)), :, which]


def _listed(conditions: Any) -> Sequence[Condition]:
    if not isinstance(conditions, list | tuple):
        conditions = [] if conditions is None else [conditions]
    for index, condition in enumerate(conditions):
        if not isinstance(condition, Condition):
            raise ValueError(
                f"boundary[{index}] must be a Dirichlet, Neumann or Robin condition, or a Periodic "
                f"or a Pressure, not {condition!r:.80}"
            )
        for key, data in vars(condition).items():
            _refuse_ufl(f"boundary[{index}].{key}", data)
    return conditions


def _refuse_ufl(name: str, data: Any) -> None:
    """Refuse a `Function`, `Constant` or UFL expression, which would pass for a callable of x."""
    entries = data if isinstance(data, list | tuple) else [data]
    if any(isinstance(entry, ufl.core.expr.Expr) for entry in entries):
        raise ValueError(
            f"{name} cannot be a Function, a Constant or a UFL expression: give a plain value, "
            "or a callable of x as Function.interpolate takes it"
        )


def _nodal(surface: Facets, facets: Mask, values: Floats) -> tuple[Floats, Mask]:
    """The vector with `values` at the vertices of `facets`, and the mask of those vertices."""
    count = surface.layout.add_up(surface.dofs[facets], 1.0)
    return surface.layout.add_up(surface.dofs[facets], values) / np.maximum(count, 1), count > 0
