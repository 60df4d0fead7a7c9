"""The arguments of `build_space`."""

from dataclasses import dataclass
from typing import Any, Self

from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.runtime.checks import fraction, integer

__all__ = ["DEFAULT_OVERSAMPLING", "Options"]

# Both by the kind of rim.
DEFAULT_OVERSAMPLING = {"zero": 2, "open": 1}
_DEFAULT_TOLERANCE = {"zero": 1e-4, "open": 1e-3}


@dataclass(frozen=True)
class Options:
    """How patches are made and solved, and which of their modes stay."""

    oversampling: int
    degree: int
    cut: Cut
    local_solver: str
    rim: str = "zero"

    @classmethod
    def checked(
        cls,
        oversampling: Any,
        num_modes: Any,
        tolerance: Any,
        degree: Any,
        local_solver: Any,
        rim: Any = "zero",
    ) -> Self:
        """The options from what a user gave."""
        if local_solver not in ("auto", "condensed", "submesh"):
            raise ValueError(
                f"local_solver must be 'auto', 'condensed' or 'submesh', not {local_solver!r}"
            )
        if rim not in ("zero", "open"):
            raise ValueError(f"rim must be 'zero' or 'open', not {rim!r}")
        if num_modes is None and tolerance is None:
            tolerance = _DEFAULT_TOLERANCE[rim]
        cut = Cut(
            None if num_modes is None else integer("num_modes", num_modes, 1),
            None if tolerance is None else fraction("tolerance", tolerance),
        )
        if oversampling is None:
            oversampling = DEFAULT_OVERSAMPLING[rim]
        oversampling = integer("oversampling", oversampling, 1)
        return cls(oversampling, integer("degree", degree, 0), cut, local_solver, rim)

    @property
    def is_open(self) -> bool:
        return self.rim == "open"
