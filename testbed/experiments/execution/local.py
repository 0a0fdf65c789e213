"""Runs jobs in local processes, so that a run that crashes or hangs ends only its own."""

import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import msgspec

from testbed.experiments.execution.base import Executor
from testbed.experiments.execution.jobs import Job
from testbed.runtimes.coordinator.launcher import child_environment, describe_exit
from testbed.storage.sweep.runs import Outcome

Process = subprocess.Popen[bytes]


class ProcessPool:
    """Reusable worker processes. Any thread may call `run`, and gets a process to itself."""

    def __init__(self, timeout: float | None, prestart: int = 0) -> None:
        self._timeout = timeout
        self._lock = threading.Lock()
        self._idle = [_start() for _ in range(prestart)]
        self._busy: set[Process] = set()
        self._closed = False

    def run(self, job: Job) -> Outcome:
        with self._lock:
            if self._closed:
                return Outcome("the run was cancelled")
            process = self._idle.pop() if self._idle else _start()
            self._busy.add(process)
        timer = threading.Timer(self._timeout or 0, process.kill)
        if self._timeout:
            timer.start()
        reply = _exchange(process, job)
        overran = bool(self._timeout) and not timer.is_alive()
        timer.cancel()
        with self._lock:
            self._busy.remove(process)
            if reply.endswith(b"\n") and not (overran or self._closed):
                self._idle.append(process)
                return msgspec.json.decode(reply, type=Outcome)
        status = _stop(process)
        if overran:
            return Outcome(f"the run took over {self._timeout:g} s; allow longer with --timeout")
        return Outcome(f"the run's process {describe_exit(status)}")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in (*self._busy, *self._idle):
                process.kill()
        while self._idle:
            _stop(self._idle.pop())


class LocalExecutor(Executor):
    def __init__(self, count: int, timeout: float | None) -> None:
        super().__init__(count)
        self._pool = ProcessPool(timeout, min(count, 2))  # two start while scenarios load
        self._threads = ThreadPoolExecutor(count)

    def submit(self, job: Job) -> Future[Outcome]:
        return self._threads.submit(self._pool.run, job)

    def close(self) -> None:
        self._pool.close()
        self._threads.shutdown(cancel_futures=True)


def _start() -> Process:
    command = [sys.executable, "-P", "-m", "testbed.experiments.execution.worker_main"]
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, env=child_environment(), start_new_session=True
    )


def _exchange(process: Process, job: Job) -> bytes:
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        process.stdin.write(msgspec.json.encode(job) + b"\n")
        process.stdin.flush()
        return process.stdout.readline()
    except OSError:
        return b""


def _stop(process: Process) -> int:
    with suppress(subprocess.TimeoutExpired):
        process.wait(1)  # a process that is already exiting keeps its own status
    process.kill()
    with suppress(OSError), process:
        pass
    return process.wait()
