"""In real time, a fault on a node that has a process to itself is done to that process."""

from typing import Any

from protocols.api import Situation
from testbed.runtimes.coordinator.handle import WorkerHandle
from testbed.runtimes.coordinator.pool import WorkerPool


def lay_hands_on(pool: WorkerPool, member: WorkerHandle, situation: Situation[Any, Any]) -> bool:
    """Bring the process into line with its node's situation. False if that must wait.

    The node is first told in a step like any other, so that it stops at the right emulated time
    and its durable state is in the run's keeping.
    """
    child = member.child
    if child is None or len(member.nodes) > 1:
        return True
    if member.frozen and member.news:
        child.thaw()
        member.frozen, member.due = False, member.news[0][0]
        pool.tell("process_continued", member, pid=child.pid)
    if member.news or member.step is not None:
        return False
    if situation.crashed:
        if member.remains is not None and member.remains[1] != member.killed_in_life:
            pool.replace_process(member)
    elif situation.paused and not member.frozen:
        child.freeze()
        member.frozen = True
        pool.tell("process_stopped", member, pid=child.pid)
    return True
