"""Run the benchmarks, and write their tables and plots into the manual.

`make bench` runs all; `make bench ARGS="paper heat"` runs those, and keeps the others' figures.
`SLGFEM_TEST_DATA` must name a folder with `spe10/spe_perm.dat.gz` for `iterations` and `spe10`.
"""

import argparse
import json
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

import report

HERE = Path(__file__).parent
RESULTS = HERE / "results.json"
MEASURE = [sys.executable, str(HERE / "measure.py")]
SERIAL = ["triangles", "small", "large", "reuse", "cube", "solvers", "iterations", "heat", "spe10"]
REPEATED = ["paper", "two-ranks"]  # their figures are medians of three processes
COMMANDS = {
    "paper": [*MEASURE, "paper"],
    "two-ranks": ["mpiexec", "-n", "2", *MEASURE, "two-ranks"],
    **{name: [*MEASURE, name] for name in SERIAL},
    "explorer": [sys.executable, str(HERE / "explorer.py")],
    "modes": [sys.executable, str(HERE / "accuracy.py"), "modes"],
    "parameters": [sys.executable, str(HERE / "accuracy.py"), "parameters"],
    **{
        f"{ranks}-ranks": ["mpiexec", "-n", str(ranks), sys.executable, str(HERE / "counts.py")]
        for ranks in (8, 16)
    },
}


def measure(name: str) -> Any:
    print(f"{name} ...", flush=True)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(COMMANDS[name], env=environment, stdout=subprocess.PIPE, check=True)
    print(line := done.stdout.decode().splitlines()[-1], flush=True)
    return json.loads(line)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(COMMANDS)}")
    names = parser.parse_args().names or list(COMMANDS)
    if unknown := set(names) - set(COMMANDS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    if "SLGFEM_TEST_DATA" not in os.environ and (public := {"iterations", "spe10"} & set(names)):
        print(f"{', '.join(sorted(public))}: not run, because SLGFEM_TEST_DATA is not set")
        names = [name for name in names if name not in public]
    runs = defaultdict(list)
    # In turns, so that a slow minute of the machine does not fall on one of them alone.
    for name in 2 * [name for name in names if name in REPEATED] + names:
        runs[name].append(figures := measure(name))
        if name in REPEATED:
            figures = {key: median(run[key] for run in runs[name]) for key in figures}
        results = json.loads(RESULTS.read_text()) | {name: figures}
        RESULTS.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n")
    report.write(json.loads(RESULTS.read_text()), HERE.parent / "docs")


if __name__ == "__main__":
    main()
