"""One direction of one phone's link."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from heapq import heappush
from math import floor
from struct import Struct

from msgspec.structs import replace

from nodes.clock import MESSAGE, NEVER, Call, Clock
from nodes.network.conditions import Chain, Changes, Conditions
from nodes.network.counters import Counters, MessageRecord
from nodes.network.link_trace import LinkTrace, TracedRate
from nodes.network.radio import Radio
from nodes.streams import BLOCK_BYTES, DRAW_RANGE, block
from protocols.api import PLATFORM, SECOND

Deliver = Callable[[int, bytes], None]
"""Hands a node a message: the sender and the payload."""

# Each message has six draws, and each use its own. So changing the loss rate leaves every jitter as
# it was. The last four are seldom needed, and only then read.
_ROW_BYTES = 24
_loss_and_jitter = Struct("<2I").unpack_from
_duplicate_and_reorder = Struct("<8x2I").unpack_from
_step_and_burst = Struct("<16x2I").unpack_from


class Cell:
    """What a tower adds to its phones' links: its route's delay, and the time that a byte takes
    at one phone's share of its capacity.
    """

    delay = 0
    byte_time = 0.0


class Inbox:
    """The far end of links. A paused node keeps up to `room` messages; a crashed one, none."""

    __slots__ = ("deliver", "drop_reason", "room", "unread")

    def __init__(self, deliver: Deliver, room: int) -> None:
        self.deliver = deliver
        self.room = room
        self.drop_reason: str | None = None
        """Why a message that cannot be kept is dropped."""
        self.unread: list[tuple[Link, int, bytes]] = []

    def set_state(self, *, down: bool, held: bool) -> None:
        self.drop_reason = "node_down" if down else "buffer" if held else None
        if self.drop_reason != "buffer":
            for link, sent_at, payload in self.unread:
                link.retry(sent_at, payload)
            self.unread.clear()


class LinkParameters:
    """`Conditions`, precomputed for `send`. Links share one, to spare the CPU's cache."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.byte_time = 8 * SECOND / conditions.mean_rate if conditions.mean_rate else 0.0
        self.least_delay = conditions.delay - conditions.jitter
        self.spread = 2 * conditions.jitter / DRAW_RANGE
        loss, self.chain = conditions.losses()
        self.loss = round(loss * DRAW_RANGE)
        self.duplicate = round(conditions.duplicate * DRAW_RANGE)
        self.reorder = round(conditions.reorder * DRAW_RANGE)
        self.has_disorder = bool(self.duplicate or self.reorder)


_parameters = lru_cache(maxsize=64)(LinkParameters)


class Link:
    """A message waits in the buffer, is sent, may be lost, and then travels for the delay.

    The conditions when it is sent decide its outcome, except that it must also be able to arrive.
    """

    __slots__ = (
        "_base", "_blocks", "_byte_energy", "_cell", "_cell_idle_at", "_clock", "_counters",
        "_draws", "_idle_at", "_in_burst", "_inbox", "_last_arrival", "_log", "_offline",
        "_parameters", "_radio", "_rank", "_receiver", "_row", "_seed", "_sender", "_trace",
        "blocked",
    )  # fmt: skip

    def __init__(
        self,
        clock: Clock,
        seed: int,
        ends: tuple[int, int],
        conditions: Conditions,
        radio: Radio,
        inbox: "Inbox",
        counters: Counters,
        log: list[MessageRecord] | None,
    ) -> None:
        self._clock = clock
        self._sender, self._receiver = ends
        self._rank = MESSAGE + self._sender
        up = self._receiver == PLATFORM
        self._seed = seed
        self._draws, self._row, self._blocks = b"", BLOCK_BYTES - _ROW_BYTES, 0
        self._radio = radio
        self._byte_energy = radio.byte_energy(up=up)
        self._inbox = inbox
        self._counters = counters
        self._log = log
        self._in_burst = False
        self._cell: Cell | None = None
        self._cell_idle_at = 0
        self._offline: str | None = None
        self._base = conditions
        self._configure(conditions, backlog=0)

    def set_overrides(self, changes: Sequence[Changes]) -> None:
        """Override the link's own conditions with these, in order, in place of any before."""
        conditions = self._base
        for change in changes:
            conditions = replace(conditions, **change)
        if conditions != self._parameters.conditions:
            self._configure(conditions, self._backlog(self._clock.now))

    def attach(self, cell: Cell | None, offline: str | None) -> None:
        """`offline` is why nothing gets through, if so."""
        if cell is not self._cell:
            self._cell, self._cell_idle_at = cell, 0
        self._offline = offline
        self.blocked = "partition" if self._parameters.conditions.cut else offline

    def _configure(self, conditions: Conditions, backlog: float) -> None:
        self._parameters = _parameters(conditions)
        rate, now = conditions.rate, self._clock.now
        self._trace: TracedRate | None = None
        self._idle_at = now + int(backlog * self._parameters.byte_time)
        if isinstance(rate, LinkTrace):  # which keeps its own account, so it never counts as idle
            self._trace, self._idle_at = TracedRate(rate, conditions.buffer, now, backlog), NEVER
        self._last_arrival = 0  # a link that recovers does not wait for its stragglers
        self.attach(self._cell, self._offline)

    @property
    def least_delay(self) -> int:
        """No message sent under the present conditions arrives sooner."""
        return max(self._parameters.least_delay, 1)

    def send(self, now: int, payload: bytes) -> int | None:
        """Returns when the message will arrive, or None if it has been dropped."""
        size = len(payload)
        counters, parameters, cell = self._counters, self._parameters, self._cell
        counters.sent += 1
        counters.bytes_sent += size
        self._row = row = self._row + _ROW_BYTES
        if row == BLOCK_BYTES:
            self._draw_more()
            self._row = row = 0
        loss, jitter = _loss_and_jitter(self._draws, row)

        if self._idle_at <= now and cell is None:
            sending = floor(parameters.byte_time * size)
            self._idle_at = departure = now + sending
        elif (queued := self._enqueue(now, size)) is not None:
            departure, sending = queued, queued - now
        else:
            self._drop("buffer", now, now, size)
            return None
        if self._sender:
            self._radio.use(now, sending, size * self._byte_energy)
        if self.blocked:
            self._drop(self.blocked, now, now, size)
            return None
        if (parameters.chain and self._lost_in_burst(parameters.chain)) or loss < parameters.loss:
            self._drop("loss", now, now, size)
            return None

        delay = parameters.least_delay + floor(parameters.spread * jitter)
        arrival = departure + (delay if delay > 0 else 1)
        if cell is not None:
            arrival += cell.delay
        if arrival < self._last_arrival:
            arrival = self._last_arrival  # jitter alone never reorders
        counters.in_flight += 1
        if parameters.has_disorder:
            return self._schedule_with_disorder(arrival, now, payload)
        self._last_arrival, clock = arrival, self._clock
        number = next(clock.numbers)
        heappush(clock.heap, (arrival, self._rank, number, _arrive, self, now, payload))
        return arrival

    def _schedule_with_disorder(self, arrival: int, now: int, payload: bytes) -> int:
        duplicate, reorder = _duplicate_and_reorder(self._draws, self._row)
        if reorder < self._parameters.reorder:
            arrival += self._parameters.conditions.reorder_delay
        else:
            self._last_arrival = arrival
        self._schedule_arrival(arrival, now, payload)
        if duplicate < self._parameters.duplicate:
            self._counters.duplicated += 1
            self._counters.in_flight += 1
            self._schedule_arrival(arrival, now, payload)
        return arrival

    def _schedule_arrival(self, arrival: int, sent_at: int, payload: bytes) -> None:
        number = next(self._clock.numbers)
        heappush(self._clock.heap, (arrival, self._rank, number, _arrive, self, sent_at, payload))

    def _enqueue(self, now: int, size: int) -> int | None:
        """When the last byte leaves, or None if there is no room. An idle link takes any size."""
        parameters = self._parameters
        if self._trace is not None:
            departure = self._trace.admit(now, size)
        elif self._idle_at > now and self._backlog(now) + size > parameters.conditions.buffer:
            departure = None
        else:
            self._idle_at = departure = max(self._idle_at, now) + floor(parameters.byte_time * size)
        if departure is None or self._cell is None or not self._cell.byte_time:
            return departure
        return self._share_tower(self._cell, departure, size)

    def _backlog(self, now: int) -> float:
        if self._trace is not None:
            return self._trace.backlog(now)
        return (self._idle_at - now) / self._parameters.byte_time if self._idle_at > now else 0

    def _share_tower(self, cell: Cell, ready: int, size: int) -> int | None:
        """A second queue, drained at the phone's share of the tower."""
        waiting = (self._cell_idle_at - ready) / cell.byte_time
        if waiting > 0 and waiting + size > self._parameters.conditions.buffer:
            return None
        self._cell_idle_at = max(self._cell_idle_at, ready) + int(size * cell.byte_time)
        return self._cell_idle_at

    def _draw_more(self) -> None:
        purpose = "uplink" if self._sender else "downlink"
        self._draws = block(self._seed, self._sender or self._receiver, purpose, self._blocks)
        self._blocks += 1

    def _lost_in_burst(self, chain: Chain) -> bool:
        step, draw = _step_and_burst(self._draws, self._row)
        if step < (chain.r if self._in_burst else chain.p) * DRAW_RANGE:
            self._in_burst = not self._in_burst
        return bool(draw < (chain.bad if self._in_burst else chain.good) * DRAW_RANGE)

    def _hold_or_drop(self, reason: str, sent_at: int, payload: bytes) -> None:
        """What a paused node has yet to read counts as in flight."""
        inbox = self._inbox
        if reason == "buffer" and len(inbox.unread) < inbox.room:
            inbox.unread.append((self, sent_at, payload))
        else:
            self._counters.in_flight -= 1
            self._drop(reason, self._clock.now, sent_at, len(payload))

    def retry(self, sent_at: int, payload: bytes) -> None:
        self._schedule_arrival(self._clock.now, sent_at, payload)

    def _drop(self, reason: str, now: int, sent_at: int, size: int) -> None:
        self._counters.dropped[reason] += 1
        self._record(reason, now, sent_at, size)

    def _record(self, outcome: str, now: int, sent_at: int, size: int) -> None:
        if self._log is not None:
            self._log.append(
                MessageRecord(now, sent_at, self._sender, self._receiver, size, outcome)
            )


def _arrive(call: Call) -> None:
    now, _, _, _, link, sent_at, payload = call
    inbox, sender = link._inbox, link._sender
    if link.blocked or inbox.drop_reason:
        link._hold_or_drop(link.blocked or inbox.drop_reason, sent_at, payload)
        return
    size, counters = len(payload), link._counters
    counters.in_flight -= 1
    counters.delivered += 1
    counters.bytes_delivered += size
    counters.latency += now - sent_at
    if not sender:
        link._radio.use(now, floor(link._parameters.byte_time * size), size * link._byte_energy)
    if link._log is not None:
        link._record("delivered", now, sent_at, size)
    deliver = inbox.deliver  # a call straight from a slot would be looked up as a method
    deliver(sender, payload)
