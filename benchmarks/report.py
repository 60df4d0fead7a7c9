"""The benchmarks' figures as the manual's tables and plots.

A page marks each table by `<!-- NAME -->` and `<!-- end -->`, and what lies between is replaced.
"""

import re
from collections.abc import Iterable
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

Results = dict[str, Any]


class Race(NamedTuple):
    what: str
    ours: float
    baseline: str
    theirs: float
    most: float  # the target: ours / theirs at most this
    unit: str = "s"


def races(r: Results) -> list[Race]:
    paper, reuse, heat, small, large = (r[k] for k in ("paper", "reuse", "heat", "small", "large"))
    block, one = "MUMPS block solve", paper["offline"]
    whole, fine = (heat[f"{who}setup"] + 1000 * heat[f"{who}step"] for who in ("", "mumps "))
    return [
        Race("Offline", one, "fine assembly and direct solve", paper["mumps offline"], 3),
        Race("Offline, peak memory", paper["memory"], "limit", 4, 1, "GB"),
        Race("`TwoLevelMesh`", paper["mesh"], "`create_unit_square`", paper["dolfinx mesh"], 2),
        Race(
            "Offline, unstructured triangles", r["triangles"]["offline"], "quadrilaterals", one, 2
        ),
        Race("Offline, two ranks", r["two-ranks"]["offline"], "one core", one, 1 / 1.7),
        Race("One source", paper["source"], "back-substitution", paper["mumps source"], 1 / 1.5),
        Race("One source", paper["source"], "CG with GAMG", paper["gamg source"], 1 / 4),
        Race("50 sources", paper["50 sources"], f"{block} alone", paper["mumps 50 loads"], 1 / 1.5),
        Race(
            "50 sources",
            paper["50 sources"],
            f"{block}, `Function`s in and out",
            paper["mumps 50 sources"],
            1 / 1.5,
        ),
        Race(
            "1000 coarse sources, 100 probes",
            paper["responses"],
            block,
            paper["mumps responses"],
            0.1,
        ),
        Race(
            "1000 coarse sources, 1000 probes",
            paper["responses, 1000 probes"],
            block,
            paper["mumps responses"],
            0.1,
        ),
        Race("`updated`, one cell changed", reuse["update"], "rebuild", reuse["rebuild"], 1 / 4),
        Race("`load_space`", reuse["load"], "rebuild", reuse["rebuild"], 1 / 2),
        Race("Heat equation, one step", heat["step"], "back-substitution", heat["mumps step"], 0.1),
        Race("Heat equation, all", whole, "MUMPS", fine, 1),
        Race("3200², offline", large["offline"], "1024²", small["offline"], 13),
        Race("3200², peak memory", large["memory"], "1024²", small["memory"], 11, "GB"),
        Race("64³, offline", r["cube"]["offline"], "submesh solver", r["cube"]["submesh"], 1 / 4),
        Race("64³, peak memory", r["cube"]["memory"], "limit", 8, 1, "GB"),
        Race("All of SPE10, peak memory", r["spe10"]["memory"], "limit", 20, 1, "GB"),
    ]


def table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    """A Markdown table; the header's columns are separated by bars."""
    names = header.split("|")
    lines = [names, ["---"] * len(names), *([text(cell) for cell in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def text(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if abs(value) < 1e-2:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:.3g}" if value < 999 else f"{value:.0f}"


def break_even(case: Results, baseline: str) -> Any:
    saved = case[f"{baseline} source"] - case["source"]
    extra = case["offline"] - case[f"{baseline} offline"]
    return 1 if extra <= 0 else 1 + ceil(extra / saved) if saved > 0 else "never"


def tables(r: Results) -> dict[str, str]:
    def race(x: Race) -> list[Any]:
        ratio, times = x.ours / x.theirs, [f"{text(float(t))} {x.unit}" for t in (x.ours, x.theirs)]
        target = f"≤ {x.most:.2g}" + ("" if ratio <= x.most else ", **missed**")
        return [x.what, times[0], x.baseline, times[1], ratio, target]

    cases = {"1024²": r["paper"], "64³": r["cube"]}
    iterative = r["iterations"] | {"SPE10, all 85 layers, to 1e-6": r["spe10"]}
    columns = ["iterations", "setup", "solve", "error"]
    columns += [f"gamg {column}" for column in columns]
    return {
        "races": table("What|Ours|Against|Theirs|Ratio|Target", map(race, races(r))),
        "errors": table(
            "Result|Against|Relative difference",
            [
                ["1024², f = 1", "fine solution, in energy", r["paper"]["error"]],
                ["64³, f = 1", "fine solution, in energy", r["cube"]["error"]],
                ["`responses`", "fine solution, largest at a probe", r["paper"]["responses error"]],
                ["`updated`", "rebuild, in energy", r["reuse"]["difference"]],
                ["Heat equation, last step", "fine time steps, in energy", r["heat"]["error"]],
            ],
        ),
        "break-even": table(
            "Case|Against|Our first solve, s|Their first, s|Our next, s|Their next, s|Break-even",
            (
                [
                    name,
                    b.upper(),
                    *(c[k] for k in ("offline", f"{b} offline", "source", f"{b} source")),
                    break_even(c, b),
                ]
                for name, c in cases.items()
                for b in ("mumps", "gamg")
            ),
        ),
        "iterations": table(
            "Case|Iterations|Set-up, s|Solve, s|Error|GAMG: iterations|Set-up, s|Solve, s|Error",
            ([name, *(row[column] for column in columns)] for name, row in iterative.items()),
        ),
        "estimates": table(
            "Case|Estimate ÷ true error",
            ([name, row["estimate / error"]] for name, row in r["iterations"].items()),
        ),
        "solvers": table(
            "Subdivisions|Condensed, s|Submesh, s|`auto` takes|`auto` ÷ the better",
            (
                [name, *times, row["auto"], row[row["auto"]] / min(times)]
                for name, row in r["solvers"].items()
                for times in [(row["condensed"], row["submesh"])]
            ),
        ),
        "explorer": table("Change|Seconds", r["explorer"].items()),
        "counts": table(
            "For each rank|8 ranks|16 ranks",
            (
                [name, *(f"{min(v)} to {max(v)}" for v in (values, r["16-ranks"][name]))]
                for name, values in r["8-ranks"].items()
            ),
        ),
        "parameters": table(
            "Coarse cells|`oversampling`|`tolerance`|`degree`|Dimension|Error, f = 1|Error, f₁",
            ([*list(row.values())[:-1], *row["errors"]] for row in r["parameters"]),
        ),
    }


def plot_races(r: Results) -> Figure:
    timed = [x for x in races(r) if x.unit == "s"][::-1]
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots(
        subplot_kw={"xscale": "log", "xlabel": "our time ÷ theirs (less is faster)"}
    )
    names = [f"{x.what} vs {x.baseline}".replace("`", "") for x in timed]
    axes.barh(names, [x.ours / x.theirs - 1 for x in timed], left=1, label="measured")
    axes.plot([x.most for x in timed], names, "k|", markersize=14, label="target, at most")
    axes.axvline(1, color="grey")
    axes.legend()
    return figure


def plot_modes(r: Results) -> Figure:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "dimension", "ylabel": "relative energy error"})
    for name, points in r["modes"].items():
        style = ("C0" if "degree 0" in name else "C1") + ("o-" if "tolerance" in name else "s--")
        axes.semilogy(*zip(*points, strict=True), style, label=name)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def fill(page: str, results: Results) -> str:
    """The text of a page, with each marked table made anew."""
    content = tables(results)
    marks = r"(?s)(<!-- ([\w-]+) -->\n).*?<!-- end -->"
    return re.sub(marks, lambda mark: f"{mark[1]}{content[mark[2]]}\n<!-- end -->", page)


def write(results: Results, docs: Path) -> None:
    for page in docs.glob("*.md"):
        page.write_text(fill(page.read_text(), results))
    print(*tables(results).values(), sep="\n\n")
    plot_races(results).savefig(docs / "images" / "performance.png", dpi=100)
    plot_modes(results).savefig(docs / "images" / "modes.png", dpi=100)
