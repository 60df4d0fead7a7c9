"""The first seam: all that solves, time steps, eigenvalues and fluxes ask of a fine problem."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.data.coefficients import call_vector
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.two_point.well import NEEDS_VOLUMES
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.parallel import summed, together

__all__ = ["Discretization", "Drained", "Probes"]

_FLUX_RTOL = 1e-7  # the share of a function's error that stays in its corrected flux
_DIRICHLET_RTOL = 1e-10  # of a function's size: it has the Dirichlet values


@dataclass(frozen=True)
class Drained:
    """A `source`, with the even sink that balances it wherever the domain is closed."""

    source: Any


class Probes:
    """Points at which functions are read. Its methods are collective.

    Args:
        layout: That of the functions' vectors.
        rows: (points × components, local dofs): a point's weights, on one rank only.
        in_voids: (points,): those that have no value.
    """

    def __init__(self, layout: Vectors, rows: csr_array, in_voids: Mask) -> None:
        self._comm = layout.comm
        self.rows = rows
        self.shape = (len(in_voids), *layout.shape)
        self.in_voids = in_voids

    def read(self, vectors: Floats) -> Floats:
        """(points, *shape, ...): the values of the functions with `vectors` (local dofs, ...)."""
        return self.gathered(self.rows @ vectors)

    def gathered(self, own: Floats) -> Floats:
        """The same from each rank's `own` parts (points × components, ...); NaN in voids."""
        values = summed(self._comm, own).reshape(*self.shape, *own.shape[1:])
        values[self.in_voids] = np.nan
        return values


class Discretization(ABC):
    """A problem as vectors and matrices. All methods are collective.

    A new kind of problem implements the abstract methods, and gets all that is built on them.
    """

    layout: Vectors
    operator: FineOperator  # K, with its norm
    kernel: Kernel  # of K, in the inner product of L²
    data: BoundaryValues  # the problem's own
    inputs: Inputs  # the user's data, watched for changes
    kind: str  # of its equation
    active: Mask  # this rank's fine cells that are no voids, in two axes
    has_voids: bool
    has_bores = False  # whether it takes a `Well`
    cells: Any  # the fine cells, as users' data is read on them
    given_fields: dict[str, Floats] | None = None  # the `fields` with the islands, if there are any
    zones: Any = None  # the latest `Zones` of them

    def __init__(self) -> None:
        self._gauges: dict[bytes, tuple[float, list[Gauge]]] = {}  # by part, with their tolerances

    @property
    @abstractmethod
    def num_blocks(self) -> int:
        """Into how many blocks a sampled space cuts the unknowns. Collective."""

    @property
    @abstractmethod
    def unit_mass(self) -> FineMatrix:
        """The matrix of ∫ u·v dx."""

    @abstractmethod
    def assemble(self, f: Any) -> tuple[Floats, Sequence[Any]]:
        """The load of the source `f`, and that of each of its wells in a form of its own."""

    @abstractmethod
    def well_load(self, wells: Sequence[Any]) -> Floats:
        """The load of one or more of those wells."""

    @abstractmethod
    def interpolation_error(self, f: Any) -> Floats:
        """About how much the load of `f` changes when its callables are interpolated."""

    @abstractmethod
    def other(self, conditions: Any) -> BoundaryValues:
        """Other values for the problem's conditions, or for None its own."""

    @abstractmethod
    def mass(self, capacity: Any) -> FineMatrix:
        """The matrix of ∫ capacity u·v dx."""

    @abstractmethod
    def _from_cells(self, name: str, data: Any) -> Floats:
        """The vector of a `GridField`, a dict by tag or a UFL expression."""

    @abstractmethod
    def probes(self, points: ArrayLike) -> Probes:
        """The rows that read functions at `points` (n, dim)."""

    @abstractmethod
    def select(self, where: Any) -> Mask:
        """The facets of the part `where` of the boundary."""

    @abstractmethod
    def gauges(self, part: Mask) -> list[Gauge]:
        """For each component, the weights that read the flux through the facets `part`."""

    @abstractmethod
    def imbalance(self, system: FineSystem, u: Floats, residual: Floats) -> float:
        """What the fluxes of `u`, with this `residual`, leave of the sources, over all flow."""

    @abstractmethod
    def flux_field(self, u: Floats) -> fem.Function:
        """−A∇u, or its like, at the midpoint of each fine cell."""

    @abstractmethod
    def scaled(self, factors: Floats) -> "Discretization":
        """The problem whose coefficient is so many times this one's. `factors` is like `active`."""

    def coefficient_form(self) -> ufl.Form:
        """The terms of the bilinear form that such factors scale, if it has a form."""
        raise NotImplementedError

    def zone_terms(self, zones: Any, sources: Sequence[Any]) -> Any:
        """The derivatives of the equations for these `sources` by the `zones`' log-factors."""
        return zones.rows

    def posed(self, f: Any) -> "Discretization":
        """The problem that solves for the source `f`: this one, unless wells change its matrix."""
        return self

    def bore(self, well: Any) -> Any:
        """Where a user's `Well` is open."""
        raise ValueError(NEEDS_VOLUMES)

    def bore_probes(self, bores: Sequence[Any]) -> Probes:
        """The rows that read the pressures in such `bores`, if they are shut in."""
        raise ValueError(NEEDS_VOLUMES)

    def drawn(self, u: Floats) -> Floats:
        """The vector of what wells that are held at a pressure take back of their loads."""
        return np.zeros_like(u)

    def with_wells_held(self, f: Any) -> "Discretization":
        """The problem with each `Well` of `f` held at a pressure, or itself if there is none."""
        return self

    def training_loads(self, f: Any) -> csr_array:
        """(n, local dofs): loads of like sizes, whose solutions a space for `f` must hold."""
        load = self.assemble(f)[0] * ~self.operator.fixed
        return csr_array(load[None] / (self.layout.total(abs(load)) or 1))

    def check_same_unknowns(self, other: "Discretization", name: str) -> None:
        """Refuse a problem, which messages call `name`, whose vectors mean something else."""
        layout = self.layout
        if other.layout.fine is not layout.fine:
            why = "it is on another mesh"
        elif not layout.is_like(other.layout.space):
            why = "its elements or the shape of its unknown differ"
        elif layout.total(other.operator.fixed != self.operator.fixed):
            why = "its Dirichlet parts or its voids differ"
        elif not other.operator.ties.is_like(self.operator.ties):
            why = "its periodic sides differ"
        elif len(other.kernel) != len(self.kernel):
            why = "one of the two domains is closed"
        elif type(other) is not type(self):
            why = "it is stated in another way"
        else:
            return
        raise ValueError(f"{name} must have the same unknowns as the space's problem, but {why}")

    @property
    def fields(self) -> dict[str, Floats]:
        """The equation's data on this rank's fine cells, like `active`, by name."""
        return {}

    def coefficient(self) -> Floats:
        """The first of the `fields`: A, Young's modulus, or the first field of a user's form."""
        return next(iter(self.fields.values()), self.active.astype(float))

    def boundary_masses(self) -> list[csr_array]:
        """This rank's parts of matrices that turn values into the fluxes that sources may have."""
        return []

    def vector(self, name: str, u: fem.Function) -> Floats:
        """The values of a user's function in V or a space like it, which messages call `name`."""
        if not self.layout.is_like(getattr(u, "function_space", None)):
            raise ValueError(f"{name} must be a Function in problem.function_space")
        return self.layout.ghosted(u.x.array)

    def interpolated(self, name: str, data: Any) -> Floats:
        """The vector of a number, a callable, a `Function`, or data by fine cell."""
        return self.operator.ties.averaged(self._at_each_node(name, data))

    def _at_each_node(self, name: str, data: Any) -> Floats:
        layout = self.layout
        live = self.operator.live
        if isinstance(data, fem.Function) and data.ufl_element() == layout.space.ufl_element():
            vector = np.where(live, self.vector(name, data), 0)
            if not layout.comm.allreduce(bool(np.isfinite(vector).all()), min):
                raise ValueError(f"{name} is not finite")
            return vector
        if isinstance(data, GridField | dict | ufl.core.expr.Expr):
            return self._from_cells(name, data)
        with together(layout.comm):
            return call_vector(name, data, layout.coordinates, layout.shape).ravel() * live

    def with_islands(self) -> "Discretization":
        """The problem with the sealed parts that a steady one must drop, or itself if it has none.

        Its K may be singular, but K + M/Δt is not.
        """
        return self

    def adopted(self, data: BoundaryValues, other: "Discretization") -> BoundaryValues:
        """The boundary values `data` of an `other` problem with the same conditions, as its own."""
        if other is self:
            return data
        return self.data if data is other.data else self.data.with_values(data.values)

    def load(self, f: Any, data: BoundaryValues) -> tuple[Floats, Sequence[Any]]:
        """The whole load of `f` and the boundary, and that of each of its wells."""
        load, wells = self.assemble(f.source if isinstance(f, Drained) else f)
        if not data.is_zero:
            load += data.load
        if not isinstance(f, Drained):
            self.kernel.check(load, partial(self.interpolation_error, f))
        return self.kernel.balanced(load), wells

    def system(self, f: Any, conditions: Any) -> FineSystem:
        """The fine system for the source `f`, with these or the problem's own boundary values."""
        data = self.other(conditions)
        load, _ = self.load(f, data)
        return FineSystem(self.operator, data, load)

    def measured(self, u: fem.Function, f: Any, conditions: Any) -> tuple[FineSystem, Floats]:
        """The system that `u` is to solve, and its vector, which must have the Dirichlet values."""
        vector = self.vector("u", u)
        system = self.system(f, conditions)
        off = (vector - system.data.lifting)[self.operator.fixed & self.operator.live]
        sizes = np.array([np.abs(off).max(initial=0), np.abs(vector).max(initial=0)])
        wrong, size = self.layout.comm.allreduce(sizes, np.maximum)
        if wrong > _DIRICHLET_RTOL * size:
            raise ValueError("u does not have the Dirichlet values: pass those it has as boundary")
        return system, vector

    def solution(self, vector: Floats) -> fem.Function:
        """The function with these values, less its part in the kernel."""
        u = self.layout.function(vector)
        self.kernel.centre(u.x.array)
        return u

    def shaped(self, numbers: list[float]) -> Any:
        """A number for each component as users get it: an array, or for a scalar the number."""
        return np.array(numbers) if self.layout.shape else numbers[0]

    def corrected_gauges(self, part: Mask, rtol: float = _FLUX_RTOL) -> list[Gauge]:
        """The `gauges` that take all but `rtol` of a function's error out of its flux."""
        key = b"".join(self.layout.comm.allgather(part.tobytes()))
        if key not in self._gauges or self._gauges[key][0] > rtol:
            gauges = [g.corrected(self.operator, self.data, rtol) for g in self.gauges(part)]
            self._gauges[key] = rtol, gauges
        return self._gauges[key][1]

    def corrected_flux(
        self, system: FineSystem, u: Floats, part: Mask, rtol: float = _FLUX_RTOL
    ) -> Any:
        """The fine solution's flux through the facets `part`, to `rtol` times the error of `u`."""
        residual = system.residual(u)
        gauges = self.corrected_gauges(part, rtol)
        return self.shaped([gauge.read(system, u, residual) for gauge in gauges])
