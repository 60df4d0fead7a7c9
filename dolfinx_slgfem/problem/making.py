"""A problem from each kind of equation and a user's data. All are collective.

Elements of degree 1 on a subdivided mesh are on the lattice. DOLFINx assembles all others.
"""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.mesh import mesh_of
from dolfinx_slgfem.problem.assembled.stated import StatedProblem, Statement
from dolfinx_slgfem.problem.conditions import Boundary, Conditions
from dolfinx_slgfem.problem.data.coefficients import coefficient_values, reaction_values
from dolfinx_slgfem.problem.data.sampling import Cells
from dolfinx_slgfem.problem.discrete.medium import active_cells
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.equations.custom import (
    checked_shape,
    custom_data,
    custom_equation,
    written_form,
)
from dolfinx_slgfem.problem.equations.diffusion import diffusion, diffusion_form
from dolfinx_slgfem.problem.equations.elasticity import (
    elastic_data,
    elastic_form,
    elastic_kind,
    elasticity,
)
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem

__all__ = ["diffusion_problem", "elastic_problem", "form_problem", "two_point_problem"]


def diffusion_problem(
    meshes: Meshes | Overlay,
    coefficient: Any,
    boundary: Conditions | Boundary,
    reaction: Any,
    degree: int = 1,
) -> Discretization:
    """The core of `Problem(...)`."""
    cells = _cells(meshes)
    data = {"coefficient": coefficient_values(cells, coefficient)}
    active = active_cells(data["coefficient"])
    anchored = None
    rates = reaction_values(cells, reaction, active)
    if rates is not None:
        data["reaction"] = rates
        anchored = rates > 0
    inputs = Inputs(cells.comm, {"coefficient": coefficient, "reaction": reaction}, boundary)
    if isinstance(meshes, Overlay):
        statement = Statement("diffusion", diffusion_form, (), degree, data, active)
        return StatedProblem(meshes, statement, boundary, inputs)
    equation = diffusion(meshes.layout, data)
    return LatticeProblem(meshes, equation, data, active, boundary, anchored, inputs)


def elastic_problem(
    meshes: Meshes | Overlay,
    young: Any,
    poisson: Any,
    boundary: Conditions | Boundary,
    plane: str,
    degree: int = 1,
) -> Discretization:
    """The core of `Problem.elasticity(...)`."""
    cells = _cells(meshes)
    kind = elastic_kind(plane, cells.dim)
    data = elastic_data(cells, young, poisson, kind, degree)
    active = data["young"] > 0
    inputs = Inputs(cells.comm, {"young": young, "poisson": poisson}, boundary)
    if isinstance(meshes, Overlay):
        form = partial(elastic_form, kind=kind)
        statement = Statement(kind, form, (cells.dim,), degree, data, active)
        return StatedProblem(meshes, statement, boundary, inputs)
    equation = elasticity(meshes.layout, data, kind)
    return LatticeProblem(meshes, equation, data, active, boundary, inputs=inputs)


def form_problem(
    meshes: Meshes | Overlay,
    form: FormFunction,
    data: Mapping[str, Any],
    shape: tuple[int, ...],
    boundary: Conditions | Boundary,
    degree: int = 1,
) -> Discretization:
    """The core of `Problem.from_form(...)`."""
    cells = _cells(meshes)
    shape = checked_shape(shape)
    fields, active = custom_data(cells, data)
    named = {f"data[{name!r}]": value for name, value in data.items()}
    inputs = Inputs(cells.comm, named, boundary)
    if isinstance(meshes, Overlay):
        statement = Statement("form", partial(written_form, form), shape, degree, fields, active)
        return StatedProblem(meshes, statement, boundary, inputs)
    equation, active = custom_equation(meshes.layout, form, fields, active, shape)
    return LatticeProblem(meshes, equation, fields, active, boundary, inputs=inputs)


def two_point_problem(
    volumes: Volumes, boundary: Conditions, viscosity: Any, comm: Any, medium: Any
) -> Discretization:
    """The core of `Problem.two_point(...)`, whose `volumes` come from the arrays in `medium`."""
    if not isinstance(viscosity, Real) or not 0 < float(viscosity) < np.inf:
        raise ValueError(f"viscosity must be a positive number, not {viscosity!r:.80}")
    if not isinstance(comm, MPI.Intracomm):
        raise ValueError(f"comm must be an MPI communicator, not {comm!r:.80}")
    cells = mesh_of(volumes, comm)
    inputs = Inputs(cells.comm, {"medium": medium}, boundary)
    return TwoPointProblem(volumes, cells, boundary, float(viscosity), inputs)


def _cells(meshes: Meshes | Overlay) -> Cells:
    return meshes if isinstance(meshes, Overlay) else meshes.layout
