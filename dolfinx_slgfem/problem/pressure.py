"""A pressure on the boundary of a body."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.facets import Facets, Where
from dolfinx_slgfem.problem.data.coefficients import call_scalar
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["Pressure", "pressure_tractions"]


@dataclass(frozen=True)
class Pressure:
    """The traction −`value` n on a part of a body's boundary, with n the outward normal.

    So a positive `value` pushes on the body. It is a number or a callable of `x`, and `where` is as
    for `Dirichlet`. The part may be slanted or curved.

    Example:
        >>> water = [slg.Pressure(lambda x: np.full(x.shape[1], True), 3)]
        >>> disc = slg.Problem.elasticity(grids, 10, 0.25, water, plane="stress")
        >>> disc.stress(disc.solve_fine(0)).x.array[[0, 4]].round(6)  # xx and yy in a cell
        array([-3., -3.])
    """

    where: Where
    value: float | Callable[[Floats], Any]


def pressure_tractions(name: Message, pressure: Pressure, surface: Facets, facets: Mask) -> Floats:
    """(facets, facet nodes): the traction's values, for each of the `facets`' own component.

    They are its projection, which has the same load however the normal turns within a facet.
    """
    layout = surface.layout
    if layout.shape != (layout.dim,):
        raise ValueError(
            Message(name, " is for an elastic body: to hold a fluid's pressure, take Dirichlet")
        )
    values = call_scalar(name, pressure.value, surface.x[facets])
    loads = surface.normal_mass(facets) @ values[..., None]
    return -np.linalg.solve(surface.mass[facets], loads)[..., 0]
