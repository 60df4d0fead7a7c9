"""An equation with data and conditions, on an overlay or with elements of a higher degree."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.overlay_surface import OverlaySurface
from dolfinx_slgfem.mesh.periodic import JoinedSides
from dolfinx_slgfem.mesh.ties import Ties
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.assembled.forms import assembled, element_matrices, space_of
from dolfinx_slgfem.problem.assembled.hinges import firm_cells
from dolfinx_slgfem.problem.assembled.matrix import SparseMatrix
from dolfinx_slgfem.problem.assembled.nature import classified, without_convection
from dolfinx_slgfem.problem.assembled.parts import Parts
from dolfinx_slgfem.problem.assembled.periodic import periodic_gauge
from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.conditions import Boundary, Conditions, resolve
from dolfinx_slgfem.problem.discrete.forms import cellwise, without_voids
from dolfinx_slgfem.problem.equations.equation import FormFunction, Kind, conjugate
from dolfinx_slgfem.problem.equations.scaling import coefficient_terms, scaled_fields
from dolfinx_slgfem.problem.flux import balance, shares_of
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.supports import NothingHeld
from dolfinx_slgfem.problem.voids import Islands
from dolfinx_slgfem.problem.wells import conductivity_across
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["StatedProblem", "Statement"]


@dataclass(frozen=True, eq=False)
class Statement:
    """An equation, without its conditions."""

    kind: Kind
    form: FormFunction
    shape: tuple[int, ...]
    degree: int  # of the elements
    data: dict[str, Floats]  # (cells, 1, ...)
    active: Mask  # (cells, 1): those that are no voids


class StatedProblem(AssembledProblem):
    """The core of a `Problem` that is not on the lattice. All methods are collective.

    Parts that nothing holds go if voids have cut them off. Where none is held fast, the largest
    stays, and keeps the motions that are left to it.
    """

    data: BoundaryData

    def __init__(
        self,
        overlay: Overlay,
        statement: Statement,
        boundary: Conditions | Boundary[OverlaySurface],
        inputs: Inputs | None = None,
    ) -> None:
        self.overlay = overlay
        self.layout = layout = overlay.layout(statement.degree, statement.shape)
        self.inputs = inputs or Inputs(layout.comm, {})
        self.kind = statement.kind
        given = resolve(OverlaySurface(overlay, layout), boundary)
        self._joined = JoinedSides(given.surface, given.periodic)
        ties = self._joined.ties
        self.islands = Islands()
        if statement.shape and self.kind != "form":
            statement = self._without_hinges(statement, given)
        form, own, matrix, held = self._posed(statement, given)
        parts = Parts(matrix, held, ties)
        kept, null_space = self._support(parts, given, own, statement.active)
        if not kept.all():
            active = statement.active & np.append(kept, False)[parts.labels[self.cell_dofs[:, :1]]]
            statement = self._only(statement, active, int((~kept).sum()))
            self._warn_of_islands(parts, kept)
            form, own, matrix, held = self._posed(statement, given)

        super().__init__(overlay, layout, form, statement.active)
        self.statement = statement
        live = ties.anywhere(layout.add_up(self.cell_dofs, statement.active) > 0)
        self.operator = FineOperator(matrix, held, live, null_space * ~held, ties)
        self.operator.has_level = self.kind == "diffusion" and "reaction" not in statement.data
        self.data = BoundaryData(own, self.operator)
        self.kernel = Kernel(layout, null_space, lambda v: self.loads.mass.apply(v))

    def _only(self, statement: Statement, active: Mask, pieces: int) -> Statement:
        """The `statement` on the cells that stay `active`, when so many `pieces` have gone."""
        lost = self.layout.comm.allreduce(int((statement.active & ~active).sum()))
        self.islands = Islands(self.islands.count + pieces, self.islands.cells + lost)
        self.given_fields = self.given_fields or statement.data
        data = {name: (values.T * active.T).T.copy() for name, values in statement.data.items()}
        return replace(statement, data=data, active=active)

    def _without_hinges(self, statement: Statement, given: Boundary[Any]) -> Statement:
        """That of a solid with voids, less the pieces that are loose or hang on hinges."""
        if self.layout.comm.allreduce(bool(statement.active.all()), min):
            return statement
        active, pieces = firm_cells(given, self._joined, statement.active)
        if pieces == 0:
            return statement
        statement = self._only(statement, active, pieces)
        warn(
            f"{pieces} pieces with {self.islands.cells} fine cells are removed, with the loads on "
            "them: no support holds them fast, or they hang on a vertex or an edge"
        )
        return statement

    def _posed(
        self, statement: Statement, given: Boundary[OverlaySurface]
    ) -> tuple[ufl.Form, Boundary[OverlaySurface], SparseMatrix, Mask]:
        """The form, the conditions outside voids, the matrix, and the unknowns that are fixed."""
        layout = self.layout
        fields = {}
        for name, values in statement.data.items():
            fields[name] = cellwise(self.overlay.fine, values.shape[2:], values)
            fields[name].x.scatter_forward()
        form = statement.form(
            ufl.TrialFunction(layout.space), ufl.TestFunction(layout.space), fields
        )
        space_of("the form", form)
        has_voids = layout.comm.allreduce(not statement.active.all(), max)
        if has_voids and statement.kind == "form":  # the other equations' data is zero there
            form = without_voids(layout, statement.active, form)
        surface = given.surface
        own = given.only(statement.active[surface.rows, 0])
        matrix = assembled(layout, "the form", form)
        if own.alpha.any():
            rows, columns = np.broadcast_arrays(surface.dofs[..., None], surface.dofs[:, None])
            robin = own.alpha[:, None, None] * surface.mass
            matrix += csr_array((robin.ravel(), (rows.ravel(), columns.ravel())), matrix.shape)
        ties = self._joined.ties
        fixed = ties.anywhere(layout.add_up(surface.dofs[own.dirichlet], 1.0) > 0)
        fixed |= ~ties.anywhere(layout.add_up(self.cell_dofs, statement.active) > 0)
        if statement.kind != "form":
            return form, own, SparseMatrix(layout, matrix), fixed
        is_tied = np.isin(np.arange(len(fixed)), ties.dofs)
        return form, own, classified(self.overlay, layout, matrix, None, fixed, is_tied), fixed

    def _support(
        self, parts: Parts, given: Boundary[Any], own: Boundary[Any], active: Mask
    ) -> tuple[Mask, Floats]:
        """(parts,): those that stay, and the motions (n, local dofs) that nothing stops."""
        comm = self.layout.comm
        if parts.count == 0:
            raise ValueError("the coefficient is zero everywhere")
        kept = ~parts.loose
        null_space = np.zeros((0, len(parts.labels)))
        has_voids = comm.allreduce(not active.all(), max)
        if not kept.any():
            sizes = parts.sizes()
            if own.holds():
                touched = parts.labels[own.surface.dofs[own.dirichlet | (own.alpha > 0), 0]]
                sizes *= comm.allreduce(np.bincount(touched, minlength=parts.count)) > 0
            elif given.holds():
                raise NothingHeld("the coefficient is zero along all Dirichlet and Robin parts")
            largest = int(sizes.argmax())
            kept[largest] = True
            null_space = parts.free_motions(largest)
        if not kept.all() and not has_voids:
            raise ValueError(
                f"the mesh has {parts.count} separate pieces, and no condition holds the one at "
                f"{point_text(parts.place(int(kept.argmin())))}"
            )
        return kept, null_space

    def _warn_of_islands(self, parts: Parts, kept: Mask) -> None:
        if self.layout.shape:
            warn(
                f"{self.islands.count} pieces with {self.islands.cells} fine cells are removed, "
                f"with the loads on them, as the one at "
                f"{point_text(parts.place(int(kept.argmin())))}: no support holds them"
            )

    @property
    def surface(self) -> OverlaySurface:
        return self.data.boundary.surface

    @property
    def fields(self) -> dict[str, Floats]:
        return self.statement.data

    def scaled(self, factors: Floats) -> "StatedProblem":
        statement = replace(self.statement, data=scaled_fields(self.kind, self.fields, factors))
        return StatedProblem(self.overlay, statement, self.data.boundary)

    def coefficient_form(self) -> ufl.Form:
        return coefficient_terms(self.layout.space, self.kind, self.fields)

    def element_norms(self) -> Floats:
        matrices = element_matrices(self.layout, self.form)
        if self.operator.matrix.symmetry == "general":
            matrices = without_convection(matrices, self.layout.components)
        surface = self.surface
        places = surface.rows[:, None, None], surface.points[..., None], surface.points[:, None]
        np.add.at(matrices, places, self.data.boundary.alpha[:, None, None] * surface.mass)
        return matrices

    def across(self, cells: Integers, direction: Floats) -> Floats:
        if self.kind != "diffusion":
            return super().across(cells, direction)
        return conductivity_across(self.coefficient()[cells, 0], direction)

    def other(self, conditions: Conditions) -> BoundaryData:
        self.inputs.check(boundary=conditions is None)
        if conditions is None:
            return self.data
        return self.data.for_conditions(conditions, self.active[self.surface.rows, 0])

    def gauges(self, part: Mask) -> list[Gauge]:
        if self.form.integrals_by_type("exterior_facet"):
            raise ValueError(
                "on an overlay, a form with terms on ds has no fluxes: take Robin conditions"
            )
        gauges = []
        for c in range(self.layout.components):
            own = part & (self.surface.component == c)
            gauge = partial(self._gauge, component=c)
            gauges.append(periodic_gauge(self._joined, self.data.boundary, own, gauge))
        return gauges

    def _gauge(self, part: Mask, held: Mask, ties: Ties, component: int) -> Gauge:
        """As `facet_gauge` does it: where `held` facets meet, each takes its own gradient."""
        layout = self.layout
        surface = self.surface
        boundary = self.data.boundary
        held = held & (surface.component == component)
        shares = shares_of(surface, held, part, ties)
        robin = (part * boundary.alpha)[:, None] * surface.mass.sum(axis=2)
        on_values = layout.add_up(surface.dofs, robin)
        meet = held & surface.outer & (shares[surface.dofs] != part[:, None]).any(axis=1)
        if layout.comm.allreduce(bool(meet.any()), max):
            on_values -= self._tractions(meet & part, meet & ~part, shares, component)
        return Gauge(part, shares, on_values)

    def _tractions(self, ours: Mask, others: Mask, shares: Floats, component: int) -> Floats:
        """The vector whose product with u is ∫ σ(u)n (1 − shares) on `ours`, less on `others`."""
        layout = self.layout
        mesh = self.overlay.fine
        surface = self.surface
        test, trial = self.form.arguments()
        stress = ufl.replace(conjugate(self.form, test), {trial: test})
        traction = ufl.dot(stress, ufl.FacetNormal(mesh))
        weight = layout.function(shares)
        if layout.shape:
            traction = traction[component]
            weight = weight[component]
        pairs = np.column_stack([surface.rows, surface.facets]).astype(np.int32)
        ds = ufl.ds(mesh, subdomain_data=[(1, pairs[ours].ravel()), (2, pairs[others].ravel())])
        form = layout.compiled((1 - weight) * traction * ds(1) - weight * traction * ds(2))
        return layout.complete(fem.assemble_vector(form).array)

    def imbalance(self, system: FineSystem, u: Floats, residual: Floats) -> float:
        assert isinstance(system.data, BoundaryData)
        return balance(system.data, system.load, u, residual).share
