"""The modes that `build_space` would give one node, without the others and without a space.

Both functions are collective, and every rank solves the patch.
"""

import numpy as np

from dolfinx_slgfem.local.modes import Modes
from dolfinx_slgfem.local.overlay import OverlayPatch
from dolfinx_slgfem.local.overlay_halo import OverlayHalo
from dolfinx_slgfem.local.patch import Patch, factoring, node_patch
from dolfinx_slgfem.local.problems import NodeProblems, make_solver
from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.patches.build import node_modes
from dolfinx_slgfem.space.patches.cost import choose_solver
from dolfinx_slgfem.space.patches.options import Options

__all__ = ["lattice_modes", "overlay_modes"]

_MOST_SOURCES = 2500  # the eigenproblem's work grows with their cube, and more take minutes
_COPIES = 5  # of a patch's snapshots, which its solve holds at one time
_REMEDY = "lower the oversampling or the degree"


def lattice_modes(problem: LatticeProblem, node: int, options: Options) -> tuple[Patch, Modes]:
    """The patch of a subdivided mesh's coarse `node`, and the modes on its star's cells."""
    operator = problem.operator
    layout = operator.layout
    patch = node_patch(layout.coarse, node, options.oversampling, operator.closure)
    sources = SourceForm(layout.comm, layout.coarse, options.degree)
    _check_count(len(patch.cells) * layout.components * sources.count)
    name = choose_solver(layout.coarse, layout.comm, options, layout.components)
    local = NodeProblems(operator, {node: patch})
    solver = make_solver(name, layout, local.assembler, sources, [patch])
    with together(layout.comm), factoring(), layout.threads(small=True):
        modes, _ = node_modes(node, patch, local, solver, sources, options)
    return patch, modes


def overlay_modes(problem: AssembledProblem, node: int, options: Options) -> tuple[Integers, Modes]:
    """The global numbers of the unknowns under the hat of an overlay's `node`, and its modes."""
    layout = problem.layout
    halo = OverlayHalo(
        problem, np.array([node]), options.oversampling, options.degree, is_open=options.is_open
    )
    rows, cells = halo.around(halo.boxes.node_positions[node])
    count = len(cells) * layout.components * (options.degree + 1) ** layout.dim
    _check_count(count)
    with together(layout.comm), factoring(), layout.threads(small=True):
        require_memory(8 * _COPIES * len(rows) * count, "this patch", _REMEDY)
        patch = OverlayPatch(halo, node)
        modes, _ = patch.modes(options.cut)
    return patch.star, modes


def _check_count(sources: int) -> None:
    if sources > _MOST_SOURCES:
        raise ValueError(
            f"this patch has {sources} sources, and an experiment takes {_MOST_SOURCES} at most: "
            f"{_REMEDY}"
        )
