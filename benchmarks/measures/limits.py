"""What this machine can do at best, and the work that a space cannot avoid."""

from typing import Any

import numpy as np
from timing import main, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.libraries import petsc_options
from dolfinx_slgfem.space.sampled.basis import SampledBasis


def machine() -> dict[str, float]:
    """One core's operations a second in a dense product, and the bytes a second that it reads."""
    a = np.ones((1500, 1500))
    stream = np.ones((2, 40_000_000))
    return {
        "flops": 2 * 1500**3 / min(timed(np.matmul, a, a)[1] for _ in range(5)),
        "bytes": stream.nbytes / min(timed(np.dot, *stream)[1] for _ in range(5)),
    }


def factor_work(ksp: Any) -> tuple[float, float]:
    """The operations of a factorization by MUMPS, and the entries of its factor."""
    factor = ksp.getPC().getFactorMatrix()
    entries = factor.getMumpsInfog(29)  # in millions where it is negative
    return factor.getMumpsRinfog(3), max(entries, -1e6 * entries)


def space_work(space: slg.Space) -> dict[str, Any]:
    """The operations of the offline stage's dense products and of a source, and a source's bytes.

    The offline count has the modes, the coarse matrix and its factor, but no sample or snapshot.
    """
    basis = core(space).basis
    layout = core(space).layout
    points = layout.dofs.shape[1]
    corners = layout.coarse.cells
    stiffness = core(space).galerkin.stiffness
    with petsc_options("slgfem_coarse_", {"pc_factor_mat_solver_type": "mumps"}):
        by_mumps = stiffness.inverse()  # CHOLMOD does not tell its operations
    flops, entries = factor_work(by_mumps._direct._ksp)
    candidates = np.array([len(space.eigenvalues(z)) for z in range(len(basis.counts))])[corners]
    modes = basis.counts[corners]
    # At each vertex of a cell: a Gram matrix and the modes. In each cell: the modes' energies.
    flops += 2.0 * points * ((candidates * (candidates + modes)).sum() + (modes.sum(1) ** 2).sum())
    if isinstance(basis, SampledBasis):
        held = basis.samples.nbytes + basis.weights.nbytes
    else:
        held = sum(block.nbytes for block in basis.blocks)
    return {
        "offline flops": flops,
        "source bytes": 2 * (held + 8 * entries) + 16 * layout.num_owned,
        "batch flops": 4.0 * (points * modes.sum() + entries),
        "size": (held + 8 * entries) / 1e9,
    }


if __name__ == "__main__":
    main(machine)
