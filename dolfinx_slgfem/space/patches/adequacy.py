"""Whether a space of patches is good enough for its medium."""

from collections.abc import Callable

import numpy as np

from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, FineSystem
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Remedy, warn

__all__ = ["Watch", "is_mild"]

_MILD_CONTRAST = 101
_MILD_STRETCH = 2.5
_SINGULAR = 1e-10  # of the largest singular value
_CANCELLED = 1e-8  # of a source's absolute values


class Watch:
    """Tries a space on f = 1 and on the first boundary values, and warns once. Collective."""

    def __init__(self, problem: LatticeProblem) -> None:
        self._problem = problem
        self._untried = {"a uniform source", "its boundary values"}

    def stop(self) -> None:
        """Try nothing: the caller measures its own errors."""
        self._untried.clear()

    def check(self, data: BoundaryValues, solve: Callable[[FineSystem], Floats]) -> None:
        """Make the trials that are still due with `data`; `solve` gives the Galerkin solution."""
        problem, trials = self._problem, {}
        if "a uniform source" in self._untried:
            if is_mild(problem) and problem.layout.comm.allreduce(
                problem.data.boundary.dirichlet.all(), min
            ):
                return self.stop()
            trials["a uniform source"] = data.without_values(), _plain_source(problem)
        if "its boundary values" in self._untried and not data.is_zero:
            trials["its boundary values"] = data, problem.kernel.balanced(data.load)
        for name, (values, load) in trials.items():
            self._untried.remove(name)
            system = FineSystem(problem.operator, values, load)
            if (error := system.estimate(solve(system))) > LARGE_ERROR:
                warn(
                    f"this space of patches is poor on its medium: its error for {name} is about "
                    f"{error:.1e}. ",
                    Remedy("sampled space", words="build_sampled_space(problem)"),
                    " makes a space that follows any medium, and ",
                    Remedy("iterate", words="solve(f, rtol=1e-3)"),
                    " corrects a solution from this one",
                )
                return self.stop()


def _plain_source(problem: LatticeProblem) -> Floats:
    """The load of f = 1. A closed domain needs a sink, and gets f = ±1 on two halves."""
    layout, unit = problem.layout, problem.loads.unit
    if not problem.kernel:
        return unit
    centres = layout.coarse.corners.mean(axis=1)
    along = centres[:, np.ptp(centres, axis=0).argmax()]
    load = halves = problem.loads.of_cells(np.sign(along - along.mean()))
    if problem.kernel.turns:
        # The space answers sources that are constant on each cell, so those balance the moments.
        slopes = (centres - centres.mean(axis=0)).T / layout.coarse.size
        others = np.array([unit, *map(problem.loads.of_cells, slopes)])
        motions = problem.operator.null_space
        net = np.array([[layout.total(m * other) for other in (halves, *others)] for m in motions])
        load = halves - np.linalg.lstsq(net[:, 1:], net[:, 0], rcond=_SINGULAR)[0] @ others
        load *= layout.total(np.abs(load)) > _CANCELLED * layout.total(np.abs(halves))
    return problem.kernel.balanced(load)


def is_mild(problem: LatticeProblem) -> bool:
    """Whether contrast and stretch are low, and a Dirichlet part holds the solution. Collective."""
    layout, operator, boundary = problem.layout, problem.operator, problem.data.boundary
    if operator.equation.kind != "diffusion":
        return False
    lattice, A = layout.lattice, operator.medium.coefficient
    if A.ndim == 4:
        A = np.linalg.eigvalsh(A)
    low, high = A.min(initial=np.inf), A.max(initial=0)
    anisotropy = (A.max(axis=2) / A.min(axis=2).clip(1e-300)).max(initial=1) if A.ndim == 3 else 1
    corners = layout.coarse.corners[layout.cells]
    extents = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    stretch = (extents[:, 0] / extents[:, lattice.dim - 1]).max(initial=1) * np.sqrt(anisotropy)
    own = [-low, high, stretch, boundary.dirichlet.any()]
    low, high, stretch, is_held = layout.comm.allreduce(np.array(own), np.maximum)
    return bool(high <= -low * _MILD_CONTRAST and stretch <= _MILD_STRETCH and is_held)
