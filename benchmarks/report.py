"""The benchmarks' figures as the manual's tables and plots.

A page marks each table by `<!-- NAME -->` and `<!-- end -->`, and what lies between is replaced.
"""

import re
from collections.abc import Iterable, Iterator
from math import ceil, inf, isnan, nan
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Results = dict[str, Any]
SPACES = {
    "patches": "1024², patches",
    "sampled": "1024², sampled",
    "cube-patches": "64³, patches",
    "cube": "64³, sampled",
    "spe10": "SPE10, sampled",
}
FAMILIES = ("members", "members-cube", "misfits", "misfits-cube")
AIMS = ("target", "error allowed")  # columns of labelled figures that the manual leaves out
PEERS = {"mumps": "MUMPS", "pardiso": "PARDISO", "multigrid": "classical multigrid", "gamg": "GAMG"}


class Missing(float):
    """What was not measured: NaN as a number, and empty as a group of figures."""

    def __getitem__(self, key: str) -> "Missing":
        return self

    def items(self) -> list[Any]:
        return []


MISSING = Missing(nan)


class Figures(dict[str, Any]):
    """Nested figures, of which any may be missing."""

    @classmethod
    def of(cls, value: Any) -> Any:
        return cls({k: cls.of(v) for k, v in value.items()}) if isinstance(value, dict) else value

    def __missing__(self, key: str) -> Missing:
        return MISSING


def table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    """A Markdown table; the header's columns are separated by bars."""
    names = header.split("|")
    lines = [[text(cell) for cell in row] for row in rows] or [[text(nan)] * len(names)]
    return "\n".join(f"| {' | '.join(line)} |" for line in [names, ["---"] * len(names), *lines])


def text(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if isnan(value) or value == inf:
        return "never" if value == inf else "not measured"
    if 0 < abs(value) < 1e-2:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:.3g}" if value < 999 else f"{value:.0f}"


def labelled(first: str, rows: Figures) -> str:
    """The table of figures that are labelled by row and by column."""
    columns = list({key: 0 for _, row in rows.items() for key in row if key not in AIMS})
    lines = ([name, *(row.get(column, "") for column in columns)] for name, row in rows.items())
    return table("|".join([first, *(columns or ["Seconds"])]), lines)


def break_even(case: Figures, peer: str, way: str) -> float:
    """From how many sources on the space is faster in all; `way` is "source" or "batch"."""
    saved = case[peer][way] - case[way]
    extra = case["offline"] - case[peer]["offline"]
    if isnan(saved):
        return nan
    return inf if saved <= 0 else 1 + max(0, ceil(extra / saved))


def pairs(r: Figures) -> Iterator[tuple[str, Figures, str]]:
    """Each space's name and figures, with each peer that was measured beside it."""
    return (
        (name, r[k], peer) for k, name in SPACES.items() for peer in PEERS if r[k][peer].items()
    )


def tolerance_rows(r: Figures) -> dict[str, Figures]:
    return dict(r["tolerance"].items()) | {"All of SPE10, to 1e-6": r["spe10"]["tolerance"]}


def rim_rows(r: Figures) -> Figures:
    return rows_of(r, "rims", "rims-cube", "rims-spe10")


def rows_of(r: Figures, *names: str) -> Figures:
    """The labelled rows of several benchmarks."""
    return Figures(row for name in names for row in r[name].items())


def space_tables(r: Figures) -> dict[str, str]:
    ways = ("offline", "source", "batch")
    machine = r["machine"]

    def limits(name: str, case: Figures) -> list[Any]:
        least = (
            case["offline flops"] / machine["flops"],
            case["source bytes"] / machine["bytes"],
            case["batch flops"] / machine["flops"],
        )
        times = zip((case[way] for way in ways), least, strict=True)
        return [name, *(seconds for pair in times for seconds in pair)]

    def growth(name: str, case: Figures, base: Figures) -> list[Any]:
        figures = (case[k] for k in ("unknowns", "offline", "system", "memory"))
        return [name, *figures, *(case[k] / base[k] for k in ("unknowns", "offline", "memory"))]

    patches = r["patches"]
    sampled = r["sampled"]
    drop = r["spe10"]["tolerance"]
    columns = ("modes", "error", *ways, "size", "memory")
    return {
        "spaces": table(
            "Space|Modes a node|Error|Offline, s|One source, s|In a batch, s|Size, GB|Peak, GB",
            ([name, *(r[key][k] for k in columns)] for key, name in SPACES.items()),
        ),
        "peers": table(
            "Space|Peer|Its first solve, s|Its next, s|In a batch, s|Offline ÷ its first solve"
            "|Speed-up, one source|Speed-up, batch",
            (
                [
                    name,
                    PEERS[peer],
                    *(c[peer][way] for way in ways),
                    c["offline"] / c[peer]["offline"],
                    *(c[peer][way] / c[way] for way in ways[1:]),
                ]
                for name, c, peer in pairs(r)
            ),
        ),
        "bare": table(
            "Space|Peer|Its batch on bare arrays, s|Speed-up, batch",
            (
                [name, PEERS[peer], c[peer]["bare batch"], c[peer]["bare batch"] / c["batch"]]
                for name, c, peer in pairs(r)
                if "bare batch" in c[peer]
            ),
        ),
        "break-even": table(
            "Space|Peer|Sources one by one|Sources in batches",
            (
                [name, PEERS[peer], *(break_even(c, peer, way) for way in ways[1:])]
                for name, c, peer in pairs(r)
            ),
        ),
        "spe10": table(
            "All of SPE10|Ours, s|GAMG to 1e-6, s|Ours ÷ GAMG",
            (
                [name, ours, theirs, ours / theirs]
                for whole in [drop["gamg"]["setup"] + drop["gamg"]["solve"]]
                for name, ours, theirs in (
                    ("`solve_fine(rtol=1e-6)`, with the set-up", drop["fine"], whole),
                    (
                        "Building the sampled space, against that same solve",
                        r["spe10"]["offline"],
                        whole,
                    ),
                    (
                        "One more source, without the set-up",
                        r["spe10"]["source"],
                        drop["gamg"]["solve"],
                    ),
                )
            ),
        ),
        "machine": table(
            "One core|Measured",
            [
                ["Dense product, Gflop/s", machine["flops"] / 1e9],
                ["Reading memory, GB/s", machine["bytes"] / 1e9],
            ],
        ),
        "limits": table(
            "Case|Offline, s|Limit, s|One source, s|Limit, s|In a batch, s|Limit, s",
            [limits(name, r[key]) for key, name in SPACES.items()]
            + [limits("1024², MUMPS", sampled["mumps"]), limits("64³, MUMPS", r["cube"]["mumps"])],
        ),
        "scaling": table(
            "Against 1024² on one rank|Unknowns|Offline, s|Of those in the system"
            "|Peak of a rank, GB|Unknowns, ratio|Time, ratio|Memory, ratio",
            [
                growth("Patches, one rank", patches, patches),
                growth("Patches, two ranks", r["patches-2"], patches),
                growth("Sampled, one rank", sampled, sampled),
                growth("Sampled, two ranks", r["sampled-2"], sampled),
                growth("Sampled, 1600²", r["medium"], sampled),
                growth("Sampled, 3200²", r["large"], sampled),
            ],
        ),
        "reuse": table(
            "1024², patches|Seconds|Against|Seconds|Ratio",
            (
                [name, patches[key], other, theirs, patches[key] / theirs]
                for name, key, other, theirs in (
                    ("`updated`, a small change", "update", "a new build", patches["offline"]),
                    ("`load_space`", "load", "a new build", patches["offline"]),
                    (
                        "`responses`, 1000 coarse sources at 100 probes",
                        "responses",
                        "MUMPS in batches, scaled from 50",
                        1000 * patches["mumps"]["batch"],
                    ),
                )
            ),
        ),
    }


def solver_tables(r: Figures) -> dict[str, str]:
    rows = tolerance_rows(r)
    scan = r["scan"]
    stages = ("iterations", "setup", "solve")
    images = {"Scan, 100³": scan, "Pores, 100³": r["pores"]}
    images |= {"Pores, 160³": r["medium-pores"], "Pores, 256³": r["large-pores"]}
    return {
        "tolerance": table(
            "Case|`solve` with `rtol`, s|Its error|`solve_fine`, s|One solve in the space, s",
            (
                [name, *(row[k] for k in ("rtol", "error", "fine", "galerkin"))]
                for name, row in rows.items()
            ),
        ),
        "iterations": table(
            "Case|Classical: iterations|Set-up, s|Solve, s|GAMG: iterations|Set-up, s|Solve, s",
            (
                [name, *(row[peer][k] for peer in ("multigrid", "gamg") for k in stages)]
                for name, row in rows.items()
            ),
        ),
        "estimates": table(
            "Case|Estimate ÷ true error|Offline, s|The check, s|The check ÷ offline",
            (
                [name, row["estimate"], row["offline"], row["check"], row["check"] / row["offline"]]
                for name, row in r["tolerance"].items()
            ),
        ),
        "images": table(
            "Image|Lower bound, x|Upper bound, x|Seconds|Microseconds a voxel"
            "|Of those in the system|Peak, GB",
            (
                [
                    name,
                    c["lower"],
                    c["upper"],
                    c["seconds"],
                    *(1e6 * c[k] / c["voxels"] for k in ("seconds", "system")),
                    c["memory"],
                ]
                for name, c in images.items()
            ),
        ),
        "pyamg": table(
            "The scan's bounds, s|PyAMG alone, s|Ratio",
            [[scan["seconds"], scan["pyamg"], scan["seconds"] / scan["pyamg"]]],
        ),
        "solvers": table(
            "Subdivisions|Condensed, s|Submesh, s|`auto` takes|`auto` ÷ the better",
            (
                [name, *times, row["auto"], row[row["auto"]] / min(times)]
                for name, row in r["solvers"].items()
                for times in [(row["condensed"], row["submesh"])]
            ),
        ),
    }


def fine_solver_tables(r: Figures) -> dict[str, str]:
    stages = ("setup", "source", "block")

    def row(labels: list[Any], first: Figures, *others: Figures) -> list[Any]:
        """The seconds of the `first` solver, and the others' as multiples of them."""
        ratios = (other[stage] / first[stage] for other in others for stage in stages)
        return [*labels, *(first[stage] for stage in stages), *ratios]

    return {
        "multigrid": table(
            "Case|Ranks|Ours: set-up, s|One source, s|A sample, s"
            "|BoomerAMG ÷ ours: set-up|One source|A sample",
            (
                row([name, ranks], r[key][name]["classical"], r[key][name]["boomeramg"])
                for name, _ in r["multigrid"].items()
                for ranks, key in ((1, "multigrid"), (2, "multigrid-2"))
            ),
        ),
        "direct": table(
            "Case|MUMPS: factor, s|One source, s|In a block, s"
            "|CHOLMOD ÷ MUMPS: factor|One source|In a block"
            "|MUMPS, two ranks ÷ one: factor|One source|In a block",
            (
                row([name], case["mumps"], case["cholmod"], r["direct-2"][name]["mumps"])
                for name, case in r["direct"].items()
            ),
        ),
    }


def tables(results: Results) -> dict[str, str]:
    r = Figures.of(results)
    times = ("seconds", "slowest", "server seconds")
    return {
        **space_tables(r),
        **solver_tables(r),
        **fine_solver_tables(r),
        "jobs": labelled("Job", r["jobs"]),
        "rims": labelled("Space", rim_rows(r)),
        "scripts": labelled("Solver", rows_of(r, "script-patches", "script")),
        "families": labelled("Job", rows_of(r, *FAMILIES)),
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
            ([*list(row.values())[:-1], *row["errors"]] for row in r.get("parameters", ())),
        ),
    }


def span(values: Any) -> Any:
    if values is MISSING:
        return values
    return min(values) if min(values) == max(values) else f"{min(values)} to {max(values)}"


def plot_speed_ups(r: Figures) -> Figure:
    rows = list(pairs(r))[::-1]
    figure = Figure(figsize=(8, 1.5 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    names = [f"{name}, against {PEERS[peer]}" for name, _, peer in rows]
    for way, style, label in (("source", "o", "one source"), ("batch", "s", "sources in a batch")):
        axes.plot([c[peer][way] / c[way] for _, c, peer in rows], names, style, label=label)
    axes.axvline(1, color="grey")
    axes.set(xlim=0, xlabel="the peer's time ÷ the space's (more is faster)")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=2)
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
    r = Figures.of(results)
    plot_speed_ups(r).savefig(docs / "images" / "performance.png", dpi=100)
    if "modes" in r:
        plot_modes(r).savefig(docs / "images" / "modes.png", dpi=100)
