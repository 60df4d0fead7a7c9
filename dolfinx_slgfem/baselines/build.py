"""The baselines' offline stage: the snapshots of each element patch, combined into a basis."""

from collections.abc import Callable
from typing import Any

from dolfinx_slgfem.baselines.patches import element_patches
from dolfinx_slgfem.baselines.polynomials import Polynomials
from dolfinx_slgfem.local.modes import Cut, orthonormal_combinations
from dolfinx_slgfem.local.patch import LocalSolver, Patch, Snapshots, factoring
from dolfinx_slgfem.local.problems import halo_assembler, make_solver
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.cells.basis import CellBasis
from dolfinx_slgfem.space.patches.collect import Collector
from dolfinx_slgfem.space.patches.cost import choose_solver, require_room_for_patches
from dolfinx_slgfem.space.patches.options import Options

__all__ = ["Choice", "ElementProblems"]

# From a host, its patch, their snapshots and their solver: the sources of the host's basis
# functions, (the patch's polynomials, functions).
Choice = Callable[[int, Patch, Snapshots, LocalSolver], Floats]


class ElementProblems:
    """This rank's element patches, ready to be solved. Collective."""

    def __init__(self, problem: Problem, oversampling: Any, degree: Any, *, nested: bool) -> None:
        operator = core(problem).operator
        self._layout = layout = operator.layout
        oversampling = integer("oversampling", oversampling, 1)
        degree = integer("degree", degree, 0)
        require_room_for_patches(layout, oversampling, degree)
        options = Options(oversampling, degree, Cut(1, None), "auto")
        self._solver = choose_solver(layout.coarse, layout.comm, options)
        self.patches = element_patches(layout.coarse, oversampling, nested=nested)
        self.polynomials = Polynomials(layout, degree)
        self._own = {host: self.patches.patch(host) for host in self.patches.share(layout)}
        _, self.assembler = halo_assembler(operator, [patch.cells for patch in self._own.values()])

    def basis(self, choose: Choice, *, orthonormal: bool = True) -> CellBasis:
        """The patches' solutions for the sources that `choose` gives, in groups by host.

        If `orthonormal`, each group is made so in energy, and loses what the fine mesh cannot see.
        """
        layout = self._layout
        groups = [self.patches.reaching(cell) for cell in layout.cells.tolist()]
        collector = Collector(layout, len(layout.coarse.cells), groups)
        form = self.polynomials.form
        solver = make_solver(self._solver, layout, self.assembler, form, self._own.values())
        with together(layout.comm), factoring(), layout.threads(small=True):
            for host, patch in progress(self._own.items(), "patches", layout.comm):
                snapshots = solver.pose(patch).snapshots()
                sources = choose(host, patch, snapshots, solver)
                weights = self.polynomials.weights(patch.cells, sources)
                if orthonormal:
                    gram = weights.T @ snapshots.gram @ weights
                    weights = weights @ orthonormal_combinations(gram)
                collector.add(host, patch.cells, snapshots.values @ weights)
        return collector.basis()
