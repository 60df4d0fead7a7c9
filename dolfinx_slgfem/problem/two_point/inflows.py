"""What happens along a well: the rate into each of its cells, and the points inside its bore."""

import numpy as np

from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.parallel import summed

__all__ = ["cell_rates", "in_bore"]


def cell_rates(problem: TwoPointProblem, well: Well, u: Floats, pressure: float) -> Floats:
    """The rate into each of the bore's `rows`, if it has this `pressure`. Collective."""
    bore = problem.bore(well)
    around = summed(problem.layout.comm, problem.cells.picks(bore.rows) @ u)
    return bore.indices * (pressure - around)


def in_bore(well: Well, points: Floats) -> Mask:
    """(n,): whether each of the `points` (n, d) lies within the radius of the well's segment."""
    along = np.subtract(well.end, well.start)
    offsets = points - well.start
    shares = (offsets @ along / (along @ along or 1)).clip(0, 1)
    return np.linalg.norm(offsets - shares[:, None] * along, axis=1) <= well.radius
