"""What this machine can do at best, and the work that a space cannot avoid."""

from typing import Any

import numpy as np
from timing import main, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.sampled.basis import SampledBasis


def machine() -> dict[str, float]:
    """One core's operations a second in a dense product, and the bytes a second that it reads."""
    a = np.ones((1500, 1500))
    stream = np.ones((2, 40_000_000))
    return {
        "flops": 2 * 1500**3 / min(timed(np.matmul, a, a)[1] for _ in range(5)),
        "bytes": stream.nbytes / min(timed(np.dot, *stream)[1] for _ in range(5)),
    }


def space_work(space: slg.Space) -> dict[str, Any]:
    """The operations of the offline stage's dense products and of a source, and a source's bytes.

    The offline count has the modes, the coarse matrix and its factor, but no sample or snapshot.
    """
    basis = core(space).basis
    layout = core(space).layout
    flops, entries = core(space).galerkin.solver.factor.frontal.work
    spectra = np.array([len(space.eigenvalues(z)) for z in range(len(basis.counts))])
    points = np.array([len(dofs) for dofs in basis.dofs])
    candidates = spectra[np.array(basis.groups)]  # (cells or blocks, their nodes)
    modes = basis.counts[np.array(basis.groups)]
    # For each node of a cell: a Gram matrix and the modes. In each cell: the modes' energies.
    flops += 2.0 * points @ ((candidates * (candidates + modes)).sum(1) + modes.sum(1) ** 2)
    if isinstance(basis, SampledBasis):
        held = basis.samples.nbytes + basis.weights.nbytes
    else:
        held = sum(block.nbytes for block in basis.blocks)
    return {
        "offline flops": flops,
        "source bytes": 2 * (held + 8 * entries) + 16 * layout.num_owned,
        "batch flops": 4.0 * (points @ modes.sum(1) + entries),
        "size": (held + 8 * entries) / 1e9,
    }


if __name__ == "__main__":
    main(machine)
