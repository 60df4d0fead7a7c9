"""Starts Python on several ranks from inside a test."""

import os
import shutil
import subprocess
import sys
from pathlib import Path


def run_on_ranks(ranks, *arguments, timeout=300, sleeping=True, **options):
    """`mpiexec -n RANKS python ARGUMENTS`, finished, with its output as text.

    Ranks that are `sleeping` while they wait suit a busy machine, but slow each message down.
    """
    command = [*launcher(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        env=launch_environment() | {"MPIR_CVAR_ENABLE_HEAVY_YIELD": str(int(sleeping))},
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )


def launcher(ranks):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return [shutil.which("mpiexec", path=path), "-n", str(ranks)]


def launch_environment():
    # Open MPI's launcher refuses to run under the settings that it left in this process.
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("PMIX", "OMPI_MCA"))}
    return clean | {
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # ranks that wait leave the core to one that works
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
