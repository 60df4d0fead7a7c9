"""The summary of a solved case, as text and as JSON, and what to do about a large error."""

import json
import math
from collections.abc import Iterator
from typing import Any

from dolfinx_slgfem.cli.case.schema import Method
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.space.adequacy import LARGE_ERROR

__all__ = ["Summary", "advice", "as_json", "as_text"]

type Summary = dict[str, Any]

# Cutting the modes costs up to 8 times the largest width.
_WIDTHS_AN_ERROR = 8


def advice(summary: Summary, method: Method, mild: bool) -> str | None:
    """What to change, if an estimated error is large on a `mild` medium or on any other."""
    solutions = summary["solutions"].values()
    if first := max(solution.get("error_in_space", 0) for solution in solutions):
        return (
            f"the space left an estimated error of {first:.1e}, so the fine solver finished the "
            'work. To save the time for that space, set name = "fine" in [method]'
        )
    estimate = max(solution["estimated_error"] for solution in solutions)
    if estimate <= LARGE_ERROR or method.rtol is not None:
        return None
    space, remedy = summary["space"], ""
    if summary["method"] == "sampled":
        if method.error > estimate / 3:
            remedy = f"lower error to {min(method.error, estimate) / 10:.0e}, or "
    elif not mild:  # larger patches and more modes do not cure channels or flat cells
        remedy = 'replace its keys by name = "sampled", or '
    elif _WIDTHS_AN_ERROR * space["largest_width"] < estimate:
        remedy = (
            f"raise oversampling to {method.oversampling + 1} (for a rough source, degree too), or "
        )
    elif method.num_modes is not None and space["most_modes"] >= method.num_modes:
        remedy = f"raise num_modes to {2 * method.num_modes}, or "
    else:
        remedy = f"lower tolerance to {space['largest_width'] / 10:.0e}, or "
    return f"the estimated error is {estimate:.1e}: in [method], {remedy}set rtol = 1e-3"


def as_json(summary: Summary) -> str:
    """The summary as strict JSON, which has null for what is not finite."""
    return json.dumps(json.loads(json.dumps(summary), parse_constant=lambda _: None), indent=2)


def as_text(summary: Summary) -> str:
    """The summary as a short table."""
    text = "{cells} {cell_type} cells, {subdivisions} subdivisions, {fine_unknowns} fine unknowns"
    rows = [("mesh", text.format(**summary["mesh"])), *_medium_rows(summary)]
    if space := summary.get("space"):
        took = "" if space["origin"] == "reused" else f" in {space['seconds']:.1f} s"
        kind = "oversampling {oversampling}"
        if summary["method"] == "sampled":
            kind = "sampled to an error of {measured_error:.1e}"
        text = f"{{dimension}} unknowns, {kind}, up to {{most_modes}} modes a node"
        rows.append(("space", f"{text.format(**space)}; {space['origin']}{took}"))
    for name, solution in summary["solutions"].items():
        rows.append((name, f"from {solution['min']:.6g} to {solution['max']:.6g}"))
        rows += [(f"  {label}", text) for label, text in _solution_rows(solution)]
    rows += [("" if k else "wrote", path) for k, path in enumerate(summary["files"])]
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def _medium_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    if phases := summary.get("phases"):
        yield (
            "share of each phase",
            ", ".join(f"{grey}: {100 * share:.4g}%" for grey, share in phases.items()),
        )
    if voids := summary.get("voids"):
        yield "conducting share", f"{100 * voids['conducting_share']:.4g}% of the volume"
        yield "islands", "{islands} removed, with {island_cells} fine cells".format(**voids)
    if values := summary.get("effective_conductivity"):
        yield "effective conductivity", ", ".join(f"{a}: {v:.6g}" for a, v in values.items())
    for key, label in (
        ("conductivity_bounds", "  bounds"),
        ("tortuosity_factor", "tortuosity factor"),
    ):
        if pairs := summary.get(key):
            yield (
                label,
                ", ".join(f"{a}: {low:.6g} to {high:.6g}" for a, (low, high) in pairs.items()),
            )


def _solution_rows(solution: Summary) -> Iterator[tuple[str, str]]:
    if "error_in_space" in solution:
        yield "finished by", f"the fine solver, from an error of {solution['error_in_space']:.1e}"
    yield "estimated error", f"{solution['estimated_error']:.1e} (relative, in energy)"
    if "error" in solution:
        yield "true error", f"{solution['error']:.1e}"
    for probe in solution["probes"]:
        value = "in a void" if math.isnan(probe["value"]) else f"{probe['value']:.6g}"
        yield f"at {point_text(probe['point'])}", value
    for part, flux in solution["fluxes"].items():
        yield f"flux out of {part}", f"{flux:.6g}"
    balance = {
        name: value for name, value in solution["balance"].items() if value or name != "reaction"
    }
    yield "balance", ", ".join(f"{name} {value:.6g}" for name, value in balance.items())
