"""The statistics of a quantity over the members of an ensemble, with their sampling errors."""

import math

import numpy as np

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["HEADS", "statistics_of"]

HEADS = {
    "count": "members",
    "mean": "mean",
    "sampling_error": "sampling error of the mean",
    "check_error": "largest error in the checks",
    "check_bias": "mean error in the checks",
    "deviation": "standard deviation",
    "deviation_error": "sampling error of the standard deviation",
    "min": "least",
    "p05": "5%",
    "median": "median",
    "p95": "95%",
    "max": "largest",
}
_QUANTILES = {"min": 0, "p05": 0.05, "median": 0.5, "p95": 0.95, "max": 1}


def statistics_of(values: Floats, misses: Floats) -> Summary:
    """Those of the members' `values`, of which the checked ones are off by `misses`.

    A value in a void is NaN, and does not count. Sampling errors are standard errors.
    """
    values = values[np.isfinite(values)]
    misses = misses[np.isfinite(misses)]
    n = len(values)
    found: Summary = dict.fromkeys(HEADS, math.nan)
    found["count"] = n
    found["check_error"] = float(abs(misses).max()) if len(misses) else None
    found["check_bias"] = float(misses.mean()) if len(misses) else None
    if n > 0:
        found["mean"] = float(values.mean())
        found |= {key: float(np.quantile(values, share)) for key, share in _QUANTILES.items()}
    if n > 1:
        deviation = float(values.std(ddof=1))
        found["deviation"] = deviation
        found["sampling_error"] = deviation / math.sqrt(n)
        found["deviation_error"] = _deviation_error(values, deviation)
    return found


def _deviation_error(values: Floats, deviation: float) -> float:
    """It follows from the fourth moment, since log-normal media give heavy tails."""
    if deviation == 0:
        return 0.0
    n = len(values)
    kurtosis = np.mean(((values - values.mean()) / deviation) ** 4)
    return deviation / 2 * math.sqrt((kurtosis - (n - 3) / (n - 1)) / n)
