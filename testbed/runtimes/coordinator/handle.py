"""The run's record of one process that hosts nodes."""

import time
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from nodes.clock import NEVER
from nodes.codec import MAX_PAYLOAD_BYTES, decoder
from nodes.failure import Failure
from nodes.node import Remains
from protocols.api import PLATFORM, Protocol, Situation
from testbed.addresses import name_nodes
from testbed.runtimes.coordinator.launcher import Child
from testbed.runtimes.transport import frames
from testbed.scenario.serialize import to_builtins


class WorkerHandle:
    def __init__(self, nodes: Sequence[int], child: Child | None = None) -> None:
        self.nodes = frozenset(nodes)
        self.child = child
        self.peer: bytes | None = None
        self.ready = False
        self.due = 0
        """When it next has work: the time that it asked to be woken, or a message's."""
        self.inbox: list[frames.Message] = []
        self.step: range | None = None
        """The span of emulated time that it is working on."""
        self.asked_at = 0.0
        self.last_refusal: str | None = None
        self._reply: frames.Done | None = None
        self.news: list[tuple[int, int, object]] = []
        self._positions: list[tuple[int, list[list[float]]]] = []
        self._last_positions: list[list[float]] | None = None
        # For a member with one node, in real time: see hands.py.
        self.frozen = False
        self.remains: Remains | None = None
        self.killed_in_life = -1
        self._resume: tuple[int, Remains] | None = None
        self._reached = 0

    @property
    def is_idle(self) -> bool:
        return self.step is None and self.ready and not self.frozen

    def owes(self, until: int) -> bool:
        """Whether it may yet report something from before `until`."""
        return not self.frozen and (self.step.start if self.step else self.due) < until

    def post(self, message: frames.Message) -> None:
        self.inbox.append(message)
        if message[0] < self.due:
            self.due = message[0]

    def tell(self, now: int, node: int, situation: Situation[Any, Any]) -> None:
        self.news.append((now, node, to_builtins(situation)))
        self.due = min(self.due, now)

    def place(self, now: int, positions: list[list[float]]) -> None:
        if self.frozen or self._resume:  # it is out of action, and will need only the last
            self._positions.clear()
        else:
            self.due = min(self.due, now)
        self._positions.append((now, positions))
        self._last_positions = positions

    def hand_over(self, child: Child) -> None:
        """To a new process, which is left alone until there is news for it."""
        assert self.remains is not None
        self.child, self.peer, self.ready, self.asked_at = child, None, False, time.monotonic()
        self._resume, self.killed_in_life = (self._reached, self.remains), self.remains[1]
        if self._last_positions is not None and not self._positions:
            self._positions = [(self._reached, self._last_positions)]
        self.due = NEVER

    def begin_step(self, until: int, horizon: int) -> frames.Step:
        frame = frames.Step(
            until, self.inbox, False, self.news, self._positions, horizon, self._resume
        )
        self.news, self._positions, self._resume, self._reached = [], [], None, until
        self.step, self.due, self.inbox = range(self.due, until), NEVER, []
        self.asked_at, self.last_refusal = time.monotonic(), None
        return frame

    def take(self, part: frames.Done, protocol: Protocol[Any, Any]) -> frames.Done | None:
        """The whole reply, once its last part is in."""
        if self.step is None:
            raise frames.Refusal("unexpected", "found done, but no step is open")
        if self.child is None:
            self._check(part, self.step, protocol)
        if self._reply is not None:
            self._reply.sends += part.sends
            self._reply.observations += part.observations
        reply = self._reply or part
        self._reply = reply if part.more else None
        if part.more:
            return None
        if part.wake is not None and part.wake < self.due:
            self.due = part.wake
        self.step, self.remains = None, part.remains
        reply.sends.sort(key=itemgetter(0))
        return reply

    def _check(self, done: frames.Done, step: range, protocol: Protocol[Any, Any]) -> None:
        """Another implementation's mistake should be blamed on it, not on the node that it hits."""
        if done.wake is not None and done.wake < step.stop:
            raise frames.Refusal("invalid", f"wake is {done.wake}, before until, {step.stop}")
        payloads = [(*item, protocol.judge.receives) for item in done.observations]
        for at, sender, receiver, payload in done.sends:
            if not (receiver in protocol.phones if sender == PLATFORM else receiver == PLATFORM):
                raise frames.Refusal(
                    "invalid", f"there is no link from node {sender} to {receiver}"
                )
            role = protocol.phone_role if sender == PLATFORM else protocol.platform_role
            payloads.append((at, sender, payload, role.receives))
        for at, node, payload, kind in payloads:
            if node not in self.nodes:
                raise frames.Refusal("invalid", f"node {node} is not hosted by this process")
            if at not in step:
                raise frames.Refusal("invalid", f"time {at} is outside [{step.start}, {step.stop})")
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise frames.Refusal("oversized", f"a payload is over {MAX_PAYLOAD_BYTES:,} bytes")
            try:
                decoder(kind)(payload)
            except frames.UNREADABLE as error:
                raise frames.Refusal(
                    "invalid", f"a payload is not the protocol's: {error}"
                ) from None

    def lost(self, how: str) -> Failure:
        """The error with which its loss ends the run."""
        pid = f" (pid {self.child.pid})" if self.child else ""
        text = f"the process of {name_nodes(self.nodes)}{pid} {how}"
        if self.last_refusal:
            text += f"\nIts last frame was refused: {self.last_refusal}"
        if self.child and (words := self.child.last_words()):
            text += f"\nThe end of its log, {self.child.log.name}:\n{words}"
        return Failure(text)
