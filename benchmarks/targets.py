"""What we aim at, and whether the figures meet it."""

from collections.abc import Callable
from math import isnan

from report import FAMILIES, Figures, Results, break_even, rows_of, table, tolerance_rows

Target = tuple[str, float, str, float]  # what, its figure, "≤" or "≥", and the goal


def ratios(a: Figures, b: Figures) -> Callable[[str], float]:
    return lambda key: a[key] / b[key]


def targets(r: Figures) -> list[Target]:
    patches, sampled, cube, spe10 = (r[k] for k in ("patches", "sampled", "cube", "spe10"))
    drop = spe10["tolerance"]
    large = r["large"]
    scan = r["scan"]
    deck = r["deck"]["A faulted deck"]
    script = r["script"]["Samples on blocks"]
    zero_rims = r["rims"]["1024², zero rims"]
    gamg = drop["gamg"]["setup"] + drop["gamg"]["solve"]
    growth = ratios(large, sampled)
    image = ratios(r["large-pores"], r["pores"])
    better = min(("multigrid", "gamg"), key=lambda peer: cube[peer]["batch"])
    found = [
        ("SPE10: GAMG ÷ solve_fine", gamg / drop["fine"], "≥", 4),
        ("SPE10: offline ÷ GAMG", spe10["offline"] / gamg, "≤", 2.5),
        ("SPE10: offline, GB", spe10["memory"], "≤", 8),
        ("SPE10: GAMG's solve ÷ a source", drop["gamg"]["solve"] / spe10["source"], "≥", 150),
        ("SPE10: multigrid ÷ a source", spe10["multigrid"]["source"] / spe10["source"], "≥", 3),
        (
            "64³: sampled ÷ patches, offline",
            cube["offline"] / r["cube-patches"]["offline"],
            "≤",
            1 / 3,
        ),
        (f"64³: break-even in batches, {better}", break_even(cube, better, "batch"), "≤", 100),
        ("Sampled: the space, GB", sampled["size"], "≤", 0.4),
        (
            "Sampled: offline ÷ MUMPS, first goal",
            ratios(sampled, sampled["mumps"])("offline"),
            "≤",
            2.3,
        ),
    ]
    for name, case, goals in (("Patches", patches, (2.5, 2, 2)), ("Sampled", sampled, (1.6, 4, 3))):
        faster = ratios(case["mumps"], case)
        ranks = ratios(case, r[f"{name.lower()}-2"])
        bare = case["mumps"]["bare batch"]
        found += [
            (f"{name}: offline ÷ MUMPS", 1 / faster("offline"), "≤", goals[0]),
            (f"{name}: MUMPS ÷ one source", faster("source"), "≥", goals[1]),
            (f"{name}: MUMPS ÷ 50 sources", faster("batch"), "≥", goals[2]),
            (f"{name}: the same, MUMPS on bare arrays", bare / case["batch"], "≥", goals[2]),
            (f"{name}: one rank ÷ two", ranks("offline"), "≥", 1.8),
        ]
    found += [
        ("3200²: growth of time ÷ unknowns", growth("offline") / growth("unknowns"), "≤", 1.3),
        ("3200²: growth of memory ÷ unknowns", growth("memory") / growth("unknowns"), "≤", 1.3),
        ("Script: offline ÷ a direct solve", script["Offline ÷ best direct solve"], "≤", 3),
        ("Script: a direct solver ÷ one source", script["Speed-up, one source"], "≥", 3),
        ("1024²: open ÷ zero rims, offline", zero_rims["Offline, open rims ÷ this"], "≤", 1),
        ("Scan: bounds ÷ PyAMG alone", scan["seconds"] / scan["pyamg"], "≤", 1.5),
        ("Scan: GB", scan["memory"], "≤", 2.5),
        ("256³: growth of time ÷ voxels", image("seconds") / image("voxels"), "≤", 1.3),
        ("256³: growth of memory ÷ voxels", image("memory") / image("voxels"), "≤", 1.3),
        ("A deck of a million cells: reading ÷ OPM Flow", deck["Ours ÷ Flow"], "≤", 1),
        ("A deck of a million cells: GB", deck["Its peak, GB"], "≤", 2),
        ("Explorer: another mode, s", r["explorer"]["another mode"]["seconds"], "≤", 0.15),
        ("Explorer: another node, s", r["explorer"]["another node"]["seconds"], "≤", 0.3),
    ]
    for name, row in tolerance_rows(r).items():
        share = row["rtol"] / (row["fine"] + row["galerkin"])
        found.append((f"{name}: rtol ÷ (solve_fine + a solve)", share, "≤", 1))
    for name, row in r["tolerance"].items():
        found.append((f"{name}: check ÷ offline", row["check"] / row["offline"], "≤", 0.1))
    for name, row in r["tensor"].items():
        found.append((f"Stiffness, {name}: muGrid ÷ ours", row["muGrid ÷ ours"], "≥", 1))
    for name, row in r["large-tensor"].items():
        found.append((f"Stiffness of {name}: GB", row["Peak, GB"], "≤", 8))
    for name, row in r["elasticity"].items():
        faster = min(row[f"{peer} ÷ ours, a load"] for peer in ("MUMPS", "GAMG"))
        found.append((f"Elasticity, {name}: the better peer ÷ a load", faster, "≥", 2))
    for name, row in rows_of(r, "jobs", *FAMILIES).items():
        found.append((f"{name}: times as fast", row["times as fast"], "≥", row["target"]))
        found.append((f"{name}: error", row["error"], "≤", row["error allowed"]))
    return found


def verdicts(results: Results) -> str:
    def row(what: str, figure: float, sign: str, goal: float) -> list[object]:
        met = figure <= goal if sign == "≤" else figure >= goal
        verdict = "" if isnan(figure) else "met" if met else "MISSED"
        return [what, figure, f"{sign} {goal:.3g}", verdict]

    return table("What|Figure|Target|", (row(*target) for target in targets(Figures.of(results))))
