"""The method: the modes of some or all nodes, gathered into a basis.

Numbers such as (4.1) are equations in Freese, Hauck, Keil and Peterseim, "A super-localized
generalized finite element method", arXiv:2211.09461. `demos/from_scratch.py` takes the same steps
in plain DOLFINx.
"""

from functools import partial

import numpy as np

from dolfinx_slgfem.local.modes import Modes, make_modes
from dolfinx_slgfem.local.patch import LocalSolver, Patch, factoring
from dolfinx_slgfem.local.problems import NodeProblems, make_solver, node_patches
from dolfinx_slgfem.local.rims import Noise, first_draws, hat_energies, open_modes
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import together, unlimited
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.cells.basis import DenseBasis
from dolfinx_slgfem.space.patches.collect import Collector
from dolfinx_slgfem.space.patches.cost import choose_solver
from dolfinx_slgfem.space.patches.options import Options

__all__ = ["compute_modes", "node_modes"]


def compute_modes(
    operator: Operator, options: Options, nodes: Integers, old: DenseBasis | None = None
) -> tuple[DenseBasis, dict[int, Floats], dict[int, Floats]]:
    """A basis with new modes for `nodes` and the `old` for the rest. Collective.

    With it come the nodes' eigenvalues and, by row, the energies of some of the new blocks.
    """
    layout = operator.layout
    coarse = layout.coarse
    name = choose_solver(coarse, layout.comm, options, layout.components)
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
            # Steps 2 and 3 make the node's snapshots, and of these its modes.
            modes, _ = node_modes(node, patch, local, solver, sources, options)
            spectra[node] = modes.eigenvalues

            # Step 4. All nodes' modes span the space of the Galerkin problem (4.5). A cell gives
            # its part of that matrix once it has all its modes, while they are in the cache.
            for cell, block in collector.add(node, patch.wanted, modes.values):
                energies[int(layout.rows(cell))] = solver.stiffness(cell).energy(block, block)

    basis = collector.basis(old)
    for others in unlimited(layout.comm).allgather(spectra):
        spectra |= others
    return basis, spectra, energies


def node_modes(
    node: int,
    patch: Patch,
    local: NodeProblems,
    solver: LocalSolver,
    sources: SourceForm,
    options: Options,
) -> tuple[Modes, Floats | None]:
    """The node's modes, and the values on an open rim of the harmonic functions that made them."""
    # Step 2. The snapshots solve the problem on the patch for its polynomials (4.1).
    posed = solver.pose(patch)

    # Step 3. The modes are Λ_z v for the largest λ of a(Λ_z v, Λ_z w) = λ a(v, w) (4.3).
    stiffness = [solver.stiffness(cell) for cell in patch.wanted.tolist()]
    motions = local.motions(node, is_open=options.is_open)
    modes_of = partial(
        make_modes,
        hat=local.hat(node),
        stiffness=stiffness,
        cut=options.cut,
        motions=motions,
        moments=local.moments(node, sources),
    )
    if not options.is_open or posed.size == 0:
        return modes_of(posed.snapshots()), None

    # An open rim adds its harmonic functions to the snapshots. This is not in the paper.
    unknowns = local.assembler.form.unknowns
    hats = zip(stiffness, local.whole_hat(node), strict=True)
    weights = np.array([hat_energies(*K, hat) for K, hat in hats]) * ~local.fixed(node)
    noise = Noise(node, weights[:, unknowns.boundary], motions[:, unknowns.boundary])
    draws = first_draws(options.cut, unknowns.lattice.dim, unknowns.components)
    return open_modes(posed, noise, draws, modes_of)
