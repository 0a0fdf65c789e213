"""The processes of a run: admitting them, talking to them, and noticing when one is lost."""

import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import zmq
from msgspec.structs import replace

from nodes.failure import Failure
from protocols.api import Protocol
from testbed.addresses import name_nodes, write_nodes
from testbed.runtimes.base import Interrupted, RunContext
from testbed.runtimes.coordinator.handle import WorkerHandle
from testbed.runtimes.coordinator.launcher import Child, end_all
from testbed.runtimes.deployment import Deployment
from testbed.runtimes.transport import frames
from testbed.runtimes.transport.router import LONGEST_WAIT, RouterSocket
from testbed.runtimes.transport.sockets import SILENT_SECONDS

_REFUSALS_TOLD = 20  # the rest are only counted, so that a flood cannot fill the disk


class WorkerPool:
    def __init__(
        self,
        router: RouterSocket,
        deployment: Deployment,
        protocol: Protocol[Any, Any],
        welcome: frames.Welcome,
        context: RunContext,
    ) -> None:
        self.members: list[WorkerHandle] = []
        self.refused: Counter[str] = Counter()
        self.steps = 0
        self._router = router
        self._deployment = deployment
        self._protocol = protocol
        self._welcome = welcome
        self._context = context
        self._by_peer: dict[bytes, WorkerHandle] = {}
        self._vacant = set(deployment.remote)
        self._assembled = self._stopping = False
        self._next_round = 0.0

    def assemble(self, protocol_name: str, logs: Path) -> None:
        """Start the run's own processes, and wait until every node has a host that is ready."""
        deployment, notify = self._deployment, self._context.notify
        self._new_child = partial(
            Child, address=self._router.private, protocol=protocol_name, logs=logs
        )
        for nodes in deployment.local:
            self.members.append(WorkerHandle(nodes, self._start_child(nodes)))
        if self._vacant:
            address = self._router.public
            keys = " --key ... --run-key ..." if deployment.key else ""
            plugin = " --protocol ..." if self._welcome.source_digest else ""
            text = (
                f"waiting up to {deployment.wait:g} s for {name_nodes(self._vacant)}: "
                f"testbed node --connect {address}{keys}{plugin}"
            )
            nodes_text = write_nodes(self._vacant)
            notify({"event": "waiting", "nodes": nodes_text, "address": address, "text": text})
        deadline = time.monotonic() + deployment.wait
        while self._vacant or not all(member.ready for member in self.members):
            if time.monotonic() > deadline:
                absent = self._vacant.union(*(m.nodes for m in self.members if not m.ready))
                raise Failure(
                    f"{name_nodes(absent)} did not join within {deployment.wait:g} s; "
                    "allow longer with --wait"
                )
            self.next_reply()
        self._assembled = True

    def _start_child(self, nodes: Sequence[int]) -> Child:
        try:
            child = self._new_child(nodes)
        except OSError as error:
            raise Failure(f"cannot start a process for {name_nodes(nodes)}: {error}") from None
        event = {"event": "process_started", "nodes": write_nodes(nodes), "pid": child.pid}
        self._context.notify(event)
        return child

    def replace_process(self, member: WorkerHandle) -> None:
        """SIGKILL it. Its successor starts at once, to be ready when the node should restart."""
        assert member.child is not None
        assert member.peer is not None
        member.child.end(patience=0)
        self.tell("process_killed", member, pid=member.child.pid)
        del self._by_peer[member.peer]
        member.hand_over(self._start_child(sorted(member.nodes)))

    def ask(self, member: WorkerHandle, until: int, horizon: int = 0) -> None:
        """Have it take its messages and run everything before `until`."""
        assert member.peer is not None
        self.steps += 1
        if not self._router.send(member.peer, member.begin_step(until, horizon)):
            self._lose_contact(member)

    def next_reply(self, seconds: float = LONGEST_WAIT) -> tuple[range, frames.Done] | None:
        """Deal with at most one frame. If that ends a step, return its span and the reply."""
        received = self._router.receive(seconds)
        result = None
        if received is not None:
            peer, frame = received
            try:
                result = self._take(peer, frame)
            except frames.Refusal as refusal:
                self._router.send(peer, refusal.frame, wait=False)
                self._count(refusal.frame)
                if peer in self._by_peer:
                    self._by_peer[peer].last_refusal = refusal.frame.detail
        if time.monotonic() >= self._next_round:
            self._do_rounds()
        return result

    def _take(self, peer: bytes, data: zmq.Frame | None) -> tuple[range, frames.Done] | None:
        if data is None:
            raise frames.Refusal("malformed", "a frame must be a ZeroMQ message of one part")
        member = self._by_peer.get(peer)
        if member is None:
            frames.check_version(data.bytes)
        frame = frames.decode(frames.TO_RUN, data.bytes)
        if member is None:
            if not isinstance(frame, frames.Hello):
                raise frames.Refusal("unexpected", "the first frame must be hello")
            self._admit(peer, frame, trusted=self._router.is_trusted(data))
        elif isinstance(frame, frames.Done):
            step, reply = member.step, member.take(frame, self._protocol)
            return None if step is None or reply is None else (step, reply)
        elif isinstance(frame, frames.Failed):
            self._lose(
                member,
                Failure(frame.error) if member.child else member.lost(f"reported: {frame.error}"),
            )
        elif isinstance(frame, frames.Ready) and not member.ready:
            member.ready = True
            if member.child is None:
                self.tell("joined", member, text=f"{name_nodes(member.nodes)} joined")
        else:
            raise frames.Refusal("unexpected", "this process has joined already")
        return None

    def _admit(self, peer: bytes, hello: frames.Hello, *, trusted: bool) -> None:
        own = (m for m in self.members if m.child and not m.peer and m.child.token == hello.token)
        member = next(own, None)
        if member is None:
            if not trusted:
                raise frames.Refusal("key", "this run needs a key")
            member = WorkerHandle(self._claim(hello.nodes))
            self.members.append(member)
        member.peer = peer
        self._by_peer[peer] = member
        nodes, briefings = sorted(member.nodes), self._context.briefings
        own_briefings = [(node, briefings[node]) for node in nodes if node in briefings]
        try:
            self._router.send(peer, replace(self._welcome, nodes=nodes, briefings=own_briefings))
        except frames.Refusal as error:
            problem = f"starts with too much data for a separate process ({error}); use --mode sim"
            raise member.lost(problem) from None

    def _claim(self, nodes: list[int]) -> list[int]:
        awaited = f"the run waits for {name_nodes(self._vacant) or 'nobody'}"
        for node in nodes:
            if node not in range(len(self._protocol.phones) + 1):
                raise frames.Refusal("name", f"there is no phone {node}; {awaited}")
            if node not in self._vacant:
                raise frames.Refusal("name", f"{name_nodes([node])} is already taken; {awaited}")
        if not self._vacant:
            raise frames.Refusal("name", f"every node is already taken; {awaited}")
        nodes = nodes or list(self._vacant)
        self._vacant.difference_update(nodes)
        return nodes

    def _do_rounds(self) -> None:
        now = time.monotonic()
        # A stop waits one round, so that a slot which is nearly over can end cleanly.
        if self._stopping:
            raise Interrupted
        self._stopping = self._context.should_stop()
        self._count_handshakes()
        # If the run itself was suspended or busy, its members were not the slow ones.
        away = now - self._next_round if now - self._next_round > 1 else 0
        for member in self.members.copy():
            member.asked_at += away
            self._look_at(member, now)
        self._next_round = time.monotonic() + 0.25

    def _look_at(self, member: WorkerHandle, now: float) -> None:
        child, option, timeout = member.child, "--timeout", self._deployment.timeout
        if member.step and member.step.start == 0 and self._deployment.wait > timeout:
            option, timeout = "--wait", self._deployment.wait  # starting can include planning
        if child and child.ending():
            self._lose_contact(member)
        elif child and not member.frozen and child.seconds_stopped() > SILENT_SECONDS:
            raise member.lost(f"has been stopped for {SILENT_SECONDS} s")
        elif self._assembled and not member.ready and now - member.asked_at > self._deployment.wait:
            raise member.lost("did not start; allow longer with --wait")
        elif member.step and now - member.asked_at > timeout:
            if child:
                child.log_stack()
            raise member.lost(f"gave no reply within {timeout:g} s; allow longer with {option}")
        elif (
            member.peer
            and not child
            and now - member.asked_at > 1
            and not self._router.send(member.peer, frames.Ping(), wait=False)
        ):
            self._lose_contact(member)

    def _lose_contact(self, member: WorkerHandle) -> None:
        """Its last frame may say why, so first read all that has come."""
        deadline = time.monotonic() + 1
        while (
            time.monotonic() < deadline
            and self._assembled
            and (received := self._router.receive(0.05))
        ):
            if received[0] == member.peer:
                try:
                    self._take(*received)
                except frames.Refusal as refusal:
                    member.last_refusal = refusal.frame.detail
        how = member.child.ending(patience=0.5) if member.child else None
        silent = f"has disconnected, or has been stopped or out of reach for {SILENT_SECONDS} s"
        self._lose(member, member.lost(how or silent))

    def _lose(self, member: WorkerHandle, error: Failure) -> None:
        """Until the run starts, another process may still come for a remote one's nodes."""
        if self._assembled or member.child:
            raise error
        assert member.peer is not None
        self.members.remove(member)
        del self._by_peer[member.peer]
        self._vacant |= member.nodes
        self.tell("left", member, text=f"{error}; still waiting")

    def tell(self, event: str, member: WorkerHandle, **details: object) -> None:
        self._context.notify({"event": event, "nodes": write_nodes(member.nodes), **details})

    def _count_handshakes(self) -> None:
        for refused in self._router.failed_handshakes():
            self._count(refused)

    def _count(self, refused: frames.Refused) -> None:
        self.refused[refused.reason] += 1
        if self.refused.total() <= _REFUSALS_TOLD:
            text = f"refused a client: {refused.detail}"
            self._context.notify({"event": "refused", "reason": refused.reason, "text": text})

    def dismiss(self, error: str | None) -> None:
        children = [member.child for member in self.members if member.child]
        try:
            for peer in self._by_peer:
                self._router.send(peer, frames.Stop(error), wait=False)
            end_all(children, patience=1 if self._assembled else 0)
        finally:
            end_all(children, patience=0)
        self._count_handshakes()
