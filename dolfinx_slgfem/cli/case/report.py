"""The summary of a solved case, as text and as JSON, and what to do about a large error."""

import json
from typing import Any

from dolfinx_slgfem.cli.case.schema import Method
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["Summary", "advice", "as_json", "as_text"]

type Summary = dict[str, Any]

_LARGE_ERROR = 1e-2
# Cutting the modes costs up to 8 times the largest width, and the estimate is twice the error.
_WIDTHS_AN_ESTIMATE = 16


def advice(summary: Summary, method: Method) -> str | None:
    """Which parameter to change, if an estimated error is large."""
    estimate = max(solution["estimated_error"] for solution in summary["solutions"].values())
    if estimate <= _LARGE_ERROR or method.rtol is not None:
        return None
    space = summary["space"]
    if _WIDTHS_AN_ESTIMATE * space["largest_width"] < estimate:
        remedy = f"raise oversampling to {method.oversampling + 1} (for a rough source, degree too)"
    elif method.num_modes is not None and space["most_modes"] >= method.num_modes:
        remedy = f"raise num_modes to {2 * method.num_modes}"
    else:
        remedy = f"lower tolerance to {space['largest_width'] / 10:.0e}"
    return f"the estimated error is {estimate:.1e}: in [method], {remedy}, or set rtol"


def as_json(summary: Summary) -> str:
    """The summary as strict JSON, which has null for what is not finite."""
    return json.dumps(json.loads(json.dumps(summary), parse_constant=lambda _: None), indent=2)


def as_text(summary: Summary) -> str:
    """The summary as a short table."""
    text = "{cells} {cell_type} cells, {subdivisions} subdivisions, {fine_unknowns} fine unknowns"
    rows = [("mesh", text.format(**summary["mesh"]))]
    if space := summary.get("space"):
        took = "" if space["origin"] == "reused" else f" in {space['seconds']:.1f} s"
        text = "{dimension} unknowns, oversampling {oversampling}, up to {most_modes} modes a node"
        rows.append(("space", f"{text.format(**space)}; {space['origin']}{took}"))
    if effective := summary.get("effective_conductivity"):
        text = ", ".join(f"{axis}: {value:.6g}" for axis, value in effective.items())
        rows.append(("effective conductivity", text))
    for name, solution in summary["solutions"].items():
        rows.append((name, f"from {solution['min']:.6g} to {solution['max']:.6g}"))
        rows.append(
            ("  estimated error", f"{solution['estimated_error']:.1e} (relative, in energy)")
        )
        if "error" in solution:
            rows.append(("  true error", f"{solution['error']:.1e}"))
        rows += [
            (f"  at {point_text(p['point'])}", f"{p['value']:.6g}") for p in solution["probes"]
        ]
        rows += [
            (f"  flux out of {part}", f"{flux:.6g}") for part, flux in solution["fluxes"].items()
        ]
    rows += [("" if k else "wrote", path) for k, path in enumerate(summary["files"])]
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)
