"""What is read from each member of an ensemble: its probes, wells and fluxes, for each solve."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["Reader", "Reading"]

_ROUNDING = 1e-9  # of a quantity's scale


@dataclass(frozen=True, eq=False)
class Reading:
    """A member's solutions, and what they give."""

    solutions: list[fem.Function]
    values: Floats  # (quantities,)


class Reader:
    """Solves members for the `sources` of a run that has solved its own. All is collective."""

    def __init__(self, run: Run, sources: dict[str, Any]) -> None:
        self._case = run.case
        self._sources = sources
        self._own = list(run.summary["solutions"].values())
        own = self._own[0]
        self._parts = {label: run.parts[label] for label in own.get("forces", run.parts)}
        self._shape = run.problem.function_space.value_shape

    @property
    def labels(self) -> list[str]:
        """The names of the quantities."""
        case = self._case
        places = [point_text(np.array(x)) for x in case.output.probes]
        places += [well.name for well in case.well_rows]
        flux = "force on" if case.elasticity else "flux out of"
        labels = []
        for name in self._sources:
            labels += [f"{name} at {place}" for place in places]
            prefix = f"{name}: " if len(self._sources) > 1 else ""
            labels += [f"{prefix}{flux} {part}" for part in self._parts]
        if not self._shape:
            return labels
        return [f"{label} along {axis}" for label in labels for axis in "xyz"[: self._shape[0]]]

    def varying(self, values: Floats) -> Mask:
        """(quantities,): those whose `values` (members, quantities) differ by more than rounding.

        Some are fixed by conservation, and may be 0, so the case's own solutions give the scales.
        """
        scales = []
        for own in self._own:
            span = own["largest_displacement"] if self._shape else own["max"] - own["min"]
            flow = own["energy"] / span if span else 0
            scales += [span] * len(self._case.points) + [flow] * len(self._parts)
        sizes = np.repeat(scales, math.prod(self._shape)) + np.fmax.reduce(abs(values))
        return np.fmax.reduce(values) - np.fmin.reduce(values) > _ROUNDING * sizes

    def on_fine_mesh(self, problem: Problem) -> Reading:
        """That of the fine solver."""
        return self._read(problem, problem, [problem.solve_fine(f) for f in self._sources.values()])

    def in_space(self, space: Space) -> Reading | None:
        """That of a member's `space`, or None if that finds the member to be a stranger."""
        rtol = self._case.method.rtol
        with warnings.catch_warnings(record=True, action="always") as caught:
            solutions = [space.solve(f, rtol=rtol) for f in self._sources.values()]
        remarks = [Message(entry.message) for entry in caught if entry.category is UserWarning]
        if any(remedy.name == "training" for remark in remarks for remedy in remark.remedies):
            return None
        for remark in remarks:
            warn(remark)
        return self._read(space.problem, space, solutions)

    def _read(
        self, problem: Problem, solver: Problem | Space, solutions: list[fem.Function]
    ) -> Reading:
        points = self._case.points
        thickness = thickness_of(self._case)
        values = []
        for u, f in zip(solutions, self._sources.values(), strict=True):
            values += list(problem.probe(u, points)) if points else []
            values += [thickness * solver.flux(u, part, f) for part in self._parts.values()]
        return Reading(solutions, np.ravel(values))
