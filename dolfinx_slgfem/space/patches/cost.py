"""What a build will cost, before anything is allocated.

This counts a build's arrays. The figures that were fitted to measurements are in `solvers.costs`.
"""

from mpi4py import MPI

import basix
import numpy as np

from dolfinx_slgfem.local.condensed import STAR_BYTES
from dolfinx_slgfem.local.rims import first_draws
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.memory import machine_memory, require_memory
from dolfinx_slgfem.runtime.parallel import lasting, together
from dolfinx_slgfem.runtime.threads import ranks_on_host
from dolfinx_slgfem.solvers.costs import (
    MODES_PER_SOURCE,
    coarse_factor_entries,
    condensed_cell_numbers,
    factor_entries,
    fine_solver_numbers,
)
from dolfinx_slgfem.space.patches.options import Options

__all__ = ["SURPLUS", "choose_solver", "require_room_for_patches", "sampled_bytes"]

SURPLUS = 1.25  # the samples that a sampled space draws for each mode


def choose_solver(
    coarse: CoarseMesh, comm: MPI.Intracomm, options: Options, components: int = 1
) -> str:
    """The local solver for these `options`. Refuses a build that cannot fit in memory. Collective.

    The condensed solver does the arithmetic of a sparse factorization of each patch, less what
    patches share, so it is the faster wherever its dense blocks fit: `auto` goes by memory.
    """
    lattice = coarse.lattice
    cut = options.cut
    name = options.local_solver
    d = lattice.dim
    points = components * len(lattice.points)
    boundary = components * len(lattice.boundary)
    middle = np.linalg.norm(coarse.nodes - coarse.nodes.mean(axis=0), axis=1).argmin()
    star = len(coarse.stars[middle])
    patch = len(coarse.grow(coarse.stars[middle], options.oversampling))
    in_cell = components * _sources_in_cell(lattice, options.degree)
    draws = first_draws(cut, d, components) if options.is_open else 0
    snapshots = float(patch * in_cell + draws)
    modes = min(snapshots, cut.num_modes or np.inf, points * star)
    if cut.tolerance:  # how many modes it keeps is not known yet, so take the usual number
        modes = min(modes, draws + in_cell if draws else MODES_PER_SOURCE * in_cell)
    shared = coarse.cells.size * modes * points + _coarse_numbers(coarse, modes)

    # One rank's work space, in numbers of 8 bytes.
    own = 4 * star * points * snapshots + 6 * snapshots**2 + 2 * points * in_cell**2
    nodes = patch * lattice.size / (6 if lattice.is_simplex and d == 3 else 1)
    factor = components**2 * factor_entries(nodes, d) * (1 + options.is_open)
    unknowns = components * nodes
    # Cells stay condensed in a slab across the domain that is one patch thick.
    alive = min(len(coarse.cells), len(coarse.cells) ** (1 - 1 / d) * patch ** (1 / d))
    stars = min(STAR_BYTES / 8, alive * boundary**2 * star ** (2 - 2 / d))
    work = {
        "submesh": own + factor + 4 * unknowns * snapshots,
        "condensed": own + 2 * factor + stars + alive * condensed_cell_numbers(points, boundary),
    }
    ranks = ranks_on_host(comm)
    size = {key: 8 * ranks * (shared / comm.size + value) for key, value in work.items()}
    if name == "auto":
        fits = lasting(comm).allreduce(size["condensed"] <= machine_memory(), min)
        name = "condensed" if fits else min(size, key=size.__getitem__)
    with together(comm):
        require_memory(
            size[name],
            f"a space of about {modes:.0f} modes a node, from {snapshots:.0f} snapshots a patch,",
            "lower num_modes, oversampling, degree or subdivisions, or use more hosts",
        )
    return name


def require_room_for_patches(layout: Layout, oversampling: int, degree: int) -> None:
    """Refuse a baseline that cannot fit: a cell holds a part of every patch that reaches it."""
    coarse = layout.coarse
    lattice = layout.lattice
    centres = coarse.corners.mean(axis=1)
    middle = np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()
    patch = len(coarse.grow(np.array([middle]), oversampling))
    sources = float(patch * _sources_in_cell(lattice, degree))
    shared = len(coarse.cells) * sources * (len(lattice.points) + sources)
    own = 2 * patch * len(lattice.points) * sources + 6 * sources**2
    with together(layout.comm):
        require_memory(
            8 * layout.ranks_on_host * (shared / layout.comm.size + own),
            f"a basis from {sources:.0f} snapshots a patch",
            "lower oversampling, degree or subdivisions, or use more hosts",
        )


def sampled_bytes(layout: Layout, samples: int, num_modes: int | None, degree: int) -> float:
    """About what a host needs to build a sampled space from so many `samples`."""
    coarse = layout.coarse
    lattice = layout.lattice
    points = layout.dofs.shape[1]
    in_cell = layout.components * _sources_in_cell(lattice, degree)
    modes = min(samples / SURPLUS, num_modes or np.inf)
    shared = len(coarse.cells) * points * (samples + in_cell + fine_solver_numbers(lattice.dim))
    shared += _coarse_numbers(coarse, modes)
    own = 5 * len(coarse.nodes) * samples**2 + 2.0 * points * in_cell**2
    return 8 * layout.ranks_on_host * (shared / layout.comm.size + own)


def _coarse_numbers(coarse: CoarseMesh, modes: float) -> float:
    """The numbers in the cells' energies, the coarse matrix and its factor."""
    in_block = modes * coarse.cells.shape[1]
    factor = coarse_factor_entries(len(coarse.nodes), modes, coarse.lattice.dim)
    return float(3 * len(coarse.cells) * in_block**2 + factor)


def _sources_in_cell(lattice: Lattice, degree: int) -> int:
    kind = basix.PolynomialType.legendre
    return int(basix.polynomials.dim(kind, lattice.cell_type, min(degree, 99)))
