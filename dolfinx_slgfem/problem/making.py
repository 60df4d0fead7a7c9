"""A problem on the lattice from each kind of equation and a user's data. All are collective."""

from collections.abc import Mapping
from typing import Any

from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.problem.conditions import Boundary, Conditions
from dolfinx_slgfem.problem.data.coefficients import coefficient_values, reaction_values
from dolfinx_slgfem.problem.discrete.medium import active_cells
from dolfinx_slgfem.problem.equations.custom import checked_shape, custom_data, custom_equation
from dolfinx_slgfem.problem.equations.diffusion import diffusion
from dolfinx_slgfem.problem.equations.elasticity import elastic_data, elastic_kind, elasticity
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.problem.lattice import LatticeProblem

__all__ = ["diffusion_problem", "elastic_problem", "form_problem"]


def diffusion_problem(
    meshes: Meshes, coefficient: Any, boundary: Conditions | Boundary, reaction: Any
) -> LatticeProblem:
    """The core of `Problem(...)`."""
    layout = meshes.layout
    data = {"coefficient": coefficient_values(layout, coefficient)}
    active = active_cells(data["coefficient"])
    anchored = None
    rates = reaction_values(layout, reaction, active)
    if rates is not None:
        data["reaction"] = rates
        anchored = rates > 0
    inputs = Inputs(layout.comm, {"coefficient": coefficient, "reaction": reaction}, boundary)
    return LatticeProblem(meshes, diffusion(layout, data), data, active, boundary, anchored, inputs)


def elastic_problem(
    meshes: Meshes, young: Any, poisson: Any, boundary: Conditions | Boundary, plane: str
) -> LatticeProblem:
    """The core of `Problem.elasticity(...)`."""
    layout = meshes.layout
    kind = elastic_kind(plane, layout.dim)
    data = elastic_data(layout, young, poisson, kind)
    equation = elasticity(layout, data, kind)
    inputs = Inputs(layout.comm, {"young": young, "poisson": poisson}, boundary)
    return LatticeProblem(meshes, equation, data, data["young"] > 0, boundary, inputs=inputs)


def form_problem(
    meshes: Meshes,
    form: FormFunction,
    data: Mapping[str, Any],
    shape: tuple[int, ...],
    boundary: Conditions | Boundary,
) -> LatticeProblem:
    """The core of `Problem.from_form(...)`."""
    shape = checked_shape(shape)
    fields, active = custom_data(meshes.layout, data)
    equation, active = custom_equation(meshes.layout, form, fields, active, shape)
    named = {f"data[{name!r}]": value for name, value in data.items()}
    inputs = Inputs(meshes.layout.comm, named, boundary)
    return LatticeProblem(meshes, equation, fields, active, boundary, inputs=inputs)
