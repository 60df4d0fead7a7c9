"""The tables that set the spaces beside other solvers, and beside our targets."""

from math import ceil, inf, isnan, nan
from typing import Any

from figures import Figures, Table, table

SPACES = {  # each with its name, and the benchmark of its direct solvers
    "blocks": ("1024², blocks", "direct"),
    "hats": ("1024², hats", "direct"),
    "open": ("1024², open rims", "direct"),
    "zero": ("1024², zero rims", "direct"),
    "cube-blocks": ("64³, blocks", "cube-direct"),
    "cube-hats": ("64³, hats", "cube-direct"),
    "spe10": ("SPE10, blocks", None),
}
WAYS = ("offline", "source", "batch")


def best(peers: Figures, way: str) -> float:
    """The seconds of the fastest of the `peers` for one of the `WAYS`."""
    return min((peer[way] for _, peer in peers.items()), default=nan)


def break_even(space: Figures, peers: Figures, way: str) -> float:
    """From how many sources on the space is faster in all than each of the `peers`."""
    counts = []
    for _, peer in peers.items():
        saved = peer[way] - space[way]
        extra = space["offline"] - peer["offline"]
        if not isnan(saved):
            counts.append(inf if saved <= 0 else 1 + max(0, ceil(extra / saved)))
    return max(counts, default=nan)


def against(space: Figures, peers: Figures) -> dict[str, float]:
    """The ratios of a space to the best of the `peers` for each."""
    return {
        "Offline ÷ a first solve": space["offline"] / best(peers, "offline"),
        "One source, times as fast": best(peers, "source") / space["source"],
        "A batch, times as fast": best(peers, "batch") / space["batch"],
        "With `out`, times as fast": best(peers, "batch") / space["reusing"],
        "Break-even, one by one": break_even(space, peers, "source"),
        "Break-even, in batches": break_even(space, peers, "batch"),
    }


def comparisons(r: Figures) -> dict[str, Table]:
    spaces = {name: r[key] for key, (name, _) in SPACES.items()}
    direct = {name: against(r[key], r[peers]) for key, (name, peers) in SPACES.items() if peers}
    multigrid = {name: against(space, space["multigrid"]) for name, space in spaces.items()}
    ratios = "|".join(["Space", *direct["1024², blocks"]])
    sizes = ("modes", "error", "size", "memory")
    return {
        "spaces": table(
            "Space|Modes a node|Error|Size, GB|Peak, GB",
            ([name, *(space[k] for k in sizes)] for name, space in spaces.items()),
        ),
        "limits": table(
            "Space|Offline, s|Limit, s|One source, s|Limit, s|In a batch, s|With `out`, s|Limit, s",
            ([name, *with_limits(space, r["machine"])] for name, space in spaces.items()),
        ),
        "direct": table(
            "Case|Solver and ordering|First solve, s|The next, s|In a batch, s",
            (
                [case, name, *(peer[way] for way in WAYS)]
                for case, key in (("1024²", "direct"), ("64³", "cube-direct"))
                for name, peer in r[key].items()
            ),
        ),
        "against-direct": table(ratios, ([name, *row.values()] for name, row in direct.items())),
        "against-multigrid": table(ratios, ([k, *row.values()] for k, row in multigrid.items())),
        "scaling": table(
            "Build|Offline, s|Of those in the system|Peak of a rank, GB|Figure|It is", scaling(r)
        ),
        "reuse": table("1024², zero rims|Seconds|Against|Seconds ÷ those", reuse(r)),
        "tasks": table(
            "Task|Method|Against|Build, s|Each solve, times as fast|Break-even", tasks(r)
        ),
        "targets": table("What|Figure|Target", targets(r)),
    }


def with_limits(space: Figures, machine: Figures) -> list[float]:
    return [
        space["offline"],
        space["offline flops"] / machine["flops"],
        space["source"],
        space["source bytes"] / machine["bytes"],
        space["batch"],
        space["reusing"],
        space["batch flops"] / machine["flops"],
    ]


def ranks_gain(r: Figures, key: str) -> float:
    return r[key]["offline"] / r[f"{key}-2"]["offline"]


def growth(r: Figures) -> float:
    large, small = (r[key]["offline"] / r[key]["unknowns"] for key in ("large", "blocks"))
    return large / small


def scaling(r: Figures) -> list[list[Any]]:
    faster = "times as fast as on one rank"
    rows = [
        ("1024², blocks, two ranks", r["blocks-2"], ranks_gain(r, "blocks"), faster),
        ("1024², open rims, two ranks", r["open-2"], ranks_gain(r, "open"), faster),
        ("2048², blocks", r["large"], growth(r), "times the seconds for each unknown of 1024²"),
    ]
    costs = ("offline", "system", "memory")
    return [[name, *(case[k] for k in costs), *rest] for name, case, *rest in rows]


def reuse(r: Figures) -> list[list[Any]]:
    zero = r["zero"]
    rows = [
        ("`updated`, a small change", zero["update"], "a new build", zero["offline"]),
        ("`load_space`", zero["load"], "a new build", zero["offline"]),
        (
            "`responses`, 1000 coarse sources at 100 probes",
            zero["responses"],
            "the best direct solver, scaled from a batch",
            1000 * best(r["direct"], "batch"),
        ),
    ]
    return [[name, ours, other, ours / theirs] for name, ours, other, theirs in rows]


def only_row(rows: Figures) -> Figures:
    return next((row for _, row in rows.items()), rows)


def tasks(r: Figures) -> list[list[Any]]:
    def sources(key: str, peers: Figures) -> list[float]:
        space = r[key]
        faster = best(peers, "source") / space["source"]
        return [space["offline"], faster, break_even(space, peers, "source")]

    def row(figures: Figures, faster: str) -> list[float]:
        return [figures["Offline, s"], figures[faster], figures["Break-even"]]

    script = row(only_row(r["script"]), "One source, times as fast")
    members = row(only_row(r["members"]), "Times as fast")
    misfits = row(only_row(r["misfits"]), "Times as fast")
    wells = row(r["deck-wells"]["A sampled space"], "Other rates, times as fast")
    spe10 = sources("spe10", r["spe10"]["multigrid"])
    either = "Direct or multigrid"
    return [
        ["Sources in 2D", "Samples on blocks", "Direct", *sources("blocks", r["direct"])],
        ["The same", "Patches with open rims", "Direct", *sources("open", r["direct"])],
        ["Sources in your script, degree 2", "Samples on blocks", "Direct", *script],
        ["Sources on SPE10, in 3D", "Samples on blocks", "Multigrid", *spe10],
        ["Random coefficients in 2D", "`family` and `reused`", either, *members],
        ["Misfits and gradients in 2D", "`family` and `scaled`", either, *misfits],
        ["Rates of a deck's 100 wells", "`sources=wells`", "The fine solver", *wells],
    ]


def targets(r: Figures) -> list[list[Any]]:
    rows = []
    for name, key, goals in (
        ("Blocks", "blocks", (1.4, 5, 4, 4)),
        ("Open rims", "open", (2.5, 2, 2, 2)),
    ):
        ratios = against(r[key], r["direct"])
        for (what, figure), goal, sign in zip(ratios.items(), goals, "≤≥≥≥", strict=False):
            rows.append([f"{name}: {what[0].lower()}{what[1:]}", figure, f"{sign} {goal}"])
    script = only_row(r["script"])
    for partition in ("hats", "blocks"):
        name = f"A new well, on {partition}"
        rows.append([f"{name}: times as fast", r["jobs"][name]["Times as fast"], "≥ 1.5"])
    rows += [
        ["Blocks: two ranks against one", ranks_gain(r, "blocks"), "≥ 1.6"],
        ["Open rims: two ranks against one", ranks_gain(r, "open"), "≥ 1.8"],
        ["2048²: growth of time ÷ growth of unknowns", growth(r), "≤ 1.3"],
        ["A script: offline ÷ a direct solve", script["Offline ÷ a direct solve"], "≤ 3"],
    ]
    for key, goal in (("cube-blocks", 60), ("spe10", 80)):
        count = break_even(r[key], r[key]["multigrid"], "batch")
        rows.append(
            [f"{SPACES[key][0]}: break-even in batches against multigrid", count, f"≤ {goal}"]
        )
    for key, goal in (("members", 5), ("members-cube", 5), ("misfits", 30), ("misfits-cube", 30)):
        rows += [
            [f"{k}: times as fast", row["Times as fast"], f"≥ {goal}"] for k, row in r[key].items()
        ]
    return rows
