"""Run the benchmarks, and write their tables and plots into the manual.

`make bench` runs all; `make bench ARGS="blocks direct"` runs those, and keeps the others' figures.
They take turns until each has its rounds. Those of public data need
the folder that `SLGFEM_TEST_DATA` names.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import report

HERE = Path(__file__).parent
TURN = 8  # other runs between two rounds of a benchmark: those that share a ratio lie as near


class Benchmark(NamedTuple):
    command: str
    seconds: int  # that a run usually takes
    ranks: int = 1
    public: bool = False  # whether it reads public data
    rounds: int = 3  # one where it gives no ratio of times


BENCHMARKS = {  # the most important first
    "machine": Benchmark("limits.py machine", 5),
    "direct": Benchmark("peers.py square", 65),
    "blocks": Benchmark("spaces.py blocks", 35),
    "blocks-2": Benchmark("spaces.py blocks_alone", 10, ranks=2),
    "open": Benchmark("spaces.py open_rims", 35),
    "open-2": Benchmark("spaces.py open_rims_alone", 10, ranks=2),
    "large": Benchmark("spaces.py large", 40),
    "hats": Benchmark("spaces.py hats", 30),
    "zero": Benchmark("spaces.py zero_rims", 40),
    "cube-direct": Benchmark("peers.py cube", 25),
    "cube-blocks": Benchmark("spaces.py cube_blocks", 15),
    "cube-hats": Benchmark("spaces.py cube_hats", 15),
    "spe10": Benchmark("spaces.py spe10", 75, public=True),
    "jobs": Benchmark("jobs.py", 80),
    "script": Benchmark("scripts.py blocks", 35),
    "members": Benchmark("families.py members_2d", 65),
    "members-cube": Benchmark("families.py members_3d", 145),
    "misfits": Benchmark("families.py misfits_2d", 115),
    "misfits-cube": Benchmark("families.py misfits_3d", 160),
    "script-patches": Benchmark("scripts.py patches", 25),
    "rims-cube": Benchmark("rims.py cube", 20),
    "elasticity": Benchmark("elasticity.py", 65),
    "deck": Benchmark("decks.py deck", 50),
    "deck-wells": Benchmark("wells.py wells", 30),
    "tensor": Benchmark("tensors.py stiffness", 25),
    "scan": Benchmark("images.py scan", 20, public=True),
    "tolerance": Benchmark("tolerance.py tolerance", 25, public=True),
    "solvers": Benchmark("local_solvers.py solvers", 10),
    "multigrid": Benchmark("fine_solvers.py multigrid", 105, public=True),
    "multigrid-2": Benchmark("fine_solvers.py multigrid", 70, ranks=2, public=True),
    "explorer": Benchmark("explorer.py", 35, rounds=1),
    "pores": Benchmark("images.py pores", 35, rounds=1),
    "large-tensor": Benchmark("tensors.py largest", 115, rounds=1),
    "modes": Benchmark("accuracy.py modes", 25, rounds=1),
    "parameters": Benchmark("accuracy.py parameters", 10, rounds=1),
    "8-ranks": Benchmark("counts.py", 15, ranks=8, rounds=1),
    "16-ranks": Benchmark("counts.py", 30, ranks=16, rounds=1),
}


def measure(name: str, small: bool) -> list[Any]:
    """The figures of the rounds that one run of the benchmark gives."""
    script, *arguments = BENCHMARKS[name].command.split()
    ranks = min(BENCHMARKS[name].ranks, 2) if small else BENCHMARKS[name].ranks
    command = [sys.executable, str(HERE / "measures" / script), *arguments]
    if small:
        command.append("128" if name == "explorer" else "--small")
    if ranks > 1:
        command = ["mpiexec", "-n", str(ranks), *command]
    environment = os.environ | {f"{x}_NUM_THREADS": "1" for x in ("OPENBLAS", "OMP", "MKL")}
    if small:  # toy meshes do not resolve the coefficients
        environment["PYTHONWARNINGS"] = "ignore::UserWarning"
    if small or ranks > (os.cpu_count() or 1):  # a rank that waits leaves its core to the others
        environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    figures = json.loads(done.stdout.decode().splitlines()[-1])
    return figures if isinstance(figures, list) else [figures]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(BENCHMARKS)}")
    parser.add_argument(
        "--small", action="store_true", help="try them at toy sizes, and write to a scratch folder"
    )
    parser.add_argument(
        "--minutes", type=float, default=1e9, help="leave out those that would not end by then"
    )
    parser.add_argument("--report", action="store_true", help="only write the tables and plots")
    given = parser.parse_args()
    unknown = set(given.names) - set(BENCHMARKS)
    if unknown:
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    return given


def in_turns(names: list[str], small: bool, deadline: float) -> Iterator[tuple[str, Any]]:
    """Each benchmark that has all its rounds, with them, or with None if it has failed."""
    waiting = deque((name, []) for name in names)
    while waiting:
        name, rounds = waiting.popleft()
        benchmark = BENCHMARKS[name]
        begun = time.monotonic()
        if benchmark.public and "SLGFEM_TEST_DATA" not in os.environ:
            print(f"{name}: not run, because SLGFEM_TEST_DATA is not set")
            continue
        if begun + benchmark.seconds > deadline:
            print(f"{name}: not run, for lack of time")
            continue
        print(f"{name} (at full size about {benchmark.seconds} s) ...", flush=True)
        try:
            rounds += measure(name, small)
        except subprocess.CalledProcessError:
            yield name, None
            continue
        print(f"{time.monotonic() - begun:.0f} s: {json.dumps(rounds[-1])}", flush=True)
        if small or len(rounds) >= benchmark.rounds:
            yield name, rounds
        else:
            waiting.insert(TURN, (name, rounds))


def main() -> None:
    given = arguments()
    docs = HERE.parent / "docs"
    path = HERE / "results.json"
    results = json.loads(path.read_text())
    if given.small:
        docs = shutil.copytree(docs, Path(tempfile.mkdtemp(prefix="benchmarks-")) / "docs")
        results = {}
        path = docs.parent / path.name
    names = [] if given.report else given.names or list(BENCHMARKS)
    failed = []
    for name, rounds in in_turns(names, given.small, time.monotonic() + 60 * given.minutes):
        if rounds is None:
            failed.append(name)
            continue
        results[name] = rounds
        path.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n")
    report.write(results, docs)
    print(f"The tables are in {docs}.")
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
