"""The numbers of a summary, beside those of the same case on a better mesh."""

import math
import re
from collections.abc import Callable
from typing import Any, Self

__all__ = ["paired", "with_errors"]

# The keys of what is no result: the inputs, the method, other errors, and bounds that hold as such.
_NO_RESULT = re.compile(
    r"mesh|space|seconds|phases|voids|time|point|checks|check_bias|loads|sources|layer_shares"
    r"|tortuosity_factor|.*bounds?|voigt|reuss|.*directions|error_in_space|(.*_)?error"
)
# The tables whose keys are users' names.
_NAMED = ("solutions", "fluxes", "forces", "wells", "bores", "statistics")


def paired(own: Any, other: Any, combine: Callable[[float, float], float], key: str = "") -> Any:
    """The tree that has `combine` of each result in two summaries, or None if they have none."""
    if isinstance(own, float) and isinstance(other, float):
        return combine(own, other)
    if isinstance(own, list) and isinstance(other, list) and len(own) == len(other):
        items = [paired(*pair, combine) for pair in zip(own, other, strict=True)]
        return items if any(item is not None for item in items) else None
    if not (isinstance(own, dict) and isinstance(other, dict)):
        return None
    is_named = key in _NAMED and not isinstance(own.get("count"), int)  # not the task "wells"
    names = [k for k in own if k in other and (is_named or not _NO_RESULT.fullmatch(k))]
    parts = {k: paired(own[k], other[k], combine, "" if is_named else k) for k in names}
    return {name: part for name, part in parts.items() if part is not None} or None


def with_errors(summary: Any, errors: Any) -> Any:
    """`summary`, in which each number that has a place in `errors` is formatted with its error."""
    if errors is None:
        return summary
    if isinstance(summary, dict):
        return {key: with_errors(part, errors.get(key)) for key, part in summary.items()}
    if isinstance(summary, list):
        return list(map(with_errors, summary, errors))
    return _Uncertain(summary, errors) if math.isfinite(errors) else summary


class _Uncertain(float):
    """A number whose text ends in its error."""

    error: float

    def __new__(cls, value: float, error: float) -> Self:
        number = super().__new__(cls, value)
        number.error = error
        return number

    def __format__(self, spec: str) -> str:
        return f"{float(self):{spec}} [± {self.error:.2g}]"
