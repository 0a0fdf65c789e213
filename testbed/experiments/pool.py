"""Processes that do jobs. A run that crashes or hangs takes only its own process with it."""

import subprocess
import sys
import threading
from contextlib import suppress

import msgspec

from testbed.experiments.jobs import Job, Outcome
from testbed.runtimes.coordinator.launcher import child_environment, describe_exit

Process = subprocess.Popen[bytes]


class Pool:
    """Any number of threads may call `run`. Each call has a process to itself."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._lock = threading.Lock()
        self._idle: list[Process] = []
        self._busy: set[Process] = set()
        self._closed = False

    def warm_up(self, count: int) -> None:
        self._idle += [_start() for _ in range(count)]

    def run(self, job: Job) -> Outcome:
        with self._lock:
            if self._closed:
                return Outcome("the run was cancelled")
            process = self._idle.pop() if self._idle else _start()
            self._busy.add(process)
        alarm = threading.Timer(self._timeout or 0, process.kill)
        if self._timeout:
            alarm.start()
        reply = _ask(process, job)
        overran = bool(self._timeout) and not alarm.is_alive()
        alarm.cancel()
        with self._lock:
            self._busy.remove(process)
            if reply.endswith(b"\n") and not (overran or self._closed):
                self._idle.append(process)
                return msgspec.json.decode(reply, type=Outcome)
        status = _end(process)
        if overran:
            return Outcome(f"the run took over {self._timeout:g} s; allow longer with --timeout")
        return Outcome(f"the run's process {describe_exit(status)}")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in (*self._busy, *self._idle):
                process.kill()
        while self._idle:
            _end(self._idle.pop())


def _start() -> Process:
    command = [sys.executable, "-P", "-m", "testbed.experiments.child"]
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, env=child_environment(), start_new_session=True
    )


def _ask(process: Process, job: Job) -> bytes:
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        process.stdin.write(msgspec.json.encode(job) + b"\n")
        process.stdin.flush()
        return process.stdout.readline()
    except OSError:
        return b""


def _end(process: Process) -> int:
    with suppress(subprocess.TimeoutExpired):
        process.wait(1)  # one that is dying should be left its own status
    process.kill()
    with suppress(OSError), process:
        pass
    return process.wait()
