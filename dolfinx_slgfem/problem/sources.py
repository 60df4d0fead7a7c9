"""Sources, in all their forms, as loads on the fine mesh."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from numbers import Real
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.problem.data.coefficients import call_vector, check_on_fine_mesh, scalar_values
from dolfinx_slgfem.problem.discrete.forms import SourceForm, cellwise
from dolfinx_slgfem.problem.discrete.mass import MassMatrix
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.given_loads import GivenLoads, check_finite, is_load
from dolfinx_slgfem.problem.two_point.well import NEEDS_VOLUMES, Well
from dolfinx_slgfem.problem.wells import (
    LineSource,
    PointSource,
    Singular,
    WellLoad,
    as_vector,
    well_loads,
)
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import summed, together

__all__ = ["LineSource", "Loads", "PointSource", "Varying", "refuse_foreign", "terms"]


@dataclass(frozen=True)
class Varying:
    """`source` times `factor(t)`, for `evolve`. There it may be a boundary value too.

    `factor` takes a time and returns a number.

    Example:
        >>> ramp = slg.Varying(1.0, lambda t: 2 * t)
        >>> insulated = slg.build_space(slg.Problem(grids, 1, boundary=[]), num_modes=10)
        >>> *_, last = insulated.evolve(ramp, np.linspace(0, 3, 7))
        >>> last.probe([(0.5, 0.5)]).round(3)  # u = t²
        array([9.])
    """

    source: Any
    factor: Callable[[float], float]


def terms(f: Any, shape: tuple[int, ...] = ()) -> Iterator[Any]:
    """The sources whose sum `f` is. For an unknown of a `shape`, a tuple of numbers is one."""
    is_value = shape and isinstance(f, tuple) and f and all(isinstance(x, Real) for x in f)
    if isinstance(f, list | tuple) and not is_value:
        for term in f:
            yield from terms(term, shape)
    else:
        yield f


def refuse_foreign(f: Any) -> None:
    """Raise for a term that is no steady source of every discretization."""
    if isinstance(f, Well):
        raise ValueError(NEEDS_VOLUMES)
    if isinstance(f, Varying):
        raise ValueError("a Varying source needs times: give it to space.evolve or problem.evolve")


class Loads:
    """Makes the vectors ∫ f·v dx over the fine cells that are no voids. All is collective."""

    def __init__(self, meshes: Meshes, operator: Operator) -> None:
        self._meshes = meshes
        self._operator = operator
        self._layout = operator.layout
        self._medium = operator.medium
        self._shape = operator.equation.shape
        self.mass = MassMatrix(operator.layout, operator.medium.active)
        active = operator.medium.active if operator.has_voids else None
        self._given = GivenLoads(operator.layout, active)

    @cached_property
    def unit(self) -> Floats:
        """The load of f = 1, in every component."""
        return self.mass.apply(np.ones(len(self._layout.global_dofs)))

    def polynomials(self, sources: SourceForm) -> list[Floats]:
        """By cell: the loads (points, sources) of a basis of the coarse polynomials."""
        assembler = self.mass.cells.assembler
        identity = np.eye(self._layout.components)
        distinct, kind = assembler.kinds
        loads = [np.kron(assembler.loads(sources, cell), identity) for cell in distinct]
        return [loads[k] for k in kind]

    def of_cells(self, values: Floats) -> Floats:
        """The load of the source with these `values` on all coarse cells, in every component."""
        layout = self._layout
        parts = values[layout.cells, None] * self.mass.cells.row_sums()
        return layout.add_up(layout.dofs, parts.repeat(layout.components, axis=1))

    def assemble(self, f: Any) -> tuple[Floats, list[WellLoad]]:
        """The load of all of `f`, and that of each of its wells."""
        each = list(terms(f, self._shape))
        wells = self.wells([term for term in each if isinstance(term, Singular)])
        loads = [self._volume(term) for term in each if not isinstance(term, Singular)]
        if wells:
            loads.append(as_vector(self._layout, wells))
        return reduce(np.add, loads) if loads else np.zeros(len(self._layout.global_dofs)), wells

    def wells(self, wells: Sequence[Singular]) -> list[WellLoad]:
        """The load of each of `wells`."""
        return well_loads(self._operator, wells) if wells else []

    def interpolation_error(self, f: Any) -> Floats:
        """About how much the load of `f` changes when its callables are interpolated."""
        error = np.zeros_like(self.unit)
        for term in terms(f, self._shape):
            if callable(term) and not isinstance(term, ufl.core.expr.Expr) and not is_load(term):
                x = self._layout.coarse.midpoints(self._layout.cells)
                with together(self._layout.comm):
                    values = call_vector("source", term, x, self._shape)
                cells = cellwise(self._layout.fine, self._shape, values)
                error += self._volume(term) - self.integrate(cells)
        return error

    def is_coarse(self, f: Any) -> bool:
        """Whether `f` is a function on the coarse mesh."""
        return isinstance(f, fem.Function) and f.function_space.mesh is self._meshes.given

    def coarse_values(self, space: fem.FunctionSpace, dofs: Floats, points: Floats) -> Floats:
        """(cells, points, components × n): the functions with `dofs` (dofs, n) at `points`."""
        origin = self._meshes.origin
        lattice = self._layout.lattice
        element = space.element.basix_element
        if tuple(space.value_shape) != self._shape or element.family != basix.ElementFamily.P:
            raise ValueError(
                f"a source on grids.coarse must be a {self._kind} Lagrange or DG Function"
            )
        dofs = dofs.reshape(-1, self._layout.components * dofs.shape[1])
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
        bad = ~np.isfinite(values).all(axis=(1, 2))
        if bad.any():
            x = self._layout.coarse.corners[bad.argmax()].mean(axis=0)
            raise ValueError(f"source is not finite at {point_text(x)}")
        return values[self._layout.cells]

    def _volume(self, f: Any) -> Floats:
        layout = self._layout
        refuse_foreign(f)
        if is_load(f):
            return self._given(f)
        if self.is_coarse(f):
            return self.integrate(self.refine(f))
        if isinstance(f, ufl.core.expr.Expr):
            check_on_fine_mesh(layout, "source", f)
            if f.ufl_shape != self._shape:
                raise ValueError(f"source must be a {self._kind}, not of shape {f.ufl_shape}")
            in_v = isinstance(f, fem.Function) and f.function_space == layout.space
            load = self.mass.apply(layout.ghosted(f.x.array)) if in_v else self.integrate(f)
            return check_finite(layout, load)
        if isinstance(f, GridField):
            values = scalar_values(layout, "source", f, self._medium.active, self._shape)
            return self.integrate(cellwise(layout.fine, self._shape, values))
        if callable(f):
            with together(layout.comm):
                values = call_vector("source", f, layout.coordinates, self._shape)
            return self.mass.apply(values.ravel())
        value = call_vector("source", f, layout.coarse.nodes[:1], self._shape)
        if not value.any():  # and no mass matrix is needed
            return np.zeros(len(layout.global_dofs))
        return (value * self.unit.reshape(-1, layout.components)).ravel()

    @property
    def _kind(self) -> str:
        return f"vector of {self._shape[0]}" if self._shape else "scalar"

    def integrate(self, f: Any) -> Floats:
        """The load of a UFL expression on the fine mesh."""
        integrand = ufl.inner(f, ufl.TestFunction(self._layout.space))
        if isinstance(integrand, ufl.classes.Zero):
            return np.zeros(len(self._layout.global_dofs))
        if self._operator.has_voids:
            active = cellwise(self._layout.fine, (), self._medium.active)
            integrand = ufl.conditional(active > 0, integrand, 0)
        load = fem.assemble_vector(self._layout.compiled(integrand * ufl.dx))
        return self._layout.complete(load.array)

    def refine(self, f: fem.Function) -> fem.Function:
        """A coarse function in the fine DG space of its degree, which holds it exactly."""
        lattice = self._layout.lattice
        degree = f.function_space.ufl_element().degree
        Q = fem.functionspace(self._layout.fine, ("DG", degree, self._shape or None))
        fine = fem.Function(Q)
        element = Q.element.basix_element
        b = self._layout.components
        table = element.tabulate(0, lattice.in_fine_cells(element.points))[0, :, :, 0]
        values = table @ self.coarse_values(f.function_space, f.x.array[:, None], element.points)
        fine.x.array.reshape(-1, b)[Q.dofmap.list.ravel()] = values.reshape(-1, b)
        return fine
