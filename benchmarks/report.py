"""The benchmarks' figures as the manual's tables and plots.

A page marks each table by `<!-- NAME -->` and `<!-- end -->`, and what lies between is replaced.
"""

import re
from pathlib import Path
from statistics import median
from typing import Any

from comparisons import SPACES, against, comparisons
from figures import MISSING, Figures, Table, by_round, labelled, markdown, table
from matplotlib.figure import Figure

Results = dict[str, list[Any]]  # each benchmark's rounds
FAMILIES = ("members", "members-cube", "misfits", "misfits-cube")


def solver_tables(r: Figures) -> dict[str, Table]:
    def tolerance(c: Figures) -> list[float]:
        return [
            c["fine"],
            c["rtol"] / c["fine"],
            c["error"],
            c["estimate"],
            c["check"] / c["offline"],
        ]

    def image(c: Figures) -> list[Any]:
        ratio = c["seconds"] / c["pyamg"] if "pyamg" in dict(c.items()) else ""
        return [
            c["lower"],
            c["upper"],
            c["seconds"],
            1e6 * c["seconds"] / c["voxels"],
            c["memory"],
            ratio,
        ]

    def cycles(c: Figures) -> list[float]:
        stages = ("setup", "source", "block")
        ours = c["classical"]
        return [*(ours[k] for k in stages), *(c["boomeramg"][k] / ours[k] for k in stages)]

    return {
        "tolerance": table(
            "Case|`solve_fine`, s|`solve` with `rtol` ÷ that|Its error|Estimate ÷ true error"
            "|The check ÷ offline",
            ([name, *tolerance(case)] for name, case in r["tolerance"].items()),
        ),
        "images": table(
            "Image|Lower bound, x|Upper bound, x|Seconds|Microseconds a voxel|Peak, GB"
            "|Ours ÷ PyAMG alone",
            [["Scan, 64³", *image(r["scan"])], ["Pores, 128³", *image(r["pores"])]],
        ),
        "solvers": table(
            "Subdivisions|Condensed, s|Submesh ÷ condensed|`auto` takes",
            (
                [name, row["condensed"], row["submesh"] / row["condensed"], row["auto"]]
                for name, row in r["solvers"].items()
            ),
        ),
        "multigrid": table(
            "Case|Ranks|Ours: set-up, s|One source, s|A sample, s"
            "|Set-up, BoomerAMG ÷ ours|One source ÷ ours|A sample ÷ ours",
            (
                [name, ranks, *cycles(r[key][name])]
                for name, _ in r["multigrid"].items()
                for ranks, key in ((1, "multigrid"), (2, "multigrid-2"))
            ),
        ),
    }


def round_tables(r: Figures) -> dict[str, Table]:
    times = ("seconds", "slowest", "server seconds")
    return {
        **comparisons(r),
        **solver_tables(r),
        "machine": table(
            "One core|Measured",
            [
                ["Dense product, Gflop/s", r["machine"]["flops"] / 1e9],
                ["Reading memory, GB/s", r["machine"]["bytes"] / 1e9],
            ],
        ),
        "jobs": labelled("Job", r["jobs"]),
        "rims": labelled("32³", r["rims-cube"]),
        "scripts": labelled("Space", r["script"], r["script-patches"]),
        "families": labelled("Job", *(r[name] for name in FAMILIES)),
        "deck": labelled("Reading", r["deck"]),
        "deck-wells": labelled("100 wells", r["deck-wells"]),
        "elasticity": labelled("Elasticity", r["elasticity"]),
        "tensor": labelled("The stiffness of 64³ voxels", r["tensor"]),
        "large-tensor": labelled("The largest image", r["large-tensor"]),
        "explorer": table(
            "Change|Median, s|Slowest, s|In the server, s|Sent, kB",
            (
                [name, *(row[k] for k in times), row["bytes"] / 1000]
                for name, row in r["explorer"].items()
            ),
        ),
        "counts": table(
            "For each rank|8 ranks|16 ranks",
            (
                [name, *(span(v) for v in (values, r["16-ranks"][name]))]
                for name, values in r["8-ranks"].items()
            ),
        ),
        "parameters": table(
            "Coarse cells|`oversampling`|`tolerance`|`degree`|Dimension|Error, f = 1|Error, f₁",
            (
                [*list(row.values())[:-1], *row["errors"]]
                for row in r.get("parameters", {}).get("rows", ())
            ),
        ),
    }


def tables(results: Results) -> dict[str, str]:
    rounds = list(map(round_tables, by_round(results)))
    return {name: markdown([one[name] for one in rounds]) for name in rounds[0]}


def span(values: Any) -> Any:
    if values is MISSING:
        return values
    return min(values) if min(values) == max(values) else f"{min(values)} to {max(values)}"


def plot_speed_ups(rounds: list[Figures]) -> Figure:
    """Each space against the best direct solver, with the range of the rounds."""
    spaces = [(key, name, peers) for key, (name, peers) in SPACES.items() if peers][::-1]
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    ways = {
        "One source, times as fast": ("one source", "o", 0.2),
        "A batch, times as fast": ("a batch", "s", 0),
        "With `out`, times as fast": ("a batch, with out", "D", -0.2),
    }
    for way, (label, marker, offset) in ways.items():
        ratios = [[against(r[key], r[peers])[way] for r in rounds] for key, _, peers in spaces]
        heights = [row + offset for row in range(len(spaces))]
        (line,) = axes.plot(list(map(median, ratios)), heights, marker, label=label)
        axes.hlines(heights, list(map(min, ratios)), list(map(max, ratios)), line.get_color())
    axes.axvline(1, color="grey")
    axes.set_yticks(range(len(spaces)), [name for _, name, _ in spaces])
    axes.set(xlim=0, xlabel="times as fast as the best direct solver")
    axes.grid(alpha=0.3, axis="x")
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def plot_modes(r: Figures) -> Figure:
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
    marks = rf"(?s)(<!-- ({'|'.join(content)}) -->\n).*?<!-- end -->"
    return re.sub(marks, lambda mark: f"{mark[1]}{content[mark[2]]}\n<!-- end -->", page)


def write(results: Results, docs: Path) -> None:
    for page in docs.rglob("*.md"):
        page.write_text(fill(page.read_text(), results))
    rounds = by_round(results)
    plot_speed_ups(rounds).savefig(docs / "images" / "performance.png", dpi=100)
    if "modes" in results:
        plot_modes(rounds[0]).savefig(docs / "images" / "modes.png", dpi=100)
