"""What all spaces of modes share: the core of a `Space`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from dolfinx import fem, mesh

from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, FineSystem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.space.cells.groups import GroupBasis
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import Lifting
from dolfinx_slgfem.space.online import Online

__all__ = ["STRANGE", "ModeSpace", "NodePatch", "Words", "shown_patch"]

STRANGE = 3  # times a space's error: a solution that is so far off deserves a warning


class Words(NamedTuple):
    """How users are told of the functions from which modes are made."""

    name: str
    meaning: str


@dataclass(frozen=True, eq=False)
class NodePatch:
    """A node's patch, the same on every rank."""

    submesh: mesh.Mesh  # on COMM_SELF
    snapshots: list[fem.Function]  # on `submesh`: one for each source, or the samples


def shown_patch(V: fem.FunctionSpace, solutions: Floats) -> NodePatch:
    """The patch of `V`, with the functions whose values are `solutions` (dofs, n)."""
    snapshots = [fem.Function(V, name=f"snapshot {k}") for k in range(solutions.shape[1])]
    for snapshot, values in zip(snapshots, solutions.T, strict=True):
        snapshot.x.array[:] = values
    return NodePatch(V.mesh, snapshots)


class ModeSpace(Online, ABC):
    """The span of all nodes' modes. All methods are collective, unless they say otherwise.

    Args:
        problem: The problem that is solved in it.
        options: The arguments of the build: a dataclass with a `cut` and a `degree`.
        galerkin: The modes, with their coarse matrix.
        spectra: Each node's eigenvalues.
        measured_error: The error that the build has measured, if it has.
        lifting: Its way to the part of boundary values.
    """

    snapshot_words: ClassVar[Words]
    basis: GroupBasis
    origin: "ModeSpace | None" = None  # the space whose modes it reuses for another problem

    def __init__(
        self,
        problem: Discretization,
        options: Any,
        galerkin: Galerkin,
        spectra: dict[int, Floats],
        measured_error: float | None,
        lifting: Lifting,
    ) -> None:
        super().__init__(problem, galerkin, lifting)
        self.options = options
        self.spectra = spectra
        self.measured_error = measured_error

    @property
    @abstractmethod
    def nodes(self) -> Floats:
        """(nodes, dim): where each group of modes lies. Not collective."""

    @abstractmethod
    def patch(self, node: int) -> NodePatch:
        """The cells on which the node's snapshots live as a mesh, with the snapshots."""

    @abstractmethod
    def indicators(self, system: FineSystem, u: Floats) -> Floats:
        """(nodes,): the relative error of `u` in `system` that lies nearest each."""

    @abstractmethod
    def truncated(self, num_modes: int) -> Self:
        """The space of at most `num_modes` modes a node."""

    @abstractmethod
    def updated(self, problem: Any) -> "ModeSpace":
        """The space of another problem on the same meshes."""

    @abstractmethod
    def _for_problem(self, problem: Any) -> "ModeSpace":
        """The same modes for another problem with the same unknowns."""

    def reused(self, problem: Discretization) -> "ModeSpace":
        """That space, which reviews each of its solutions."""
        origin = self.origin or self
        space = origin._for_problem(problem)  # noqa: SLF001
        space.skip_checks()
        space.origin = origin
        space.measured_error = origin.family_error
        space.reviews = np.inf
        return space

    @property
    def family_error(self) -> float | None:
        """The `measured_error`, if that holds for other problems too. Not collective."""
        return None

    @property
    def allowed_error(self) -> float:
        """The error of a solution from which its review warns. Not collective."""
        return max(LARGE_ERROR, STRANGE * (self.options.cut.tolerance or 0))

    def review(self, system: FineSystem, u: Floats) -> None:
        error = system.least_error(u, self.allowed_error, self.basis.grain)
        if error <= self.allowed_error:
            return
        what = "coefficient or its source" if self.origin else "source"
        is_bound = system.operator.matrix.symmetry == "definite"
        off = f"{error:.0e} or more" if is_bound else f"about {error:.0e}"
        warn(
            f"this solution is off by {off}: its {what} is a stranger to those that "
            "the space was built for. Either ",
            Remedy("training", words="give build_sampled_space a family and sources that hold it"),
            ", or take ",
            Remedy("iterate", words="solve(f, rtol=1e-3)"),
        )

    def flux(self, system: FineSystem, u: Floats, part: Mask) -> Any:
        """A reused space starts from its origin's dual solution, and corrects that in its modes."""
        if self.origin is None:
            return super().flux(system, u, part)
        problem = self.problem
        u = u + self.galerkin.project(system.residual(u))  # which does the same
        residual = system.residual(u)
        duals = [gauge.on_residual for gauge in self.origin.problem.corrected_gauges(part)]
        pairs = zip(problem.gauges(part), duals, strict=True)
        gauges = [replace(gauge, on_residual=dual) for gauge, dual in pairs]
        return problem.shaped([gauge.read(system, u, residual) for gauge in gauges])

    def preconditioner(self) -> Any:
        """The space as the coarse level above solves on the stars."""
        raise ValueError(
            "a preconditioner needs the stars of a subdivided mesh, which blocks and overlays "
            "lack: solve(f, rtol=...) reaches any tolerance without one"
        )

    @property
    def oversampling(self) -> int:
        """The layers of coarse cells that a patch adds to its star. Not collective."""
        return 0

    @property
    def rim(self) -> str | None:
        """The kind of the patches' rims, if it has patches. Not collective."""
        return None

    @property
    def widths(self) -> Floats:
        """(nodes,): each node's first √λ left out, or 0 if none is. Not collective."""
        left_out = (self.spectra[z][count:] for z, count in enumerate(self.basis.counts))
        return np.sqrt([values.max(initial=0) for values in left_out])

    def node(self, node: Any) -> int:
        """The number that a user has given for a node, checked. Not collective."""
        return integer("node", node, 0, len(self.basis.counts) - 1)

    def _cut_to(self, num_modes: int) -> tuple[Any, Integers]:
        """The options with at most `num_modes` modes a node, and the counts that they leave."""
        cut: Cut = self.options.cut
        cut = replace(cut, num_modes=min(num_modes, cut.num_modes or num_modes))
        counts = np.array([cut.count(self.spectra[z]) for z in range(len(self.basis.counts))])
        return replace(self.options, cut=cut), counts
