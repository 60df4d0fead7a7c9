"""How nearly a patch's polynomial sources are orthogonal to its A-harmonic functions.

For a source g with snapshot ψ, and a harmonic v, (g, v) = (g, v) − a(ψ, v) is the residual of ψ
at the rim times the values of v there. So the residuals stand for the harmonic functions, and
only a norm of these needs their extension into the patch. This is (5.3) in the SL-GFEM's paper.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from dolfinx_slgfem.baselines.polynomials import Polynomials
from dolfinx_slgfem.local.patch import LocalSolver, Patch, Snapshots, factoring
from dolfinx_slgfem.local.problems import halo_assembler
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.diffusion import diffusion
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["RimResiduals", "harmonic_spectra"]


class RimResiduals:
    """The residuals of snapshots at the free nodes of their patch's rim. Not collective."""

    def __init__(
        self, operator: Operator, assembler: CellAssembler, polynomials: Polynomials
    ) -> None:
        self._layout = operator.layout
        self._assembler = assembler
        self._polynomials = polynomials
        self._loads: dict[int, Floats] = {}  # by cell: (its boundary's points, its sources)

    def __call__(self, patch: Patch, snapshots: Snapshots, solver: LocalSolver) -> Floats:
        """The residuals of the `snapshots`, (rim nodes, the patch's polynomials)."""
        boundary = self._layout.lattice.boundary
        count = self._polynomials.count
        on_rim = _on_rim(self._assembler, patch)[:, boundary]
        numbers = self._layout.fine_nodes(patch.cells)[:, boundary]
        rim = np.unique(numbers[on_rim])
        residuals = np.zeros((len(rim), len(snapshots.gram)))
        for k in np.flatnonzero(on_rim.any(axis=1)):
            cell = int(patch.cells[k])
            if cell not in self._loads:
                self._loads[cell] = self._assembler.loads(self._polynomials.form, cell)[boundary]
            rows = _sparse(solver.stiffness(cell))[boundary[on_rim[k]]]
            part = -(rows @ snapshots.values[k])
            part[:, k * count : (k + 1) * count] += self._loads[cell][on_rim[k]]
            residuals[rim.searchsorted(numbers[k, on_rim[k]])] += part
        return self._polynomials.moments(patch.cells, residuals.T).T


def harmonic_spectra(
    operator: Operator, polynomials: Polynomials, patches: Sequence[Patch]
) -> list[Floats]:
    """The singular values of the L² projection from each patch's harmonic functions.

    These have the norm ‖v‖² + L²‖∇v‖², with L the domain's size. Each rank passes its own
    `patches`, and gets their values, descending, one for each polynomial. Collective.
    """
    layout = operator.layout
    halo, assembler = halo_assembler(operator, [patch.cells for patch in patches])
    ones = np.broadcast_to(1.0, (len(halo.cells), len(layout.lattice.cells)))
    data = {"coefficient": ones * layout.coarse.size**2, "reaction": ones}
    medium = replace(assembler.medium, data=data, facets={})
    h1 = diffusion(layout, data)
    form = WeakForm(layout.comm, layout.coarse, h1.symbols, h1.form)
    norm = CellAssembler(layout.coarse, form, halo.cells, medium)
    spectra = []
    with together(layout.comm), factoring(), layout.threads():
        for patch in progress(patches, "singular values", layout.comm):
            nodes = layout.fine_nodes(patch.cells)
            nodes = np.unique(nodes, return_inverse=True)[1].reshape(nodes.shape)
            harmonic = _harmonic_functions(assembler, patch, nodes)
            loads = [assembler.loads(polynomials.form, cell) for cell in patch.cells]
            raw = np.vstack([load.T @ harmonic[at] for load, at in zip(loads, nodes, strict=True)])
            values = np.zeros(len(raw))
            if harmonic.size:
                factor = np.linalg.cholesky(harmonic.T @ (_matrix(norm, patch, nodes) @ harmonic))
                moments = polynomials.moments(patch.cells, raw)
                scaled = scipy.linalg.solve_triangular(factor, moments.T, lower=True)
                values[: min(raw.shape)] = scipy.linalg.svdvals(scaled)
            spectra.append(values)
    return spectra


def _harmonic_functions(assembler: CellAssembler, patch: Patch, nodes: Integers) -> Floats:
    """(nodes, rim nodes): the harmonic function that is 1 at one node of the rim, for each."""
    size = nodes.max() + 1
    rim = np.unique(nodes[_on_rim(assembler, patch)])
    require_memory(
        4 * 8.0 * size * len(rim),
        f"the {len(rim)} harmonic functions of a patch",
        "lower oversampling or subdivisions",
    )
    fixed = nodes[np.array([assembler.fixed(cell) for cell in patch.cells])]
    inner = np.setdiff1d(np.arange(size), np.append(rim, fixed))
    functions = np.zeros((size, len(rim)))
    functions[rim, np.arange(len(rim))] = 1
    if len(inner) and len(rim):
        rows = _matrix(assembler, patch, nodes)[inner]
        factor = splu(rows[:, inner].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        functions[inner] = factor.solve(-rows[:, rim].toarray())
    return functions


def _on_rim(assembler: CellAssembler, patch: Patch) -> Mask:
    """(cells, points): the patch's points that lie on its rim and are no Dirichlet nodes."""
    coarse = assembler.coarse
    held = np.isin(coarse.entities[patch.cells], patch.held)[:, coarse.lattice.entity]
    return held & ~np.array([assembler.fixed(cell) for cell in patch.cells])


def _sparse(stiffness: Stiffness) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((stiffness.data, stiffness.indices, stiffness.indptr))


def _matrix(assembler: CellAssembler, patch: Patch, nodes: Integers) -> scipy.sparse.csr_array:
    """The assembler's form on the patch, whose cells have these `nodes`."""
    blocks = scipy.sparse.block_diag([_sparse(assembler.stiffness(c)) for c in patch.cells])
    coords = nodes.ravel()[blocks.row], nodes.ravel()[blocks.col]
    return scipy.sparse.coo_array((blocks.data, coords)).tocsr()
