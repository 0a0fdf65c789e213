"""The processes that a run starts for itself."""

import json
import os
import resource
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from testbed.addresses import write_nodes
from testbed.errors import InputError
from testbed.runtimes.spawning import child_environment, describe_exit


def reserve_descriptors(processes: int) -> None:
    needed = 2 * processes + 64  # a pipe and a connection each
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < needed:
        raise InputError(
            f"{processes} processes need {needed} open files, and the limit is {hard}; "
            "lower --workers, or raise `ulimit -n`"
        )
    if 0 <= soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


class Child:
    """It has its own session, so Ctrl-C reaches only the run; and it ends when the run does."""

    def __init__(self, nodes: Sequence[int], address: str, protocol: str, logs: Path) -> None:
        self.token = secrets.token_hex(16)
        label = write_nodes(nodes) if len(nodes) == 1 else f"{write_nodes(nodes[:1])}-{nodes[-1]}"
        label = label if label.startswith("platform") else f"phone-{label}"
        self.log = logs / f"{label}.log"
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", "testbed.runtimes.worker.worker_main", label],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env=child_environment(),
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._seen_running = time.monotonic()
        assert self._process.stdin is not None
        self._lifeline = self._process.stdin
        orders = {"address": address, "token": self.token, "protocol": protocol}
        with suppress(BrokenPipeError):  # it has died already, which `ending` will tell
            self._lifeline.write(json.dumps(orders).encode() + b"\n")

    def ending(self, patience: float = 0) -> str | None:
        """How it ended, or None while it runs."""
        try:
            return describe_exit(self._process.wait(patience))
        except subprocess.TimeoutExpired:
            return None

    def freeze(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)
        self._seen_running = time.monotonic()

    def seconds_stopped(self) -> float:
        """As far as calls to this have seen. Always 0 where the system will not say."""
        now, flags = time.monotonic(), os.WSTOPPED | os.WNOHANG | os.WNOWAIT
        with suppress(ChildProcessError):
            if hasattr(os, "waitid") and os.waitid(os.P_PID, self.pid, flags):
                return now - self._seen_running
        self._seen_running = now
        return 0

    def log_stack(self) -> None:
        """Have it write where it is stuck."""
        self._process.send_signal(signal.SIGUSR1)
        self.ending(patience=0.3)

    def last_words(self) -> str:
        try:
            with self.log.open("rb") as log:
                log.seek(max(self.log.stat().st_size - 4000, 0))
                lines = log.read().decode(errors="replace").strip().splitlines()
        except OSError:
            lines = []
        return "\n".join(f"  {line}" for line in lines[-20:])

    def end(self, patience: float) -> None:
        if self.ending(patience) is None:
            self._process.kill()
            self._process.wait()
        self._lifeline.close()


def end_all(children: Iterable[Child], patience: float) -> None:
    deadline = time.monotonic() + patience
    for child in children:
        child.end(max(deadline - time.monotonic(), 0))
