"""Sources that are loads already: linear forms and PETSc vectors."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.assembled.forms import check_linear
from dolfinx_slgfem.problem.discrete.forms import without_voids
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["GivenLoads", "check_finite", "is_load"]

_KEPT = 64  # compiled forms


def is_load(f: Any) -> bool:
    """Whether the source `f` is a linear form, compiled or not, or a PETSc vector."""
    return isinstance(f, ufl.Form | ufl.ZeroBaseForm | fem.Form | PETSc.Vec)


def check_finite(layout: Vectors, load: Floats) -> Floats:
    """`load`, which must be finite. Collective."""
    finite = np.isfinite(load)
    with together(layout.comm):
        if not finite.all():
            x = layout.coordinates[finite.argmin() // layout.components]
            raise ValueError(f"source is not finite near {point_text(x)}")
    return load


class GivenLoads:
    """Turns such sources into vectors. With voids, `active` has the other fine cells."""

    def __init__(self, layout: Vectors, active: Mask | None = None) -> None:
        self._layout = layout
        self._active = active
        self._compiled: dict[int, tuple[ufl.Form, fem.Form]] = {}  # by the form's identity

    def __call__(self, f: Any) -> Floats:
        """The load of `f`. Collective."""
        layout = self._layout
        if isinstance(f, PETSc.Vec):
            return check_finite(layout, self._copied(f))
        if isinstance(f, ufl.ZeroBaseForm) or (isinstance(f, ufl.Form) and f.empty()):
            return np.zeros(len(layout.global_dofs))
        form = f if isinstance(f, fem.Form) else self._form(f)
        if form.rank != 1 or not self._is_ours(form.function_spaces[0]):
            raise ValueError("a form as a source must be linear, on problem.function_space")
        return check_finite(layout, layout.complete(fem.assemble_vector(form).array))

    def _copied(self, given: PETSc.Vec) -> Floats:
        layout = self._layout
        if not layout.comm.allreduce(given.getLocalSize() == layout.num_owned, min):
            raise ValueError(
                f"a PETSc vector as a source must have the rows of problem.function_space, but it "
                f"has {given.getSize()} of them, or they are spread otherwise over the ranks"
            )
        load = np.zeros(len(layout.global_dofs))
        load[: layout.num_owned] = given.array_r
        return layout.ghosted(load)

    def _form(self, form: ufl.Form) -> fem.Form:
        if id(form) in self._compiled:
            return self._compiled[id(form)][1]
        layout = self._layout
        if [argument.number() for argument in form.arguments()] != [0]:
            raise ValueError("a form as a source must be linear: it has one TestFunction alone")
        check_linear("the source is not a linear form", form)
        if any(d is not layout.space.mesh.ufl_domain() for d in ufl.domain.extract_domains(form)):
            raise ValueError("a form as a source must be defined on the problem's fine mesh")
        if len(self._compiled) == _KEPT:
            del self._compiled[next(iter(self._compiled))]
        compiled = layout.compiled(without_voids(layout, self._active, form))
        self._compiled[id(form)] = form, compiled
        return compiled

    def _is_ours(self, space: Any) -> bool:
        """Whether the compiled `space` numbers its unknowns as the problem's does."""
        own = self._layout.space
        alike = space.element.signature == own.element.signature
        alike = alike and np.array_equal(space.dofmap.map(), own.dofmap.list)
        return bool(self._layout.comm.allreduce(alike, min))
