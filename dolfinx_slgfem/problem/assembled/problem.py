"""What all problems share that DOLFINx assembles: the second discretization."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, eye_array, kron

from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.overlay_surface import OverlaySurface
from dolfinx_slgfem.mesh.pins import part_of
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.assembled.loads import AssembledLoads
from dolfinx_slgfem.problem.assembled.matrix import SparseMatrix
from dolfinx_slgfem.problem.data.coefficients import scalar_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discrete.mass import capacity_values
from dolfinx_slgfem.problem.discretization import Discretization, Probes
from dolfinx_slgfem.problem.equations.equation import conjugate
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["AssembledProblem"]


class AssembledProblem(Discretization):
    """The bilinear UFL `form` on the mesh of `overlay`. All methods are collective.

    A subclass makes the operator, the kernel and the boundary values.
    """

    def __init__(self, overlay: Overlay, layout: Vectors, form: ufl.Form, active: Mask) -> None:
        super().__init__()
        self.overlay = self.cells = overlay
        self.layout = layout
        self.form = form
        self.active = active
        self.has_voids = bool(layout.comm.allreduce(not active.all(), max))
        self.loads = AssembledLoads(
            overlay, layout, active if self.has_voids else None, self.across
        )

    @property
    @abstractmethod
    def surface(self) -> OverlaySurface:
        """The facets that have conditions and fluxes."""

    @abstractmethod
    def element_norms(self) -> Floats:
        """(cells, n, n): the norm's matrix on each cell alone, or one that is like it."""

    def across(self, cells: Integers, direction: Floats) -> Floats:
        """(n,): the shares of these `cells` in a line source, for each unit of its length."""
        return np.ones(len(cells))

    @property
    def num_blocks(self) -> int:
        return int(self.overlay.even_boxes.meets.sum())

    def assemble(self, f: Any) -> tuple[Floats, Sequence[csr_array]]:
        return self.loads.assemble(f)

    def well_load(self, wells: Sequence[csr_array]) -> Floats:
        return self.loads.of_wells(wells)

    def interpolation_error(self, f: Any) -> Floats:
        return self.loads.interpolation_error(f)

    @property
    def unit_mass(self) -> SparseMatrix:
        return self.loads.mass

    def mass(self, capacity: Any) -> SparseMatrix:
        self.inputs.check(boundary=False)
        return self.loads.weighted_mass(capacity_values(self.overlay, self.active, capacity))

    def _from_cells(self, name: str, data: Any) -> Floats:
        """A node takes the mean of its cells, weighted as they are in the mass's diagonal."""
        layout = self.layout
        if isinstance(data, ufl.core.expr.Expr) and not _is_piecewise(data):
            return self._at_nodes(name, data)
        values = scalar_values(self.overlay, name, data, self.active, layout.shape)
        values = values.reshape(self.overlay.num_cells, layout.components)
        sizes = np.ptp(self.overlay.extents, axis=1).prod(axis=1)[:, None] * self.active
        dofs = self.cell_dofs.reshape(len(values), -1, layout.components)
        weights = layout.add_up(dofs, sizes[:, None])
        sums = layout.add_up(dofs, (sizes * values)[:, None])
        return np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)

    def _at_nodes(self, name: str, data: Any) -> Floats:
        scalar_values(self.overlay, name, data, self.active, self.layout.shape)  # checks it
        space = self.layout.space
        function = fem.Function(space)
        points = space.element.interpolation_points
        function.interpolate(fem.Expression(data, points, comm=self.layout.comm))
        return self.layout.ghosted(function.x.array) * self.operator.live

    @cached_property
    def cell_dofs(self) -> Integers:
        """(cells, n): the local dofs of the cells that this rank owns."""
        nodes = self.layout.space.dofmap.list[: self.overlay.num_cells]
        return self.layout.spread(nodes.astype(np.intp))

    def probes(self, points: ArrayLike) -> Probes:
        layout = self.layout
        found = self.loads.finder.find("the probe", as_points("the probe", points, layout.dim))
        rows = csr_array(kron(found.weights, eye_array(layout.components), format="csr"))
        return Probes(layout, rows, found.in_voids)

    def select(self, where: Any) -> Mask:
        return part_of(self.surface, where)

    def flux_field(self, u: Floats) -> fem.Function:
        integrals = self.form.integrals_by_type("cell")
        if any(part.subdomain_id() not in ("everywhere", "otherwise") for part in integrals):
            raise ValueError("flux_field does not support forms with integrals over numbered parts")
        test, trial = self.form.arguments()
        flux = -conjugate(self.form, test)
        function = cellwise(self.overlay.fine, flux.ufl_shape)
        if not isinstance(flux, ufl.classes.Zero):
            points = function.function_space.element.interpolation_points
            flux = ufl.replace(flux, {trial: self.layout.function(u)})
            function.interpolate(fem.Expression(flux, points, comm=self.layout.comm))
            rows = function.x.array.reshape(-1, function.function_space.dofmap.bs)
            rows[function.function_space.dofmap.list[: len(self.active)][~self.active]] = 0
            function.x.scatter_forward()
        function.name = "flux"
        return function


def _is_piecewise(expression: Any) -> bool:
    """Whether it holds a `Function` that jumps between cells, and so has no value at a node."""
    functions = ufl.algorithms.extract_coefficients(expression)
    return any(f.ufl_element().sobolev_space != ufl.H1 for f in functions)
