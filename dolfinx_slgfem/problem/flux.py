"""The flux through each fine boundary facet, from the residual."""

import basix
import numpy as np

from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["facet_fluxes"]


def facet_fluxes(
    surface: Surface, boundary: Boundary, coefficient: Floats, u: Floats, residual: Floats
) -> Floats:
    """(facets,): the outward flux of −A∇u. Collective.

    On a Neumann or Robin facet the condition gives it. At a Dirichlet node the `residual`
    (load − Ku) is the flux through all the Dirichlet facets around it: each takes what its own
    gradient says, and of the rest a share by area. So the fluxes balance, and stay exact for a
    linear u where two sides meet.
    """
    layout, held = surface.layout, boundary.dirichlet
    fluxes = surface.integrate(boundary.alpha[:, None] * u[surface.dofs] - boundary.values)
    dofs, areas = surface.dofs[held], surface.mass[held].sum(axis=2)
    direct = _flux_density(surface, coefficient, u)[held, None] * areas
    rest = residual - layout.add_up(dofs, direct)
    fluxes[held] = direct + rest[dofs] * areas / layout.add_up(dofs, areas)[dofs]
    return fluxes.sum(axis=1)


def _flux_density(surface: Surface, coefficient: Floats, u: Floats) -> Floats:
    """(facets,): −A∇u·n at each facet's midpoint."""
    layout, lattice = surface.layout, surface.layout.lattice
    cell, local = lattice.facets[surface.facets].T[:2]
    points = lattice.cells[cell]
    x = lattice.hats[points] @ layout.coarse.corners[layout.cells[surface.rows]]
    midpoints = basix.geometry(lattice.cell_type)[lattice.topology[-2]].mean(axis=1)
    derivatives = lattice.element.tabulate(1, midpoints)[1:, :, :, 0].swapaxes(0, 1)[local]
    pull = np.linalg.inv(derivatives @ (x - x[:, :1]))  # the inverse transposed Jacobians
    gradient = (pull @ derivatives @ u[layout.dofs[surface.rows[:, None], points], None])[..., 0]
    normal = (pull @ basix.cell.facet_outward_normals(lattice.cell_type)[local, :, None])[..., 0]
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    A = coefficient[surface.rows, cell]
    flux = (A @ gradient[..., None])[..., 0] if A.ndim == 3 else (A.T * gradient.T).T
    return -(flux * normal).sum(axis=1)
