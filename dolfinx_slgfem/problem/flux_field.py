"""The flux as a field: Darcy velocity, heat flux or current density."""

import basix
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.equation import conjugate
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["flux_field", "form_flux", "gradients"]

_BATCH = 2**17  # fine cells at a time


def flux_field(layout: Layout, coefficient: Floats, u: Floats) -> fem.Function:
    """−A∇u for the vector `u`, and A as `coefficient` by cell."""
    flux = gradients(layout, u)[:, :, 0]
    if coefficient.ndim == 4:
        flux = (coefficient @ flux[..., None])[..., 0]
    else:
        flux *= np.atleast_3d(coefficient)
    function = cellwise(layout.fine, flux.shape[2:], -flux)
    function.name = "flux"
    return function


def form_flux(operator: Operator, u: fem.Function) -> fem.Function:
    """The flux of any form: minus the factor of ∇v in it, which in elasticity is the stress."""
    layout = operator.layout
    s = operator.equation.symbols
    medium = operator.medium
    known = {s.data[name]: cellwise(layout.fine, v.shape[2:], v) for name, v in medium.data.items()}
    known |= {s.active: cellwise(layout.fine, (), medium.active), s.u: u}
    flux = -conjugate(operator.equation.form, s.v)
    function = cellwise(layout.fine, flux.ufl_shape)
    if not isinstance(flux, ufl.classes.Zero):
        points = function.function_space.element.interpolation_points
        function.interpolate(fem.Expression(ufl.replace(flux, known), points, comm=layout.comm))
    function.name = "flux"
    return function


def gradients(layout: Layout, u: Floats) -> Floats:
    """(cells, fine cells, components, d): the gradient of the vector `u` at the midpoints."""
    lattice = layout.lattice
    dofmap = layout.space.dofmap
    midpoint = basix.geometry(lattice.cell_type).mean(axis=0, keepdims=True)
    derivatives = lattice.element.tabulate(1, midpoint)[1:, 0, :, 0]  # (d, vertices)
    points = layout.fine.geometry.x[:, : lattice.dim]
    values = u.reshape(-1, dofmap.bs)
    result = np.empty((len(dofmap.list), dofmap.bs, lattice.dim))
    for start in range(0, len(result), _BATCH):
        cells = slice(start, start + _BATCH)
        x = points[layout.fine.geometry.dofmaps[0][cells]]
        v = values[dofmap.list[cells]]
        # Differences first: an offset in x or u would cost digits.
        slopes = np.linalg.solve(derivatives @ (x - x[:, :1]), derivatives @ (v - v[:, :1]))
        result[cells] = slopes.swapaxes(1, 2)
    return result.reshape(-1, len(lattice.cells), *result.shape[1:])
