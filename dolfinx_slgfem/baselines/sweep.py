"""The baselines' offline stage: the snapshots of each element patch, combined into a basis."""

from collections.abc import Callable, Iterator
from typing import Any

from dolfinx_slgfem.baselines.patches import element_patches
from dolfinx_slgfem.baselines.polynomials import Polynomials
from dolfinx_slgfem.local.modes import Cut, orthonormal_combinations
from dolfinx_slgfem.local.patch import LocalSolver, Patch, Snapshots
from dolfinx_slgfem.local.sweep import halo_assembler, make_solver
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.patches.collect import collect_basis
from dolfinx_slgfem.space.patches.cost import choose_solver, require_room_for_patches

__all__ = ["Choice", "ElementSweep"]

# From a host, its patch, their snapshots and their solver: the sources of the host's basis
# functions, (the patch's polynomials, functions).
Choice = Callable[[int, Patch, Snapshots, LocalSolver], Floats]


class ElementSweep:
    """This rank's element patches, ready to be solved. Collective."""

    def __init__(self, problem: Problem, oversampling: Any, degree: Any, *, nested: bool) -> None:
        self._operator, layout = core(problem).operator, core(problem).layout
        oversampling = integer("oversampling", oversampling, 1)
        degree = integer("degree", degree, 0)
        require_room_for_patches(layout, oversampling, degree)
        self._solver = choose_solver(
            layout.coarse, layout.comm, oversampling, degree, Cut(1, None), "auto"
        )
        self.patches = element_patches(layout.coarse, oversampling, nested=nested)
        self.polynomials = Polynomials(layout, degree)
        self._hosts = self.patches.share(layout)
        _, self.assembler = halo_assembler(
            self._operator, [self.patches.cells(host) for host in self._hosts]
        )

    def basis(self, choose: Choice, *, orthonormal: bool = True) -> Basis:
        """The patches' solutions for the sources that `choose` gives, in groups by host.

        If `orthonormal`, each group is made so in energy, and loses what the fine mesh cannot see.
        """
        layout = self._operator.layout
        groups = [self.patches.reaching(cell) for cell in layout.cells.tolist()]
        with layout.threads(small=True):
            functions = self._functions(choose, orthonormal)
            return collect_basis(layout, len(layout.coarse.cells), groups, functions)

    def _functions(
        self, choose: Choice, orthonormal: bool
    ) -> Iterator[tuple[int, Integers, Floats]]:
        if not self._hosts:
            return
        solver = make_solver(self._solver, self._operator, self.assembler, self.polynomials.form)
        patches = [self.patches.patch(host) for host in self._hosts]
        hosts = progress(self._hosts, "patches", self._operator.layout.comm)
        for host, patch, snapshots in zip(hosts, patches, solver.solve(patches), strict=True):
            weights = self.polynomials.weights(patch.cells, choose(host, patch, snapshots, solver))
            if orthonormal:
                weights = weights @ orthonormal_combinations(weights.T @ snapshots.gram @ weights)
            yield host, patch.cells, snapshots.values @ weights
