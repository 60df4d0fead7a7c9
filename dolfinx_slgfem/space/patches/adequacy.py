"""Whether a space of patches is good enough for its medium."""

from collections.abc import Callable

import numpy as np

from dolfinx_slgfem.local.neighbourhoods import (
    Neighbourhoods,
    cell_factors,
    fine_time,
    is_singular,
    local_time,
)
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, FineSystem
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.notices import Message, Remedy, warn

__all__ = ["MORE_MODES", "OTHER_SPACES", "Watch", "is_mild"]

OTHER_SPACES = Message(
    Remedy("open rims", words='build_space(problem, rim="open")'),
    " or ",
    Remedy("sampled space", words="build_sampled_space(problem)"),
    " makes a space that follows any medium",
)
MORE_MODES = Message(
    "Its nodes have too few modes: ",
    Remedy("tolerance", 1e-3),
    " in place of num_modes gives each what it needs",
)

_SOURCE = "a uniform source"
_VALUES = "its boundary values"
_AS_BEFORE = 5e-3  # of a solution's size. A change of a tenth of the solution would move it so far.
_LOCAL_ERROR = LARGE_ERROR / 5  # since an error that shows there may go on beyond those cells
_MILD_CONTRAST = 101
_MILD_STRETCH = 2.5
_TINY = 1e-300
_SINGULAR = 1e-10  # of the largest singular value
_CANCELLED = 1e-8  # of a source's absolute values


class Watch:
    """Tries a space on f = 1 and on the first boundary values, and warns once. Collective.

    A trial solves on the fine mesh. After a small change of a space that has passed it, a solve on
    the cells around the change will do, as long as that finds little. The warning ends with the
    `advice` for a better space.
    """

    def __init__(self, problem: LatticeProblem, advice: Message) -> None:
        self._problem = problem
        self._advice = advice
        self._untried = {_SOURCE, _VALUES}
        # The size of each passed trial's solution, or None where a mild medium needed no trial.
        self.passed: dict[str, float | None] = {}
        self._before: dict[str, float | None] = {}  # the same before a change
        self._changed = np.zeros(0, dtype=int)

    def stop(self) -> None:
        """Try nothing: the caller measures its own errors."""
        self._untried.clear()

    def follow(self, before: "Watch", cells: Integers) -> None:
        """Rely on the trials `before` a change, of which these coarse `cells` hold the effects."""
        self._before = dict(before.passed)
        self._changed = cells

    def check(self, data: BoundaryValues, solve: Callable[[FineSystem], Floats]) -> None:
        """Make the trials that are still due with `data`; `solve` gives the Galerkin solution."""
        problem = self._problem
        trials = {}
        if _SOURCE in self._untried:
            is_held = problem.layout.comm.allreduce(problem.data.boundary.dirichlet.all(), min)
            if is_held and is_mild(problem):
                self.passed = dict.fromkeys(self._untried)
                return self.stop()
            trials[_SOURCE] = data.without_values(), _plain_source(problem)
        if _VALUES in self._untried and not data.is_zero:
            trials[_VALUES] = data, problem.kernel.balanced(data.load)
        for name, (values, load) in trials.items():
            self._untried.remove(name)
            system = FineSystem(problem.operator, values, load)
            u = solve(system)
            size = _size(system, u)
            if self._passes_locally(name, system, u, size):
                self.passed[name] = self._before[name] or size  # so that changes cannot add up
                continue
            error = system.estimate(u)
            if error > LARGE_ERROR:
                warn(
                    f"this space of patches is poor on its medium: its error for {name} is about "
                    f"{error:.1e}. ",
                    self._advice,
                    ", and ",
                    Remedy("iterate", words="solve(f, rtol=1e-3)"),
                    " corrects a solution from this one",
                )
                return self.stop()
            self.passed[name] = size

    def _passes_locally(self, name: str, system: FineSystem, u: Floats, size: float) -> bool:
        """Whether the solution is much as before the change, and has little error around it."""
        operator = self._problem.operator
        if name not in self._before:
            return False
        before = self._before[name]
        if before is not None and abs(size - before) > _AS_BEFORE * size:
            return False
        layout = operator.layout
        is_dear = local_time(layout, self._changed) >= fine_time(layout)
        if is_singular(operator, self._changed) or is_dear:
            return False
        cells = cell_factors(operator, operator.cell_stiffness())
        try:
            near = Neighbourhoods(operator, cells, [self._changed])
        except RuntimeError:  # rounding, or a solid that hangs on a hinge
            return False
        residual = layout.split(system.load)[near.rows] - near.times(u[layout.dofs[near.rows]])
        (energy,) = near.products(near.solve(residual), residual)
        return bool(abs(energy) <= (_LOCAL_ERROR * size) ** 2)


def _size(system: FineSystem, u: Floats) -> float:
    """That of the Galerkin solution `u`. Without boundary values it takes no fine matrix."""
    if system.data.is_zero:
        return float(np.sqrt(abs(system.operator.layout.total(system.load * u))))
    return system.size(u)


def _plain_source(problem: LatticeProblem) -> Floats:
    """The load of f = 1. A closed domain needs a sink, and gets f = ±1 on two halves."""
    layout = problem.layout
    unit = problem.loads.unit
    if not problem.kernel:
        return unit
    centres = layout.coarse.corners.mean(axis=1)
    along = centres[:, np.ptp(centres, axis=0).argmax()]
    halves = problem.loads.of_cells(np.sign(along - along.mean()))
    load = halves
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
    layout = problem.layout
    operator = problem.operator
    if operator.equation.kind != "diffusion":
        return False
    A = operator.medium.coefficient
    if A.ndim == 4:
        A = np.linalg.eigvalsh(A)
    anisotropy = (A.max(axis=2) / A.min(axis=2).clip(_TINY)).max(initial=1) if A.ndim == 3 else 1
    corners = layout.coarse.corners[layout.cells]
    extents = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    stretch = (extents[:, 0] / extents[:, layout.dim - 1]).max(initial=1) * np.sqrt(anisotropy)
    own = [-A.min(initial=np.inf), A.max(initial=0), stretch, problem.data.boundary.dirichlet.any()]
    low, high, stretch, is_held = layout.comm.allreduce(np.array(own), np.maximum)
    return bool(high <= -low * _MILD_CONTRAST and stretch <= _MILD_STRETCH and is_held)
