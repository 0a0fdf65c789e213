"""Chooses the executor that `--jobs` or `--scheduler` asks for."""

import os

from testbed.errors import InputError
from testbed.experiments.execution.base import Executor
from testbed.experiments.execution.local import LocalExecutor
from testbed.runtimes.deployment import MAX_WORKERS, check_positive


def open_executor(jobs: int | None, scheduler: str | None, timeout: float | None) -> Executor:
    check_positive("--timeout", timeout)
    if scheduler is None:
        if jobs is not None and jobs not in range(1, MAX_WORKERS + 1):
            raise InputError(f"--jobs: found {jobs}; expected a number from 1 to {MAX_WORKERS}")
        return LocalExecutor(int(jobs or _usable_cores()), timeout)
    if jobs is not None:
        raise InputError("--jobs has no effect with --scheduler, whose workers do the runs")
    try:
        from testbed.experiments.execution.cluster import DaskExecutor
    except ModuleNotFoundError as error:
        advice = "install the extra `cluster`, as in pip install '.[cluster]'"
        raise InputError(f"--scheduler needs Dask ({error}); {advice}") from None
    return DaskExecutor(scheduler, timeout)


def _usable_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MAX_WORKERS)
