"""The memory limit of a batch job or a container, on mock trees of cgroups."""

import psutil
import pytest

from dolfinx_slgfem.runtime import memory

LIMIT, NONE = 64_000_000, 2**63 - 4096
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "42 32 0:39 / {} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
JOB_1, JOB_2 = "slurm/uid_1000/job_7", "system.slice/slurmstepd.scope/job_7"

# For each system: the process's groups, the mounts, and the files below /sys/fs/cgroup.
SYSTEMS = {
    "Slurm, version 1": (
        f"5:cpu,cpuacct:/\n4:memory:/{JOB_1}/step_0/task_3\n0::/init.scope\n",
        V1.format("/") + V2.format("/sys/fs/cgroup/unified"),
        {
            "memory/memory.limit_in_bytes": NONE,
            f"memory/{JOB_1}/memory.limit_in_bytes": LIMIT,
            f"memory/{JOB_1}/step_0/task_3/memory.limit_in_bytes": NONE,
            f"memory/{JOB_1}0/memory.limit_in_bytes": 1,
        },
    ),
    "Slurm, version 2": (
        f"0::/{JOB_2}/step_0/user/task_3\n",
        V2.format("/sys/fs/cgroup"),
        {
            f"{JOB_2}/memory.max": 2 * LIMIT,
            f"{JOB_2}/step_0/user/memory.max": LIMIT,
            f"{JOB_2}/step_0/user/task_3/memory.max": "max",
            f"{JOB_2}/step_1/memory.max": 1,
        },
    ),
    "Docker, version 1": (
        "4:memory:/docker/ab12\n",
        V1.format("/docker/ab12"),
        {"memory/memory.limit_in_bytes": LIMIT},
    ),
    "Docker, version 2": ("0::/\n", V2.format("/sys/fs/cgroup"), {"memory.max": LIMIT}),
    "a container in a limited pod": (
        "4:memory:/kubepods/pod1/cri:ab12\n",
        V1.format("/kubepods/pod1/cri:ab12"),
        {
            "memory/memory.limit_in_bytes": NONE,
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {LIMIT}\ntotal_rss 1",
        },
    ),
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    return tmp_path


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_limit_above_the_process_counts(root, system):
    groups, mounts, limits = SYSTEMS[system]
    files = {f"sys/fs/cgroup/{name}": f"{value}\n" for name, value in limits.items()}
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    assert memory.machine_memory() == LIMIT
    with pytest.raises(ValueError, match=r"has 0\.064 GB for this job or container: shrink it"):
        memory.require_memory(LIMIT + 1, "a mesh", "shrink it")


def test_without_cgroups_the_machine_counts(root):
    assert memory.machine_memory() == psutil.virtual_memory().total
    with pytest.raises(ValueError, match="GB: shrink it"):
        memory.require_memory(1e30, "a mesh", "shrink it")
