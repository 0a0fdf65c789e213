"""One direction of one phone's link."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from msgspec.structs import replace
from simpy import Event

from nodes.capacity import FixedRate, LinkTrace, TracedRate
from nodes.clock import MESSAGE, Clock
from nodes.conditions import Chain, Changes, Conditions
from nodes.radio import Radio
from nodes.streams import DRAW_RANGE, draws
from nodes.traffic import Fate, Tally
from protocols.api import PLATFORM, SECOND

Deliver = Callable[[int, bytes], None]
"""Hands a node a message: the sender and the payload."""


class Cell:
    """What a tower adds to its phones' links: its route's delay, and the time that a byte takes
    at one phone's share of its capacity.
    """

    delay = 0
    byte_time = 0.0


class Inbox:
    """The far end of links. A paused node keeps up to `room` messages; a crashed one, none."""

    __slots__ = ("deliver", "room", "shut", "unread")

    def __init__(self, deliver: Deliver, room: int) -> None:
        self.deliver = deliver
        self.room = room
        self.shut: str | None = None
        """Why a message that cannot be kept is dropped."""
        self.unread: list[_Packet] = []

    def set_state(self, *, down: bool, held: bool) -> None:
        self.shut = "node_down" if down else "buffer" if held else None
        if self.shut != "buffer":
            for packet in self.unread:
                packet.link.retry(packet)
            self.unread.clear()


class _Odds:
    """Conditions in the form that a message needs. Links share one, to spare the CPU's cache."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.byte_time = 8 * SECOND / conditions.mean_rate if conditions.mean_rate else 0.0
        self.least_delay = conditions.delay - conditions.jitter
        self.spread = 2 * conditions.jitter / DRAW_RANGE
        loss, self.chain = conditions.losses()
        self.loss = round(loss * DRAW_RANGE)
        self.duplicate = round(conditions.duplicate * DRAW_RANGE)
        self.reorder = round(conditions.reorder * DRAW_RANGE)


_odds = lru_cache(maxsize=64)(_Odds)


class Link:
    """A message waits in the buffer, is sent, may be lost, and then travels for the delay.

    The conditions when it is sent settle its fate, except that it must also be able to arrive.
    """

    __slots__ = (
        "_base", "_byte_energy", "_cell", "_cell_idle_at", "_clock", "_draws", "_in_burst",
        "_inbox", "_last_arrival", "_log", "_odds", "_offline", "_queue", "_radio", "_receiver",
        "_sender", "_tally", "blocked",
    )  # fmt: skip

    def __init__(
        self,
        clock: Clock,
        seed: int,
        ends: tuple[int, int],
        conditions: Conditions,
        radio: Radio,
        inbox: "Inbox",
        tally: Tally,
        log: list[Fate] | None,
    ) -> None:
        self._clock = clock
        self._sender, self._receiver = ends
        up = self._receiver == PLATFORM
        self._draws = draws(seed, max(ends), "uplink" if up else "downlink", columns=6)
        self._radio = radio
        self._byte_energy = radio.byte_energy(up=up)
        self._inbox = inbox
        self._tally = tally
        self._log = log
        self._in_burst = False
        self._cell: Cell | None = None
        self._cell_idle_at = 0
        self._offline: str | None = None
        self._base = conditions
        self._configure(conditions, backlog=0)

    def lay_over(self, changes: Sequence[Changes]) -> None:
        """Put these, in order, over the link's own conditions, in place of any before."""
        conditions = self._base
        for change in changes:
            conditions = replace(conditions, **change)
        if conditions != self._odds.conditions:
            self._configure(conditions, self._queue.backlog(self._clock.now))

    def attach(self, cell: Cell | None, offline: str | None) -> None:
        """`offline` is why nothing gets through, if so."""
        if cell is not self._cell:
            self._cell, self._cell_idle_at = cell, 0
        self._offline = offline
        self.blocked = "partition" if self._odds.conditions.cut else offline

    def _configure(self, conditions: Conditions, backlog: float) -> None:
        self._odds = _odds(conditions)
        rate, now = conditions.rate, self._clock.now
        self._queue: FixedRate | TracedRate = (
            TracedRate(rate, conditions.buffer, now, backlog)
            if isinstance(rate, LinkTrace)
            else FixedRate(rate, conditions.buffer, now, backlog)
        )
        self._last_arrival = 0  # a link that recovers does not wait for its stragglers
        self.attach(self._cell, self._offline)

    @property
    def least_delay(self) -> int:
        """No message sent under the present conditions arrives sooner."""
        return max(self._odds.least_delay, 1)

    def send(self, now: int, payload: bytes) -> int | None:
        """Returns when the message will arrive, or None if it has been dropped."""
        size = len(payload)
        tally, odds, cell = self._tally, self._odds, self._cell
        tally.sent += 1
        tally.bytes_sent += size
        loss, jitter, duplicate, reorder, step, burst = next(self._draws)

        departure = self._queue.admit(now, size)
        if cell is not None and cell.byte_time and departure is not None:
            departure = self._share_tower(cell, departure, size)
        if departure is None:
            self._drop("buffer", now, now, size)
            return None
        if self._receiver == PLATFORM:
            self._radio.use(now, departure, size * self._byte_energy)
        if self.blocked:
            self._drop(self.blocked, now, now, size)
            return None
        if (odds.chain and self._lost_in_burst(odds.chain, step, burst)) or loss < odds.loss:
            self._drop("loss", now, now, size)
            return None

        delay = odds.least_delay + int(jitter * odds.spread)
        arrival = departure + (delay if delay > 0 else 1)
        if cell is not None:
            arrival += cell.delay
        if arrival < self._last_arrival:
            arrival = self._last_arrival  # jitter alone never reorders
        if reorder < odds.reorder:
            arrival += odds.conditions.reorder_delay
        else:
            self._last_arrival = arrival

        clock = self._clock
        rank, wait = MESSAGE + self._sender, arrival - clock.now
        tally.in_flight += 1
        clock.schedule(_Packet(self, now, payload), rank, wait)
        if duplicate < odds.duplicate:
            tally.duplicated += 1
            tally.in_flight += 1
            clock.schedule(_Packet(self, now, payload), rank, wait)
        return arrival

    def _share_tower(self, cell: Cell, ready: int, size: int) -> int | None:
        """A second queue, drained at the phone's share of the tower."""
        waiting = (self._cell_idle_at - ready) / cell.byte_time
        if waiting > 0 and waiting + size > self._odds.conditions.buffer:
            return None
        self._cell_idle_at = max(self._cell_idle_at, ready) + int(size * cell.byte_time)
        return self._cell_idle_at

    def _lost_in_burst(self, chain: Chain, step: int, draw: int) -> bool:
        if step < (chain.r if self._in_burst else chain.p) * DRAW_RANGE:
            self._in_burst = not self._in_burst
        return draw < (chain.bad if self._in_burst else chain.good) * DRAW_RANGE

    @staticmethod
    def _arrive(packet: "_Packet") -> None:
        link = packet.link
        now, size, tally = link._clock.now, len(packet.payload), link._tally
        inbox = link._inbox
        if reason := link.blocked or inbox.shut:
            return link._hold_or_drop(packet, reason)
        tally.in_flight -= 1
        tally.delivered += 1
        tally.bytes_delivered += size
        tally.latency += now - packet.sent_at
        if link._sender == PLATFORM:
            link._radio.use(now, now + int(size * link._odds.byte_time), size * link._byte_energy)
        if link._log is not None:
            link._record("delivered", now, packet.sent_at, size)
        return inbox.deliver(link._sender, packet.payload)

    def _hold_or_drop(self, packet: "_Packet", reason: str) -> None:
        """What a paused node has yet to read counts as in flight."""
        inbox = self._inbox
        if reason == "buffer" and len(inbox.unread) < inbox.room:
            inbox.unread.append(packet)
        else:
            self._tally.in_flight -= 1
            self._drop(reason, self._clock.now, packet.sent_at, len(packet.payload))

    def retry(self, packet: "_Packet") -> None:
        self._clock.schedule(
            _Packet(self, packet.sent_at, packet.payload), MESSAGE + self._sender, 0
        )

    def _drop(self, reason: str, now: int, sent_at: int, size: int) -> None:
        self._tally.dropped[reason] += 1
        self._record(reason, now, sent_at, size)

    def _record(self, outcome: str, now: int, sent_at: int, size: int) -> None:
        if self._log is not None:
            self._log.append(Fate(now, sent_at, self._sender, self._receiver, size, outcome))


class _Packet(Event):
    """A message in flight: a bare timeout, which costs a callback and not a process."""

    _ok = True
    _value = None

    def __init__(self, link: Link, sent_at: int, payload: bytes) -> None:
        self.callbacks = _ON_ARRIVAL
        self.link = link
        self.sent_at = sent_at
        self.payload = payload


_ON_ARRIVAL: list[Callable[[Any], None]] = [Link._arrive]
