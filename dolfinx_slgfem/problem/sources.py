"""Sources, in all their forms, as loads on the fine mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.locate import locate
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.coefficients import call_scalar, check_on_fine_mesh, scalar_values
from dolfinx_slgfem.problem.field import GridField
from dolfinx_slgfem.problem.forms import SourceForm, WeakForm, cellwise, mass_form
from dolfinx_slgfem.problem.matrices import CellMatrices
from dolfinx_slgfem.problem.medium import Medium
from dolfinx_slgfem.problem.voids import in_voids
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text, real_array
from dolfinx_slgfem.runtime.parallel import summed, together

__all__ = ["Loads", "PointSource", "terms"]


@dataclass(frozen=True)
class PointSource:
    """A well: the source `rate` × δ at the point `x`. A positive `rate` injects.

    `rate` is the whole amount per unit of time; in 2D, per unit of thickness too.
    """

    x: Sequence[float]
    rate: float


def terms(f: Any) -> Iterator[Any]:
    """The sources whose sum `f` is."""
    if isinstance(f, list | tuple):
        for term in f:
            yield from terms(term)
    else:
        yield f


class Loads:
    """Makes the vectors ∫ f v dx over the `active` fine cells. All methods are collective."""

    def __init__(self, grids: TwoLevelMesh, medium: Medium) -> None:
        self._grids, self._layout, self._medium = grids, grids._layout, medium
        self._has_voids = bool(self._layout.comm.allreduce(not medium.active.all(), max))

    @cached_property
    def unit(self) -> Floats:
        """The load of f = 1."""
        return self.mass_times(np.ones(len(self._layout.global_dofs)))

    @cached_property
    def _mass(self) -> CellMatrices:
        layout, weights = self._layout, Medium(self._medium.active, None, None, self._medium.fixed)  # type: ignore[arg-type]
        return CellMatrices(
            layout, WeakForm(layout.comm, layout.coarse, weights, mass_form), weights
        )

    @cached_property
    def _x(self) -> Floats:
        """(local dofs, dim)."""
        layout = self._layout
        x = np.empty((len(layout.global_dofs), layout.lattice.dim))
        x[layout.dofs] = layout.coarse.coordinates(layout.cells)
        return x

    def mass_times(self, vector: Floats) -> Floats:
        """The load of the function in V with these values."""
        load = np.zeros((len(vector), 1))
        self._mass.add_product(
            np.array(vector[:, None], copy=None, order="C"), load, differences=False
        )
        return self._layout.complete(load[:, 0])

    def polynomials(self, sources: SourceForm) -> list[Floats]:
        """By cell: the loads (points, sources) of a basis of the coarse polynomials."""
        assembler = self._mass.assembler
        distinct, kind = assembler.kinds
        loads = [assembler.loads(sources, cell) for cell in distinct]
        return [loads[k] for k in kind]

    def of_cells(self, values: Floats) -> Floats:
        """The load of the source with these `values` on all coarse cells."""
        layout = self._layout
        return layout.add_up(layout.dofs, values[layout.cells, None] * self._mass.row_sums())

    def assemble(self, f: Any) -> tuple[Floats, Floats | None]:
        """The load of all of `f`, and of its wells alone if it has any."""
        wells = [term for term in terms(f) if isinstance(term, PointSource)]
        volumes = [self._volume(term) for term in terms(f) if not isinstance(term, PointSource)]
        load = reduce(np.add, volumes) if volumes else np.zeros_like(self.unit)
        if not wells:
            return load, None
        points = self._wells(wells)
        return load + points, points

    def interpolation_error(self, f: Any) -> float:
        """About how much the integral of `f` changes when its callables are interpolated."""
        error = 0.0
        for term in terms(f):
            if callable(term) and not isinstance(term, ufl.core.expr.Expr):
                error += abs(self._layout.total(self._volume(term) - self._at_midpoints(term)))
        return error

    def is_coarse(self, f: Any) -> bool:
        """Whether `f` is a function on the coarse mesh."""
        return isinstance(f, fem.Function) and f.function_space.mesh is self._grids.coarse

    def coarse_values(self, space: fem.FunctionSpace, dofs: Floats, points: Floats) -> Floats:
        """(cells, points, n): the functions with `dofs` (dofs, n) at reference `points`."""
        origin, lattice = self._grids._origin, self._layout.lattice
        element = space.element.basix_element
        if space.value_shape or element.family != basix.ElementFamily.P:
            raise ValueError("a source on grids.coarse must be a scalar Lagrange or DG Function")
        # The user's cells may be turned or mirrored against ours. Ours leads the list, since
        # Basix cannot tabulate at no points, as a rank without cells would ask.
        vertices = basix.geometry(lattice.cell_type)
        turned = np.concatenate([vertices[None], vertices[origin.vertices]])
        theirs = lattice.element.tabulate(0, points)[0, :, :, 0] @ turned
        table = element.tabulate(0, theirs.reshape(-1, lattice.dim).astype(element.dtype))
        table = table.reshape(len(turned), len(points), element.dim)[1:]
        values = np.zeros((len(self._layout.coarse.cells), len(points), dofs.shape[1]))
        values[origin.cells] = table @ dofs[space.dofmap.list[: len(origin.cells)]]
        values = summed(self._layout.comm, values)
        if (bad := ~np.isfinite(values).all(axis=(1, 2))).any():
            x = self._layout.coarse.corners[bad.argmax()].mean(axis=0)
            raise ValueError(f"source is not finite at {point_text(x)}")
        return values[self._layout.cells]

    def _volume(self, f: Any) -> Floats:
        layout = self._layout
        if self.is_coarse(f):
            return self._integrate(self._refine(f))
        if isinstance(f, ufl.core.expr.Expr):
            check_on_fine_mesh(layout, "source", f)
            if f.ufl_shape:
                raise ValueError(f"source must be a scalar, not of shape {f.ufl_shape}")
            in_v = isinstance(f, fem.Function) and f.function_space == layout.space
            load = self.mass_times(layout.ghosted(f.x.array)) if in_v else self._integrate(f)
            with together(layout.comm):
                if (bad := ~np.isfinite(load)).any():
                    raise ValueError(f"source is not finite near {point_text(self._x[bad][0])}")
            return load
        if isinstance(f, GridField):
            return self._at_midpoints(f)
        if callable(f):
            with together(layout.comm):
                values = call_scalar("source", f, self._x)
            return self.mass_times(values)
        return call_scalar("source", f, layout.coarse.nodes[:1])[0] * self.unit

    def _at_midpoints(self, f: Any) -> Floats:
        values = scalar_values(self._layout, "source", f, self._medium.active)
        return self._integrate(cellwise(self._layout.fine, (), values))

    def _integrate(self, f: Any) -> Floats:
        integrand = f * ufl.TestFunction(self._layout.space)
        if isinstance(integrand, ufl.classes.Zero):
            return np.zeros_like(self.unit)
        if self._has_voids:
            active = cellwise(self._layout.fine, (), self._medium.active)
            integrand = ufl.conditional(active > 0, f, 0) * ufl.TestFunction(self._layout.space)
        return self._layout.complete(fem.assemble_vector(fem.form(integrand * ufl.dx)).array)

    def _refine(self, f: fem.Function) -> fem.Function:
        """A coarse function in the fine DG space of its degree, which holds it exactly."""
        lattice, degree = self._layout.lattice, f.function_space.ufl_element().degree
        fine = fem.Function(fem.functionspace(self._layout.fine, ("DG", degree)))
        element = fine.function_space.element.basix_element
        table = element.tabulate(0, lattice.in_fine_cells(element.points))[0, :, :, 0]
        values = self.coarse_values(f.function_space, f.x.array[:, None], element.points)
        values = values[..., 0] @ table.T
        fine.x.array[fine.function_space.dofmap.list.ravel()] = values.ravel()
        return fine

    def _wells(self, wells: list[PointSource]) -> Floats:
        layout = self._layout
        at = locate(layout.coarse, "the point source", [well.x for well in wells])
        rates = real_array("a point source's rate", [well.rate for well in wells])
        if rates.shape != at.cells.shape or not np.isfinite(rates).all():
            raise ValueError("a point source needs one point x and one finite rate")
        if self._has_voids and (lost := in_voids(layout, self._medium.active, at)).any():
            raise ValueError(
                f"the point source at {point_text(np.array(wells[lost.argmax()].x))} lies in a "
                "void, or in an island that no boundary condition holds"
            )
        mine = layout.cell_owners[at.cells] == layout.comm.rank
        dofs = layout.dofs[layout.rows(at.cells[mine])[:, None], at.points[mine]]
        return layout.add_up(dofs, (rates[:, None] * at.weights)[mine])
