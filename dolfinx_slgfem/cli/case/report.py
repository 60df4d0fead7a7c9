"""The summary of a solved case, as text and as JSON, and what to do about a large error."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from dolfinx_slgfem.cli.case.mesh_errors import with_errors
from dolfinx_slgfem.cli.case.schema import Method
from dolfinx_slgfem.cli.case.tensor_report import tensor_rows
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["Summary", "advice", "as_json", "as_text", "better_space"]

type Summary = dict[str, Any]

# Cutting the modes costs up to 8 times the largest width.
_WIDTHS_AN_ERROR = 8
_USUAL_TOLERANCE = 1e-3  # of open rims
_LAYERS = 3  # of a well in the text
_LISTED = 12  # wells, eigenvalues or statistics in the text; the files have all


def advice(summary: Summary, method: Method, mild: bool) -> str | None:
    """What to change, if an estimated error is large on a `mild` medium or on any other."""
    solutions = summary["solutions"].values()
    first = max(solution.get("error_in_space", 0) for solution in solutions)
    if first:
        return (
            f"the space left an estimated error of {first:.1e}, so the fine solver finished the "
            'work. To save the time for that space, set name = "fine" in [method]'
        )
    estimate = max(solution["estimated_error"] for solution in solutions)
    if estimate <= LARGE_ERROR or method.rtol is not None:
        return None
    if summary["method"] == "sampled" and estimate <= 2 * method.error:
        return None  # about what the case asks for
    space = summary["space"]
    if space["rim"] == "open" and estimate <= 2 * (method.tolerance or 0):
        return None  # likewise
    has_enough_modes = _WIDTHS_AN_ERROR * space["largest_width"] < estimate
    if space["rim"] == "open" and has_enough_modes:
        remedy = f"raise degree to {method.degree + 1} if a source varies within coarse cells"
    elif space["rim"] != "zero" or not mild:  # with zero rims, no more modes cure a channel
        remedy = better_space(summary, method)
    elif has_enough_modes:
        layers = space["oversampling"] + 1
        remedy = f"raise oversampling to {layers} (for a rough source, degree too)"
    elif method.num_modes is not None and space["most_modes"] >= method.num_modes:
        remedy = f"raise num_modes to {2 * method.num_modes}"
    else:
        remedy = f"lower tolerance to {space['largest_width'] / 10:.0e}"
    return f"the estimated error is {estimate:.1e}: in [method], {remedy}, or set rtol = 1e-3"


def better_space(summary: Summary, method: Method) -> str:
    """The change in `[method]` that makes a better space on any medium."""
    space = summary["space"]
    if space["rim"] == "zero":
        return 'replace its keys by rim = "open" or by name = "sampled"'
    if method.num_modes is not None and space["most_modes"] >= method.num_modes:
        return "leave out num_modes"
    if space["rim"] == "open":
        return f"set tolerance = {(method.tolerance or _USUAL_TOLERANCE) / 10:.0e}"
    return f"set error = {min(method.error, space['measured_error'] or 1) / 10:.0e}"


def as_json(summary: Summary) -> str:
    """The summary as strict JSON, which has null for what is not finite."""
    return json.dumps(json.loads(json.dumps(summary), parse_constant=lambda _: None), indent=2)


def as_text(summary: Summary) -> str:
    """The summary as a short table."""
    summary = with_errors(summary, summary.get("mesh_check", {}).get("errors"))
    rows = [("mesh", _mesh_text(summary["mesh"])), *_medium_rows(summary)]
    if "method_reason" in summary:
        rows.append(("method", "{method}, since {method_reason}".format(**summary)))
    space = summary.get("space")
    if space:
        took = "" if space["origin"] == "reused" else f" in {space['seconds']:.1f} s"
        kind = "{rim} rims, oversampling {oversampling}"
        if summary["method"] == "sampled":
            kind = "sampled to an error of {measured_error:.1e}"
        text = f"{{dimension}} unknowns, {kind}, up to {{most_modes}} modes a node"
        rows.append(("space", f"{text.format(**space)}; {space['origin']}{took}"))
    rows += _task_rows(summary)
    for name, solution in summary["solutions"].items():
        text = "from {min:.6g} to {max:.6g}"
        if "forces" in solution:
            text = "displacement up to {largest_displacement:.6g}, "
            text += "von Mises stress up to {largest_von_mises_stress:.6g}"
        rows.append((name, text.format(**solution)))
        rows += [(f"  {label}", text) for label, text in _solution_rows(solution)]
    if "ensemble" in summary:
        rows += _ensemble_rows(summary["ensemble"])
    rows.append(("mesh error", summary["mesh_error"]))
    if "interrupted" in summary:
        rows.append(("interrupted", summary["interrupted"]))
    files = [path for path in summary["files"] if not re.search(r"_\d{4,}\.vtu$", path)]
    rows += [("" if k else "wrote", path) for k, path in enumerate(files)]
    width = max(len(label) for label, _ in rows)
    below = "\n" + " " * (width + 2)
    return "\n".join(f"{label:<{width}}  {below.join(text.splitlines())}" for label, text in rows)


def _mesh_text(mesh: Summary) -> str:
    if "connections" in mesh:
        text = "{cells} two-point volumes in a grid of {grid}, with {connections} connections"
        text += ", {other_connections} of them not between neighbours" * bool(
            mesh["other_connections"]
        )
        return text.format(grid=" × ".join(map(str, mesh["shape"])), **mesh)
    coarse = f"{mesh['subdivisions']} subdivisions"
    if "overlay" in mesh:
        coarse = f"an overlay of {' × '.join(map(str, mesh['overlay']))}"
    degree = f" of degree {mesh['element_degree']}" if "element_degree" in mesh else ""
    cells = f"{mesh['cells']} {mesh['cell_type']} cells"
    return f"{cells}, {coarse}, {mesh['fine_unknowns']} fine unknowns{degree}"


def _medium_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    yield from summary.get("inputs", {}).items()
    phases = summary.get("phases")
    if phases:
        yield (
            "share of each phase",
            ", ".join(f"{grey}: {100 * share:.4g}%" for grey, share in phases.items()),
        )
    voids = summary.get("voids")
    if voids:
        kind = "solid" if "solid_share" in voids else "conducting"
        yield f"{kind} share", f"{100 * voids[f'{kind}_share']:.4g}% of the volume"
    if voids and "islands" in voids:
        yield "islands", "{islands} removed, with {island_cells} fine cells".format(**voids)
    values = summary.get("effective_conductivity")
    if values:
        yield "effective conductivity", ", ".join(f"{a}: {v:.6g}" for a, v in values.items())
    for axis, cause in summary.get("no_flow", {}).items():
        yield f"  no flow along {axis}", cause
    for key, label in (
        ("conductivity_bounds", "  bounds"),
        ("tortuosity_factor", "tortuosity factor"),
    ):
        pairs = summary.get(key)
        if pairs:
            yield label, ", ".join(f"{axis}: {_range(*pair)}" for axis, pair in pairs.items())
    if "effective_tensor" in summary:
        yield from tensor_rows(summary["effective_tensor"])


def _range(low: float, high: float) -> str:
    return "nothing flows" if math.isinf(low) else f"{low:.6g} to {high:.6g}"


def _task_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    for number, entry in enumerate(summary.get("eigenvalues", [])[:_LISTED], 1):
        yield (
            f"eigenvalue {number}",
            "{value:.6g} (estimated error {estimated_error:.0e})".format(**entry),
        )
    wells = summary.get("wells")
    if wells:
        text = ", with pressures off by {error:.1e} of the largest" if "error" in wells else ""
        if "error_in_space" in wells:
            text = ", by the fine solver, since the space was off by {error_in_space:.1e}"
        yield "wells", f"{{count}}{text}".format(**wells)
    time = summary.get("time")
    if time:
        text = ", which leave an estimated error of {step_error:.1e}" * ("step_error" in time)
        text += "; {fine_steps} steps were taken on the fine mesh" * bool(time["fine_steps"])
        yield "time", f"{{end:.6g}} after {{steps}} steps{text}".format(**time)


def _ensemble_rows(ensemble: Summary) -> Iterator[tuple[str, str]]:
    solver = "in a sampled space" if "space" in ensemble else "by the fine solver"
    reason = f", since {ensemble['method_reason']}" if "method_reason" in ensemble else ""
    yield "ensemble", f"{ensemble['members']} members, {solver}{reason}"
    space = ensemble.get("space")
    if space:
        text = "{dimension} unknowns, built in {seconds:.1f} s"
        text += " from {trained_on} of the members" * bool(space["trained_on"])
        if space["measured_error"] is None:
            text += ", which were too few to measure its error on others"
        else:
            text += ", with an error of {measured_error:.1e} on others"
        yield "  space", text.format(**space)
        if ensemble["strangers"]:
            yield "  strangers", f"{ensemble['strangers']} members went to the fine solver"
        checks = ensemble["checks"]
        text = "{count} on the fine mesh, of members that did not train the space"
        text += ": errors up to {largest_error:.1e} (relative, in energy)" * bool(checks["count"])
        yield "  checks", text.format(**checks)
    for label, quantity in list(ensemble["statistics"].items())[:_LISTED]:
        text = "mean {mean:.6g} ± {sampling_error:.2g}, "
        text += "standard deviation {deviation:.3g} ± {deviation_error:.2g}"
        text += "; checks off by up to {check_error:.2g}" * (quantity["check_error"] is not None)
        yield f"  {label}", text.format(**quantity) if quantity["count"] else "in a void"


def _solution_rows(solution: Summary) -> Iterator[tuple[str, str]]:
    if "error_in_space" in solution:
        yield "finished by", f"the fine solver, from an error of {solution['error_in_space']:.1e}"
    if "estimated_error" in solution:
        yield "estimated error", f"{solution['estimated_error']:.1e} (relative, in energy)"
    if "error" in solution:
        yield "true error", f"{solution['error']:.1e}"
    for probe in solution["probes"]:
        yield f"at {point_text(probe['point'])}", _value(probe["value"])
    for name, value in list(solution.get("wells", {}).items())[:_LISTED]:
        yield f"at {name}", _value(value)
    for name, bore in list(solution.get("bores", {}).items())[:_LISTED]:
        yield f"in {name}", _bore_text(bore)
    for part, flux in solution.get("fluxes", {}).items():
        yield f"flux out of {part}", _value(flux)
    if "forces" in solution:
        yield "sum of the loads", _value(solution["loads"])
        yield from ((f"force on {part}", _value(f)) for part, f in solution["forces"].items())
    balance = solution.get("balance")
    if balance:
        terms = (f"{k} {_value(v)}" for k, v in balance.items() if v or k != "reaction")
        yield "balance", ", ".join(terms)


def _bore_text(bore: Summary) -> str:
    """Its readings, and the layers with the largest shares of its rate."""
    texts = [
        f"{key} {bore[key]:.6g}" + " (held)" * (key == bore["held_at"])
        for key in ("pressure", "rate")
    ]
    shares = sorted(bore.get("layer_shares", {}).items(), key=lambda pair: -pair[1])
    if len(shares) < 2:
        return ", ".join(texts)
    layers = [f"{share:.0%} in layer {layer}" for layer, share in shares[:_LAYERS]]
    return f"{', '.join(texts)}: {', '.join(layers)}" + ", …" * (len(shares) > _LAYERS)


def _value(value: float | list[float]) -> str:
    if isinstance(value, list) and not math.isnan(value[0]):
        return f"({', '.join(map(_value, value))})"
    return "in a void" if isinstance(value, list) or math.isnan(value) else f"{value:.6g}"
