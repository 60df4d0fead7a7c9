"""A user's own form and `dirichletbc`s: the core of `Problem.from_dolfinx`."""

import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.overlay_surface import OverlaySurface
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.assembled.forms import assembled, element_matrices, frozen, space_of
from dolfinx_slgfem.problem.assembled.nature import classified, without_convection
from dolfinx_slgfem.problem.assembled.parts import Parts
from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.problem.data.coefficients import cell_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.equations.scaling import in_both_gradients, scaled_form
from dolfinx_slgfem.problem.flux import shares_of
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.sources import terms
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import Remedy
from dolfinx_slgfem.runtime.parallel import lasting, together

__all__ = ["NodalValues", "ScriptProblem"]

_ROUNDING = 1e-12  # of the fluxes that a constant would have: nothing flows
_NEW_PROBLEM = Remedy(
    "new problem", words="call Problem.from_dolfinx again, and take space.reused or space.updated"
)


# Those of the problems that are alive, so that the members of a family share one.
_OVERLAYS: WeakValueDictionary[tuple[Any, ...], Overlay] = WeakValueDictionary()


class ScriptProblem(AssembledProblem):
    """The arguments are those of `Problem.from_dolfinx`. Nothing of theirs is ever changed."""

    kind = "script"
    data: "NodalValues"

    def __init__(self, a: Any, bcs: Any, cells: Any, norm: Any) -> None:
        space = space_of("a", a)
        if norm is not None and not _is_like(space_of("norm", norm), space):
            raise ValueError("norm must be a form on the same space as a")
        overlay = _overlay_for(space, cells)
        layout = overlay.layout_of(space)
        super().__init__(overlay, layout, frozen(a), np.ones(overlay.cell_shape, dtype=bool))
        self._norm = None if norm is None else frozen(norm)
        self._coefficient = [*self.form.coefficients(), 1.0][0]
        self._bcs = _checked_conditions(layout, "bcs", bcs)
        data = [*a.coefficients(), *a.constants()]
        self.inputs = Inputs(layout.comm, {"a Function or Constant of a": data}, None, _NEW_PROBLEM)

        fixed = _held_by(layout, self._bcs)
        own = assembled(layout, "a", a)
        measure = None if norm is None else assembled(layout, "norm", norm)
        matrix = classified(overlay, layout, own, measure, fixed)
        _refuse_singular(Parts(matrix, fixed), layout, fixed)
        self.operator = FineOperator(matrix, fixed, np.ones_like(fixed))
        self.operator.has_level = matrix.by_differences and matrix.row_sums is None
        self.kernel = Kernel(layout, self.operator.null_space, lambda vector: vector)
        self.data = NodalValues(self.operator, _values_of(layout, self._bcs))

    @cached_property
    def surface(self) -> OverlaySurface:
        return OverlaySurface(self.overlay, self.layout)

    def scaled(self, factors: Floats) -> "ScriptProblem":
        factor = cellwise(self.layout.fine, (), factors)
        factor.name = "factor"
        factor.x.scatter_forward()
        form = scaled_form(self.form, factor)
        scaled = ScriptProblem(form, self._bcs, self.overlay.cells, self._norm)
        scaled._coefficient = factor * self._coefficient
        return scaled

    def coefficient_form(self) -> ufl.Form:
        return in_both_gradients(self.form)

    def element_norms(self) -> Floats:
        if self._norm is not None:
            return element_matrices(self.layout, self._norm)
        matrices = element_matrices(self.layout, self.form)
        is_general = self.operator.matrix.symmetry == "general"
        return without_convection(matrices, self.layout.components) if is_general else matrices

    def boundary_masses(self) -> list[csr_array]:
        """A user's linear forms hold the fluxes, which may jump where the boundary bends."""
        surface = self.surface
        size = len(self.operator.fixed)
        is_free = ~self.operator.fixed[surface.dofs].all(axis=1)
        if not self.layout.comm.allreduce(bool(is_free.any()), max):
            return []
        dofs = surface.dofs[is_free]
        rows, columns = np.broadcast_arrays(dofs[..., None], dofs[:, None])
        weights = np.vstack([np.ones(len(is_free)), surface.normals.T])[:, is_free]
        entries = weights[..., None, None] * surface.mass[is_free]
        places = rows.ravel(), columns.ravel()
        return [csr_array((values.ravel(), places), (size, size)) for values in entries]

    def coefficient(self) -> Floats:
        """The first of the form's `Function`s, or else 1."""
        return cell_values(self.overlay, "coefficient", self._coefficient)

    def other(self, conditions: Any) -> "NodalValues":
        """The conditions' values as they are now, as DOLFINx's own solvers take them."""
        self.inputs.check(boundary=False)
        layout = self.layout
        bcs = self._bcs
        if conditions is not None:
            bcs = _checked_conditions(layout, "boundary", conditions)
            if layout.total(_held_by(layout, bcs) != self.operator.fixed):
                raise ValueError("boundary may change only values, but it holds other unknowns")
        values = _values_of(layout, bcs)
        is_own = layout.comm.allreduce(np.array_equal(values, self.data.values), min)
        return self.data if is_own else self.data.with_values(values)

    def load(self, f: Any, data: BoundaryValues) -> tuple[Floats, Sequence[csr_array]]:
        load, wells = super().load(f, data)
        if not data.is_zero and any(isinstance(term, PETSc.Vec) for term in terms(f)):
            differ = self.operator.fixed & (load != data.lifting)
            if not self.layout.total(differ):
                raise ValueError(
                    "the source vector has the Dirichlet values in their rows, so they would count "
                    "twice: give it as it is assembled, before apply_lifting and set_bc"
                )
        return load, wells

    def gauges(self, part: Mask) -> list[Gauge]:
        surface = self.surface
        held = self.operator.fixed[surface.dofs].all(axis=1)
        if self.layout.comm.allreduce(bool((part & ~held).any()), max):
            raise ValueError(
                "a problem from from_dolfinx has fluxes only through facets with Dirichlet values. "
                "Elsewhere your forms give the flux, which fem.assemble_scalar integrates"
            )
        parts = [part & (surface.component == c) for c in range(self.layout.components)]
        zero = np.zeros(len(self.operator.fixed))
        return [Gauge(own, shares_of(surface, held, own), zero) for own in parts]

    def imbalance(self, system: FineSystem, u: Floats, residual: Floats) -> float:
        fixed = self.operator.fixed
        defect = abs(self.layout.totals(residual * ~fixed)).max()
        flows = self.layout.total(abs(system.load) + abs(residual) * fixed) / 2
        rounding = self.layout.total(fixed * self.operator.matrix.diagonal * abs(u)) * _ROUNDING
        return float(defect / max(flows, rounding)) if defect else 0.0


class NodalValues(BoundaryValues):
    """Dirichlet `values` as a vector. The forms hold all other conditions."""

    def __init__(self, operator: FineOperator, values: Floats) -> None:
        self.operator = operator
        self.values = values
        self.lifting = values
        self.load = np.zeros_like(values)
        self.is_zero = not operator.layout.comm.allreduce(bool(values.any()), max)

    def with_values(self, values: Floats) -> Self:
        return type(self)(self.operator, values)

    @cached_property
    def levels(self) -> tuple[float, float]:
        if not self.operator.has_level:
            return np.inf, -np.inf
        comm = self.operator.layout.comm
        held = self.values[self.operator.fixed]
        low = comm.allreduce(held.min(initial=np.inf), min)
        return low, comm.allreduce(held.max(initial=-np.inf), max)

    def above_level(self) -> Floats:
        return self.values - self.level * self.operator.fixed

    def inflow(self, part: Mask) -> float:
        return 0.0

    def robin_energies(self, v: Floats, u: Floats) -> Floats:
        return np.zeros(2)


def _overlay_for(space: fem.FunctionSpace, cells: Any) -> Overlay:
    """A user may have moved the mesh since the last problem, so its coordinates count too."""
    mesh = space.mesh
    degree = space.ufl_element().degree
    key = id(mesh), zlib.crc32(np.ascontiguousarray(mesh.geometry.x).data), repr(cells), degree
    overlay = _OVERLAYS.get(key)
    if not lasting(mesh.comm).allreduce(overlay is not None, min):
        overlay = _OVERLAYS[key] = Overlay(mesh, None, cells, degree)
    assert overlay is not None
    return overlay


def _is_like(first: fem.FunctionSpace, second: fem.FunctionSpace) -> bool:
    return first.mesh is second.mesh and first.ufl_element() == second.ufl_element()


def _checked_conditions(layout: Vectors, name: str, given: Any) -> list[fem.DirichletBC]:
    bcs = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    for index, bc in enumerate(bcs):
        if not isinstance(bc, fem.DirichletBC):
            raise ValueError(f"{name}[{index}] must be a fem.dirichletbc, not {bc!r:.80}")
        if not layout.space._cpp_object.contains(bc.function_space):  # noqa: SLF001
            raise ValueError(
                f"{name}[{index}] is a condition of another function space: make it on the space "
                "of the form's TrialFunction, or on one of its components"
            )
    return bcs


def _held_by(layout: Vectors, bcs: list[fem.DirichletBC]) -> Mask:
    dofs = np.concatenate([np.zeros(0, dtype=int), *(bc.dof_indices()[0] for bc in bcs)])
    return layout.ghosted(np.bincount(dofs, minlength=len(layout.global_dofs)).astype(float)) > 0


def _values_of(layout: Vectors, bcs: list[fem.DirichletBC]) -> Floats:
    values = np.zeros(len(layout.global_dofs))
    for bc in bcs:
        bc.set(values)
    with together(layout.comm):
        if not np.isfinite(values).all():
            x = layout.coordinates[np.isfinite(values).argmin() // layout.components]
            raise ValueError(f"a Dirichlet value is not finite at {point_text(x)}")
    return layout.ghosted(values)


def _refuse_singular(parts: Parts, layout: Vectors, fixed: Mask) -> None:
    with together(layout.comm):
        empty = (parts.labels < 0) & ~fixed
        if empty.any():
            x = layout.coordinates[empty.argmax() // layout.components]
            raise ValueError(
                f"the problem is singular: a is zero around {point_text(x)}. Integrate over all "
                "cells, or give the unknowns there Dirichlet values"
            )
    if parts.loose.any():
        place = point_text(parts.place(int(parts.loose.argmax())))
        what = "the solution" if parts.count == 1 else f"the part of the mesh at {place}"
        free = "from moving rigidly" if layout.shape else "from taking any constant"
        raise ValueError(
            f"the problem is singular: nothing keeps {what} {free}. Add a dirichletbc or a term "
            "without derivatives, or for a closed domain take Problem on TwoLevelMesh.overlay"
        )
