"""Run the benchmarks, and write their tables and plots into the manual.

`make bench` runs all; `make bench ARGS="sampled cube"` runs those, and keeps the others' figures.
Those of public data need the folder that `SLGFEM_TEST_DATA` names.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import report
import targets

HERE = Path(__file__).parent


class Benchmark(NamedTuple):
    command: str
    seconds: int  # that it usually takes
    ranks: int = 1
    public: bool = False  # whether it reads public data


BENCHMARKS = {  # the most important first
    "machine": Benchmark("limits.py machine", 5),
    "sampled": Benchmark("spaces.py sampled", 60),
    "sampled-2": Benchmark("spaces.py sampled_alone", 15, ranks=2),
    "patches": Benchmark("spaces.py patches", 75),
    "patches-2": Benchmark("spaces.py patches_alone", 15, ranks=2),
    "spe10": Benchmark("spaces.py spe10", 330, public=True),
    "cube": Benchmark("spaces.py sampled_cube", 100),
    "tolerance": Benchmark("tolerance.py tolerance", 50, public=True),
    "scan": Benchmark("images.py scan", 80, public=True),
    "jobs": Benchmark("jobs.py", 200),
    "elasticity": Benchmark("elasticity.py", 150),
    "tensor": Benchmark("tensors.py stiffness", 200),
    "explorer": Benchmark("explorer.py", 80),
    "cube-patches": Benchmark("spaces.py patches_cube", 110),
    "rims": Benchmark("rims.py square", 250),
    "rims-cube": Benchmark("rims.py cube", 600),
    "rims-spe10": Benchmark("rims.py spe10", 2000, public=True),
    "script": Benchmark("scripts.py blocks", 150),
    "script-patches": Benchmark("scripts.py patches", 330),
    "members": Benchmark("families.py members_2d", 200),
    "members-cube": Benchmark("families.py members_3d", 250),
    "misfits": Benchmark("families.py misfits_2d", 250),
    "misfits-cube": Benchmark("families.py misfits_3d", 300),
    "deck": Benchmark("decks.py deck", 150),
    "deck-wells": Benchmark("wells.py wells", 200),
    "medium": Benchmark("spaces.py medium", 45),
    "pores": Benchmark("images.py pores", 30),
    "medium-pores": Benchmark("images.py medium_pores", 170),
    "solvers": Benchmark("local_solvers.py solvers", 90),
    "multigrid": Benchmark("fine_solvers.py multigrid", 210, public=True),
    "multigrid-2": Benchmark("fine_solvers.py multigrid", 150, ranks=2, public=True),
    "direct": Benchmark("fine_solvers.py direct", 150, public=True),
    "direct-2": Benchmark("fine_solvers.py direct", 70, ranks=2, public=True),
    "modes": Benchmark("accuracy.py modes", 80),
    "parameters": Benchmark("accuracy.py parameters", 40),
    "8-ranks": Benchmark("counts.py", 30, ranks=8),
    "16-ranks": Benchmark("counts.py", 60, ranks=16),
    "large-tensor": Benchmark("tensors.py largest", 280),
    "large": Benchmark("spaces.py large", 260),  # these two need up to 20 GB
    "large-pores": Benchmark("images.py large_pores", 800),
}


def measure(name: str, small: bool) -> Any:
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
    return json.loads(done.stdout.decode().splitlines()[-1])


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


def main() -> None:
    given = arguments()
    docs = HERE.parent / "docs"
    path = HERE / "results.json"
    results = json.loads(path.read_text())
    failed = []
    start = time.monotonic()
    if given.small:
        docs = shutil.copytree(docs, Path(tempfile.mkdtemp(prefix="benchmarks-")) / "docs")
        results = {}
        path = docs.parent / path.name
    for name in [] if given.report else given.names or BENCHMARKS:
        benchmark = BENCHMARKS[name]
        begun = time.monotonic()
        if benchmark.public and "SLGFEM_TEST_DATA" not in os.environ:
            print(f"{name}: not run, because SLGFEM_TEST_DATA is not set")
            continue
        if begun - start + benchmark.seconds > 60 * given.minutes:
            print(f"{name}: not run, for lack of time")
            continue
        print(f"{name} (at full size about {benchmark.seconds} s) ...", flush=True)
        try:
            results[name] = measure(name, given.small)
        except subprocess.CalledProcessError:
            failed.append(name)
            continue
        print(f"{time.monotonic() - begun:.0f} s: {json.dumps(results[name])}", flush=True)
        path.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n")
    report.write(results, docs)
    print(targets.verdicts(results), f"The tables are in {docs}.", sep="\n\n")
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
