"""The method: the modes of some or all nodes, gathered into a basis.

Numbers such as (4.1) are equations in Freese, Hauck, Keil and Peterseim, "A super-localized
generalized finite element method", arXiv:2211.09461. `demos/from_scratch.py` takes the same steps
in plain DOLFINx.
"""

from dataclasses import dataclass
from typing import Any, Self

from dolfinx_slgfem.local.modes import Cut, make_modes
from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.local.problems import NodeProblems, make_solver, node_patches
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.runtime.parallel import together, unlimited
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.cells.basis import DenseBasis
from dolfinx_slgfem.space.patches.collect import Collector
from dolfinx_slgfem.space.patches.cost import choose_solver

__all__ = ["Options", "compute_modes"]

_DEFAULT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Options:
    """The arguments of `build_space`."""

    oversampling: int
    degree: int
    cut: Cut
    local_solver: str

    @classmethod
    def checked(
        cls, oversampling: Any, num_modes: Any, tolerance: Any, degree: Any, local_solver: Any
    ) -> Self:
        """The options from what a user gave."""
        if local_solver not in ("auto", "condensed", "submesh"):
            raise ValueError(
                f"local_solver must be 'auto', 'condensed' or 'submesh', not {local_solver!r}"
            )
        if num_modes is None and tolerance is None:
            tolerance = _DEFAULT_TOLERANCE
        cut = Cut(
            None if num_modes is None else integer("num_modes", num_modes, 1),
            None if tolerance is None else fraction("tolerance", tolerance),
        )
        oversampling = integer("oversampling", oversampling, 1)
        return cls(oversampling, integer("degree", degree, 0), cut, local_solver)


def compute_modes(
    operator: Operator, options: Options, nodes: Integers, old: DenseBasis | None = None
) -> tuple[DenseBasis, dict[int, Floats], dict[int, Floats]]:
    """A basis with new modes for `nodes` and the `old` for the rest. Collective.

    With it come the nodes' eigenvalues and, by row, the energies of some of the new blocks.
    """
    layout = operator.layout
    coarse = layout.coarse
    name = choose_solver(
        coarse,
        layout.comm,
        options.oversampling,
        options.degree,
        options.cut,
        options.local_solver,
        layout.components,
    )
    sources = SourceForm(layout.comm, coarse, options.degree)
    collector = Collector(layout, len(coarse.nodes), list(coarse.cells[layout.cells]))
    spectra = {}
    energies = {}

    # Step 1. The patch ω_z^ℓ of a node z is its star ω_z and ℓ layers of coarse cells (section 3).
    patches = node_patches(operator, nodes, options.oversampling)
    local = NodeProblems(operator, patches)
    solver = make_solver(name, layout, local.assembler, sources, patches.values())

    with together(layout.comm), factoring(), layout.threads(small=True):
        for node, patch in progress(patches.items(), "patches", layout.comm):
            # Step 2. The snapshots solve the problem on the patch for its polynomials (4.1).
            snapshots = solver.solve(patch)

            # Step 3. The modes are Λ_z v for the largest λ of a(Λ_z v, Λ_z w) = λ a(v, w) (4.3).
            star = coarse.stars[node]
            modes = make_modes(
                snapshots,
                local.hat(node),
                [solver.stiffness(cell) for cell in star.tolist()],
                options.cut,
                local.motions(node),
                local.moments(node, sources),
            )
            spectra[node] = modes.eigenvalues

            # Step 4. All nodes' modes span the space of the Galerkin problem (4.5). A cell gives
            # its part of that matrix once it has all its modes, while they are in the cache.
            for cell, block in collector.add(node, star, modes.values):
                energies[int(layout.rows(cell))] = solver.stiffness(cell).energy(block, block)

    basis = collector.basis(old)
    for others in unlimited(layout.comm).allgather(spectra):
        spectra |= others
    return basis, spectra, energies
