"""`procs`: processes in lockstep virtual time, with the same results as one process.

No message takes less than the *lookahead*. So nothing sent in a window that long arrives within
it, and every process can work through a whole window at once, in parallel.

If the platform only answers, a phone with nothing in flight will hear nothing until it next sends.
Its process then *runs ahead* to that moment, and what it reports is held until its time comes.
"""

from typing import Any

from nodes.clock import START, TIMER, RankedTimeout
from nodes.failure import Failure
from nodes.host import Observation
from nodes.network.link import deliveries_before
from protocols.api import PLATFORM, Protocol
from testbed.runtimes.base import RunContext
from testbed.runtimes.coordinator.handle import WorkerHandle
from testbed.runtimes.distributed import Distributed
from testbed.runtimes.transport import frames

_MAX_SLOTS_AHEAD = 16


class Lockstep(Distributed):
    def start(self, protocol: Protocol[Any, Any], context: RunContext) -> None:
        super().start(protocol, context)
        self._lookahead = self.network.lookahead()
        self._changed_at = 0
        self._only_answers = protocol.platform_role.only_answers
        # When the last message so far from each worker's phones arrives, and the last to them.
        self._last_up = dict.fromkeys(self.pool.workers, -1)
        self._last_down = self._last_up.copy()

    def advance(self, until: int) -> list[Observation]:
        workers = self.pool.workers
        while (start := min(self.clock.next_due(), *[worker.due for worker in workers])) < until:
            # A window's deliveries are worked out in advance, so no fault may fall within it.
            if start in (0, self.clock.next_change()):
                self.clock.run(RankedTimeout(self.clock, start, START))
                self._lookahead, self._changed_at = self.network.lookahead(), start
            self._run_window(start, min(start + self._lookahead, self.clock.next_change(), until))
        return self.observed_before(until)

    def _run_window(self, start: int, end: int) -> None:
        """The nodes go first. The network then follows with their sends, exactly as in `sim`."""
        for message in deliveries_before(self.clock, end):
            self.hosts[message[2]].queue_message(message)
        received = {message[:2] for message in self.hosts[PLATFORM].inbox}
        due = self.workers_due(end)
        for worker in due:
            self.pool.send_step(worker, end, self._horizon(worker, start, end))
        for _worker in due:
            while (reply := self.pool.next_reply()) is None:
                pass
            self.observations += reply[1].observations
            for message in reply[1].sends:
                time, sender, receiver, _ = message
                if sender == PLATFORM and self._only_answers and (time, receiver) not in received:
                    raise Failure(
                        f"the platform sent to phone {receiver} other than in answer to its "
                        "message, but its role has only_answers set"
                    )
                self.clock.call_at(time, TIMER, self._send, message)
                worker = self.hosts[sender]
                self._last_up[worker] = max(self._last_up[worker], time)
        self.clock.run_to(end)

    def _horizon(self, worker: WorkerHandle, start: int, end: int) -> int:
        """The time to which `worker` may run ahead. A remote worker never does."""
        if not (self._only_answers and worker.process) or PLATFORM in worker.nodes:
            return 0
        if self._last_up[worker] >= start or self._last_down[worker] >= end:
            return 0
        if start <= self._changed_at:  # a platform that resumes now may answer an old message
            return 0
        return min(end + _MAX_SLOTS_AHEAD * self.spec.slot, self.end, self.clock.next_change())

    def _send(self, message: frames.Message) -> None:
        time, sender, receiver, payload = message
        arrival = self.network.link(sender, receiver).send(time, payload)
        if arrival is not None:
            last = self._last_up if receiver == PLATFORM else self._last_down
            worker = self.hosts[sender or receiver]
            last[worker] = max(last[worker], arrival)
