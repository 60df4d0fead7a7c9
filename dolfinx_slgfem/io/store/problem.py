"""The problem of a saved space, from its arrays and, for a user's form, from that form."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.store.pins import own_pins
from dolfinx_slgfem.io.store.settings import Settings
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.data.coefficients import ByCell
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.making import diffusion_problem, elastic_problem, form_problem
from dolfinx_slgfem.runtime.arrays import Integers

__all__ = ["check_form_given", "form_signature", "rebuild_problem"]

_SAME_FORM = 1e-9  # the relative difference of two signatures


def form_signature(problem: LatticeProblem) -> float | None:
    """For a user's form, the energy of a fixed function that varies on all scales. Collective.

    UFL's own signature would change with its version, and with how a form is written.
    """
    layout = problem.layout
    if problem.operator.equation.kind != "form":
        return None
    xi = (layout.coarse.coordinates(layout.cells) - layout.coarse.box[0]) / layout.coarse.size
    phase = (xi @ [1.0, 1.7, 2.3][: layout.lattice.dim])[..., None] + np.arange(layout.components)
    values = np.sin(phase) + 0.1 * np.sin(29 * phase**2)
    return problem.operator.energy(layout.join(values.reshape(layout.dofs.shape)).x.array)


def check_form_given(settings: Settings, form: FormFunction | None) -> None:
    """Refuse a `form` that the file does not need, and the lack of one that it does."""
    needed = settings.form is not None and settings.form.kind == "form"
    if needed and form is None:
        raise ValueError("its problem has a form of your own: pass that as load_space(..., form=)")
    if form is not None and not needed:
        raise ValueError("its problem has no form of your own, so leave out form")


def rebuild_problem(
    meshes: Meshes,
    settings: Settings,
    own: dict[str, NDArray[Any]],
    inner: Integers,
    pins: Integers,
    form: FormFunction | None,
) -> Any:
    """The problem with this rank's `own` arrays, `inner` facets and `pins`. Collective."""
    layout = meshes.layout
    saved = settings.form
    surface = meshes.surface(saved.shape if saved else ())
    held = np.zeros_like(surface.inner)
    cells, facets = inner[layout.cell_owners[inner[:, 0]] == layout.comm.rank].T
    held[layout.rows(cells), facets] = True
    boundary = Boundary(
        surface.with_inner(held).with_pins(own_pins(pins, layout.cells)),
        own["problem/dirichlet"].astype(bool),
        own["problem/alpha"],
        own["problem/boundary_values"],
    )
    arrays = {
        name: own[array] for name, (array, _) in settings.data_shapes(layout.lattice.dim).items()
    }
    if saved is None:
        reaction = ByCell(arrays["reaction"]) if "reaction" in arrays else 0
        return diffusion_problem(meshes, ByCell(arrays["coefficient"]), boundary, reaction)
    if form is None:
        if list(arrays) != ["young", "poisson"] or saved.shape != (layout.lattice.dim,):
            raise ValueError("the file is damaged: /settings.form is not that of elasticity")
        young, poisson = map(ByCell, arrays.values())
        plane = "stress" if saved.kind == "plane stress" else "strain"
        return elastic_problem(meshes, young, poisson, boundary, plane)
    voids = own["problem/active"] == 0
    data = {
        name: ByCell(np.ma.masked_array(values, np.broadcast_to(voids.T, values.T.shape).T))
        for name, values in arrays.items()
    }
    problem: Any = form_problem(meshes, form, data, saved.shape, boundary)
    signature = form_signature(problem) or 0
    if not np.isclose(signature, saved.signature or 0, rtol=_SAME_FORM, atol=0):
        raise ValueError("form is not the one that the space was built for")
    return problem
