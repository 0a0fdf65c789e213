"""In `realtime`, a crash kills a node's own process with SIGKILL, and a pause sends it SIGSTOP."""

from typing import Any

from protocols.api import Situation
from testbed.runtimes.coordinator.handle import WorkerHandle
from testbed.runtimes.coordinator.pool import WorkerPool


def apply_to_process(
    pool: WorkerPool, worker: WorkerHandle, situation: Situation[Any, Any]
) -> bool:
    """Kill, suspend or resume the process to match its node's situation. False if it is too early.

    The node is first told in a step like any other, so that it stops at the right emulated time
    and hands its durable state to the run.
    """
    process = worker.process
    if process is None or len(worker.nodes) > 1:
        return True
    if worker.suspended and worker.changes:
        process.resume()
        worker.suspended, worker.due = False, worker.changes[0][0]
        pool.log_event("process_continued", worker, pid=process.pid)
    if worker.changes or worker.step is not None:
        return False
    if situation.crashed:
        if worker.saved_state is not None and worker.saved_state[1] != worker.killed_at_restart:
            pool.replace_process(worker)
    elif situation.paused and not worker.suspended:
        process.suspend()
        worker.suspended = True
        pool.log_event("process_stopped", worker, pid=process.pid)
    return True
