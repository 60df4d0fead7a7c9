"""The offline stage: the modes of some or all nodes, gathered into a basis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.local.sweep import NodeSweep, make_solver
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.runtime.parallel import unlimited
from dolfinx_slgfem.space.basis import DenseBasis
from dolfinx_slgfem.space.patches.collect import collect_basis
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
    layout, coarse = operator.layout, operator.layout.coarse
    name = choose_solver(
        coarse,
        layout.comm,
        options.oversampling,
        options.degree,
        options.cut,
        options.local_solver,
        layout.components,
    )
    sources = SourceForm(layout.comm, layout.coarse, options.degree)
    sweep = NodeSweep(operator, nodes, options.oversampling)
    solver = make_solver(name, operator, sweep.assembler, sources)
    spectra, energies = {}, {}

    def functions() -> Iterator[tuple[int, Integers, Floats]]:
        for node, modes in sweep.modes(solver, sources, options.cut):
            spectra[node] = modes.eigenvalues
            yield node, coarse.stars[node], modes.values

    def reduce(cell: int, block: Floats) -> None:
        # Now the solver still has the cell's matrix, and the processor's cache its block.
        energies[int(layout.rows(cell))] = solver.stiffness(cell).energy(block, block)

    groups = list(coarse.cells[layout.cells])
    with layout.threads(small=True):
        basis = collect_basis(layout, len(coarse.nodes), groups, functions(), old, reduce)
    parts = unlimited(layout.comm).allgather(spectra)
    return basis, {node: values for part in parts for node, values in part.items()}, energies
