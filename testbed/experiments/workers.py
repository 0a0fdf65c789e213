"""Where jobs are done: on this machine's cores, or on a Dask cluster."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from queue import SimpleQueue
from typing import Self, TypeVar

from testbed.errors import InputError
from testbed.experiments.inputs import Inputs
from testbed.experiments.jobs import Job, Outcome
from testbed.experiments.pool import Pool
from testbed.runtimes.deployment import MAX_WORKERS, check_positive

Tag = TypeVar("Tag")


class Workers(ABC):
    def __init__(self) -> None:
        self.inputs = Inputs()
        """The files of every job. Add them all before the first is done."""

    @property
    @abstractmethod
    def width(self) -> int:
        """How many jobs can be done at once."""

    @abstractmethod
    def submit(self, job: Job) -> Future[Outcome]: ...

    @abstractmethod
    def close(self) -> None: ...

    def do(self, jobs: Iterable[tuple[Tag, Job]], ahead: int) -> Iterator[tuple[Tag, Outcome]]:
        """As they finish. Each worker has at most `ahead` jobs handed out."""
        remaining = iter(jobs)
        tags: dict[Future[Outcome], Tag] = {}
        finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
        while True:
            for tag, job in islice(remaining, max(ahead * self.width - len(tags), 0)):
                tags[future := self.submit(job)] = tag
                future.add_done_callback(finished.put)
            if not tags:
                return
            future = finished.get()
            yield tags.pop(future), self.result(future)

    def result(self, future: Future[Outcome]) -> Outcome:
        self.inputs.check_unchanged()
        return future.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Cores(Workers):
    def __init__(self, count: int, timeout: float | None) -> None:
        super().__init__()
        self._count = count
        self._pool = Pool(timeout)
        self._threads = ThreadPoolExecutor(count)
        self._pool.warm_up(min(count, 2))  # they start while the scenarios are checked

    @property
    def width(self) -> int:
        return self._count

    def submit(self, job: Job) -> Future[Outcome]:
        return self._threads.submit(self._pool.run, job)

    def close(self) -> None:
        self._pool.close()
        self._threads.shutdown(cancel_futures=True)


def open_workers(jobs: int | None, scheduler: str | None, timeout: float | None) -> Workers:
    check_positive("--timeout", timeout)
    if scheduler is None:
        if jobs is not None and jobs not in range(1, MAX_WORKERS + 1):
            raise InputError(f"--jobs: found {jobs}; expected a number from 1 to {MAX_WORKERS}")
        return Cores(int(jobs or _usable_cores()), timeout)
    if jobs is not None:
        raise InputError("--jobs has no effect with --scheduler, whose workers do the runs")
    try:
        from testbed.experiments.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(
            f"--scheduler needs Dask ({error}); install the extra `cluster`, as in "
            "pip install '.[cluster]'"
        ) from None
    return Cluster(scheduler, timeout)


def _usable_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MAX_WORKERS)
