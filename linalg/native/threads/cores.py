"""How many threads a solve may take without being asked."""

import os
from math import ceil
from pathlib import Path

from linalg.native.threads.mapping import LOTS


def free_cores() -> int:
    """Within `OMP_NUM_THREADS`, the process's affinity, the container's quota, and the cores that nothing is using."""
    cores = os.cpu_count() or 1
    limits = [LOTS, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores]
    if (asked := os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()).isdecimal() and int(asked):
        limits.append(int(asked))
    if len(quota := _numbers("/sys/fs/cgroup/cpu.max")) == 2:
        limits.append(ceil(quota[0] / quota[1]))
    if len(load := _numbers("/proc/loadavg")) == 3:
        limits.append(cores - (load[0] - 1))  # the threads that are running, but for this one
    return max(1, min(limits))


def _numbers(path: str) -> list[int]:
    """The integers in a file of the system, if it has that file."""
    try:
        return [int(word) for word in Path(path).read_text().replace("/", " ").split() if word.isdecimal()]
    except OSError:
        return []
