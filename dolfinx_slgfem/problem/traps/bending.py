"""Locking: elements of degree 1 cannot bend without a shear that the true body does not have."""

from collections.abc import Mapping

import basix
import numpy as np

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.stress import stress_tensors
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.notices import Remedy, warn

__all__ = ["false_energy", "warn_of_locking"]

_LOCKED = 0.1  # the share of false energy that deserves a warning
_RIGID = 1e-13  # of the energy that the matrix's diagonal gives: a motion has no more
_ALIKE = 0.1  # the relative spread of the moduli around a node within one material
_AT_POINTS = (
    ". But where a single point carries a force, no mesh or degree is right: spread that support "
    "or load over its true width"
)


def warn_of_locking(
    problem: Discretization, displacements: Mapping[str, Floats], has_point_loads: bool
) -> None:
    """Warn if an elastic body is far too stiff in one of these, which have names. Collective."""
    if problem.layout.space.element.basix_element.degree > 1 or not displacements:
        return
    shares = {name: false_energy(problem, u) for name, u in displacements.items()}
    name = max(shares, key=lambda name: shares[name])
    if shares[name] > _LOCKED:
        assert isinstance(problem.data, BoundaryData)
        has_pins = problem.layout.comm.allreduce(len(problem.data.surface.pins)) > 0
        warn(
            f"about {shares[name]:.0%} of the energy of {name} is in strains that only the mesh "
            "makes, so the body comes out too stiff. Elements of degree 1 lock like this where "
            "thin parts bend: take ",
            Remedy("element_degree", 2),
            _AT_POINTS if has_pins or has_point_loads else "",
        )


def false_energy(problem: Discretization, u: Floats) -> float:
    """About the share of the energy of `u` in stresses that swing from cell to cell. Collective.

    In a box they swing about the value at its midpoint. A simplex has one stress, which is compared
    with the mean around its vertices, as Zienkiewicz and Zhu do in their estimate of the error.
    """
    layout = problem.layout
    operator = problem.operator
    energy = operator.energy(u) - problem.data.robin_energies(u, u)[0]
    if energy <= _RIGID * layout.total(operator.matrix.diagonal * u**2):
        return 0.0
    active = problem.active.ravel()
    nodes = layout.space.dofmap.list[: len(active)][active]
    young = problem.fields["young"].ravel()[active]
    poisson = problem.fields["poisson"].ravel()[active]
    volumes = _volumes(layout, nodes)
    stress = stress_tensors(problem, u)[active]

    def energy_of(stress: Floats) -> float:
        squares = (1 + poisson) * (stress**2).sum(axis=(1, 2))
        squares -= poisson * np.trace(stress, axis1=1, axis2=2) ** 2
        return float(layout.comm.allreduce(volumes @ (squares / young)))

    if nodes.shape[1] > layout.dim + 1:
        return 1 - energy_of(stress) / energy

    dofs = layout.components * nodes
    weights = layout.add_up(dofs, volumes[:, None])[dofs]

    def around(values: Floats) -> Floats:
        """(cells, vertices): the mean of the cells' `values` around each vertex."""
        return layout.add_up(dofs, (volumes * values)[:, None])[dofs] / weights

    for i, j in np.ndindex(3, 3):
        stress[:, i, j] -= around(stress[:, i, j]).mean(axis=1)
    # Between two materials the true stress jumps too.
    is_mixed = (around(young**2) > (1 + _ALIKE**2) * around(young) ** 2).any(axis=1)
    stress[is_mixed] = 0
    return energy_of(stress) / energy


def _volumes(layout: Vectors, nodes: Integers) -> Floats:
    """(cells,): those of the cells with these vertices, from the Jacobian at their midpoints."""
    cell = layout.fine.basix_cell()
    middle = basix.geometry(cell).mean(axis=0, keepdims=True)
    slopes = layout.space.element.basix_element.tabulate(1, middle)[1:, 0, :, 0]
    return np.abs(np.linalg.det(slopes @ layout.coordinates[nodes])) * basix.cell.volume(cell)
