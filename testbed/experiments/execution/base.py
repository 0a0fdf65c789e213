"""The interface of whatever runs jobs: this machine's cores, or a Dask cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice
from queue import SimpleQueue
from typing import TypeVar

from testbed.experiments.execution.inputs import InputFiles
from testbed.experiments.execution.jobs import Job
from testbed.storage.sweep.runs import Outcome

Tag = TypeVar("Tag")

Progress = Callable[[int, int], None]
"""Called with the number of runs done, and the number to do."""


class Executor(ABC):
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self.inputs = InputFiles()
        """The files that the jobs need. Add them all before the first job is submitted."""

    def count_workers(self) -> int:
        """How many jobs can be done at once."""
        return self._workers

    @abstractmethod
    def submit(self, job: Job) -> Future[Outcome]: ...

    @abstractmethod
    def close(self) -> None: ...

    def run_all(self, jobs: Iterable[tuple[Tag, Job]], ahead: int) -> Iterator[tuple[Tag, Outcome]]:
        """Yields outcomes as jobs finish. At most `ahead` jobs for each worker are pending."""
        remaining = iter(jobs)
        tags: dict[Future[Outcome], Tag] = {}
        finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
        while True:
            for tag, job in islice(remaining, max(ahead * self.count_workers() - len(tags), 0)):
                tags[future := self.submit(job)] = tag
                future.add_done_callback(finished.put)
            if not tags:
                return
            future = finished.get()
            yield tags.pop(future), self.result(future)

    def result(self, future: Future[Outcome]) -> Outcome:
        self.inputs.check_unchanged()
        return future.result()
