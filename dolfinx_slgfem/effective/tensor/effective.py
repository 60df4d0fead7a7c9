"""The effective tensor of a problem, by the faster of two ways."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.effective.conductivity import RTOL, has_own_sides
from dolfinx_slgfem.effective.tensor.assembled import AssembledCases
from dolfinx_slgfem.effective.tensor.cases import LoadCases
from dolfinx_slgfem.effective.tensor.law import Law
from dolfinx_slgfem.effective.tensor.voxels import VoxelCases, voxels_of
from dolfinx_slgfem.mesh.facets import Facets
from dolfinx_slgfem.mesh.periodic import UnmatchedSides
from dolfinx_slgfem.problem.assembled.stated import StatedProblem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.public.problem import Problem, checked_core
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.memory import machine_memory, require_memory
from dolfinx_slgfem.runtime.notices import Message, Remedy
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.solvers.costs import (
    assembled_bytes,
    fourier_bytes,
    fourier_iterations,
    worthwhile_iterations,
)
from dolfinx_slgfem.solvers.fine import LOWER_CONTRAST

__all__ = ["Homogenized", "effective_tensor", "homogenize"]

_MOST_ITERATIONS = 20_000  # for a case of an image, where nothing else fits in memory
_LINEAR = Remedy("tensor", "linear", "boundary='linear'")


def effective_tensor(
    problem: Problem, *, boundary: Literal["periodic", "linear"] = "periodic"
) -> Floats:
    """The tensor of the uniform material that acts like the medium in its box. Collective.

    For diffusion it is the (d, d) conductivity. For elasticity it is the stiffness in Voigt's order
    (xx, yy, zz, yz, xz, xy), or in 2D (xx, yy, xy), for engineering shear strains. Voids and holes
    count as pores, and pieces that lie loose in them add nothing.

    The tensor is that of the fine mesh, to about 8 digits. It is too large where cells touch at
    corners, or where few of them resolve the medium.

    Args:
        problem: One of diffusion or elasticity. Its conditions and its reaction are ignored.
        boundary: `"periodic"` takes the box as one cell of an endless pattern, and needs the same
            facets on opposite sides. `"linear"` holds u at an affine function on the box's sides,
            which gives a larger tensor.

    Example:
        >>> layers = slg.GridField([[1, 1], [3, 3]], [(0, 1), (0, 1)])
        >>> slg.effective_tensor(slg.Problem(grids, layers)).round(6)  # in series, and in parallel
        array([[1.5, 0. ],
               [0. , 2. ]])
    """
    return homogenize(problem, boundary).tensor


@dataclass(frozen=True, eq=False)
class Homogenized:
    """A problem's effective `tensor`, with what it came from."""

    problem: Discretization
    law: Law
    cases: LoadCases
    tensor: Floats

    def bounds(self) -> tuple[Floats, Floats]:
        """The tensors of Reuss and of Voigt, between which it lies. Collective."""
        layout = self.problem.layout
        constants = fem.functionspace(layout.fine, ("DG", 0))
        volumes = fem.assemble_vector(layout.compiled(ufl.TestFunction(constants) * ufl.dx)).array
        own = volumes[constants.dofmap.list[: len(self.law.active), 0]]
        return self.law.bounds(own / np.ptp(layout.box, axis=0).prod())


def homogenize(problem: Problem, boundary: Any) -> Homogenized:
    """The work of `effective_tensor`. Collective."""
    fine = checked_core(problem)
    if boundary not in ("periodic", "linear"):
        raise ValueError(f"boundary must be 'periodic' or 'linear', not {boundary!r:.80}")
    if not isinstance(fine, LatticeProblem | StatedProblem) or fine.kind == "form":
        raise ValueError(
            "an effective tensor needs a Problem or a Problem.elasticity, and no form of your own "
            "or two-point volumes"
        )
    if has_own_sides(problem.grids):
        raise ValueError("an effective tensor needs a box, and this grid does not follow the axes")
    law = Law.of(fine)
    periodic = boundary == "periodic"
    found = _of_image(problem, law, periodic)
    if found is not None:
        return found
    surface = fine.data.surface
    sides = _box_sides(surface)
    try:
        cases = AssembledCases(fine, law, surface, sides, periodic)
    except UnmatchedSides as error:
        raise ValueError(Message(error, ". Or take ", _LINEAR)) from None
    tensor = cases.tensor()
    assert tensor is not None
    return Homogenized(fine, law, cases, tensor)


def _of_image(problem: Problem, law: Law, periodic: bool) -> Homogenized | None:
    """By Fourier's preconditioner, unless the mesh is no grid or the fine solver is faster."""
    fine = core(problem)
    layout = fine.layout
    if problem.grids.subdivisions is None or layout.space.ufl_element().degree > 1:
        return None
    voxels = voxels_of(core(problem.grids).layout)
    if voxels is None:
        return None
    b = layout.components
    unknowns = b * layout.space.dofmap.index_map.size_global
    count = len(law.gradients)
    matrix_bytes = assembled_bytes(unknowns, layout.dim, b) * layout.ranks_on_host
    has_choice = layout.comm.allreduce(matrix_bytes / layout.comm.size < machine_memory(), min)
    most = _MOST_ITERATIONS
    if has_choice:
        most = worthwhile_iterations(unknowns, layout.dim, b, count, RTOL)
        if fourier_iterations(law.contrast, RTOL) > most:
            return None
    with together(layout.comm):
        size = fourier_bytes(unknowns, count) * layout.ranks_on_host
        require_memory(size, "the effective tensor", "crop the image, or use fewer ranks on a host")
    cases = VoxelCases(layout, law, voxels, periodic, most)
    tensor = cases.tensor()
    if tensor is None and not has_choice:
        raise RuntimeError(
            f"a load case did not converge in {most} iterations, and no other solver fits in "
            f"memory: crop the image, or {LOWER_CONTRAST}"
        )
    return None if tensor is None else Homogenized(fine, law, cases, tensor)


def _box_sides(surface: Facets) -> Integers:
    """(facets,): the marks of a `JoinedSides` on the sides of the bounding box."""
    sides = np.zeros(len(surface.dofs), dtype=int)
    for mark, axis in enumerate("xyz"[: surface.layout.dim], 1):
        for sign, end in ((1, "min"), (-1, "max")):
            try:
                sides[surface.select(axis + end)] = sign * mark
            except ValueError:
                raise ValueError(
                    f"an effective tensor needs a box, and this mesh has no side {axis}{end}"
                ) from None
    return sides
