"""Reliable, ordered delivery between two nodes, piggybacked on whatever either one sends.

Every envelope holds all the entries that the peer has not acknowledged, and a cumulative
acknowledgement of the peer's. So any one envelope that arrives repairs every loss before it, and
duplicates and reordering do no harm.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

from msgspec import Struct

from protocols.api.roles import Context, Timer

Entry = TypeVar("Entry")
Out = TypeVar("Out")
In = TypeVar("In")

BACKOFF_LIMIT = 64  # the longest wait between retries, in timeouts


class Envelope(Struct, Generic[Entry], array_like=True, frozen=True):
    """The only message that a `Channel` sends."""

    ask: int
    """The sequence number of this attempt at an exchange, from 1; or 0 if no answer is wanted."""
    answer: int
    """The `ask` that it answers, or 0."""
    received: int
    """How many of the peer's entries have arrived."""
    first: int
    """The position of `entries[0]` in the sender's log."""
    entries: list[Entry]
    whole: bool
    """Whether a peer that has missed earlier entries can still use these."""


class Log(Struct, Generic[Entry], array_like=True):
    """A channel's state. Keep it in `ctx.durable`, and the channel resumes after a crash."""

    entries: list[Entry] = []
    """The entries that the peer has not acknowledged."""
    first: int = 0
    received: int = 0


class Channel(Generic[Out, In]):
    """One end of a reliable channel. The peer's `on_entry` gets each entry once, and in order.

    `timeout` is the shortest wait for an answer, in nanoseconds. The wait follows the measured
    round trip, and doubles with each retry, up to `longest_wait`; by default 64 times `timeout`.

    `keep` limits the unacknowledged entries; past it the oldest is dropped. Without a durable
    `log`, a crash loses them and the count of entries received, so an entry can be lost or come
    twice. With `snapshot`, a peer that has missed entries for either reason gets the one entry that
    `snapshot()` returns in place of all so far. That entry must hold the whole state, not changes.
    """

    __slots__ = (
        "_acknowledged", "_ctx", "_first_attempt", "_flush_to", "_keep", "_last_attempt",
        "_last_attempt_at", "_log", "_longest_wait", "_on_entry", "_peer", "_receiving",
        "_snapshot", "_snapshot_at", "_timeout", "_timer", "_wait", "retries",
    )  # fmt: skip

    def __init__(
        self,
        ctx: Context,
        peer: int,
        on_entry: Callable[[In], object],
        *,
        timeout: int,
        longest_wait: int | None = None,
        keep: int | None = None,
        snapshot: Callable[[], Out] | None = None,
        log: Log[Out] | None = None,
    ) -> None:
        if timeout <= 0:
            raise ValueError(f"a channel's timeout must be above 0, not {timeout}")
        self.retries = 0
        """The number of retransmissions so far."""
        self._ctx = ctx
        self._peer = peer
        self._on_entry = on_entry
        self._keep = keep
        self._snapshot = snapshot
        start = ctx.restarts << 40  # above every number used before a restart
        self._log: Log[Out] = Log([], start) if log is None else log
        self._acknowledged = self._flush_to = 0
        self._snapshot_at = -1
        self._receiving = False
        self._timeout = self._wait = timeout
        self._longest_wait = max(longest_wait or BACKOFF_LIMIT * timeout, timeout)
        self._timer: Timer | None = None
        self._first_attempt = self._last_attempt = start
        self._last_attempt_at = 0

    def append(self, entry: Out) -> None:
        """Queue `entry` without sending. It goes with the next exchange, whoever starts that."""
        log = self._log
        log.entries.append(entry)
        if self._keep is not None and len(log.entries) > self._keep:
            self._trim(log.first + 1)

    def forget(self) -> None:
        """Drop the unacknowledged entries. If there is a `snapshot`, the peer gets that next."""
        self._trim(self._log.first + len(self._log.entries) + 1)

    def exchange(self) -> None:
        """Send the unacknowledged entries now, and retry until the peer answers with its own."""
        self._stop_timer()
        self._first_attempt = self._last_attempt + 1
        self._attempt()

    def flush(self) -> None:
        """Send the queued entries reliably: now, or when the exchange in progress ends."""
        log = self._log
        self._flush_to = log.first + len(log.entries)
        if log.entries and self._timer is None and not self._receiving:
            self.exchange()

    def rest(self) -> None:
        """Stop retrying. Unacknowledged entries go with the next exchange."""
        self._flush_to = 0
        self._stop_timer()

    def receive(self, envelope: Envelope[In]) -> None:
        """Handle a message from the peer. Entries that `on_entry` appends go with the answer."""
        log = self._log
        self._acknowledged = envelope.received
        self._trim(envelope.received)
        if self._timer is not None and envelope.answer >= self._first_attempt:
            self._stop_timer()
            # An answer to an earlier attempt shows that the wait was too short: keep the longer.
            if envelope.answer == self._last_attempt:
                self._set_wait(2 * (self._ctx.now - self._last_attempt_at))
        if envelope.entries and (envelope.whole or envelope.first <= log.received):
            self._receiving = True
            log.received = max(log.received, envelope.first)
            for entry in envelope.entries[log.received - envelope.first :]:
                log.received += 1
                self._on_entry(entry)
            self._receiving = False
        if log.first < self._flush_to and self._timer is None:
            self._first_attempt = self._last_attempt + 1
            self._attempt(envelope.ask)
        elif envelope.ask:
            self._send(0, envelope.ask)

    def _attempt(self, answer: int = 0) -> None:
        self._last_attempt += 1
        self._last_attempt_at = self._ctx.now
        self._send(self._last_attempt, answer)
        self._timer = self._ctx.set_timer(self._wait, self._retry)

    def _retry(self) -> None:
        self.retries += 1
        self._set_wait(2 * self._wait)
        self._attempt()

    def _set_wait(self, wait: int) -> None:
        self._wait = self._timeout if wait <= self._timeout else min(wait, self._longest_wait)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _send(self, ask: int, answer: int) -> None:
        log = self._log
        if self._snapshot and self._acknowledged < log.first != self._snapshot_at:
            self.forget()
            log.entries.append(self._snapshot())
            self._snapshot_at = log.first
        whole = self._snapshot is None or log.first == self._snapshot_at
        envelope = Envelope(ask, answer, log.received, log.first, log.entries, whole)
        self._ctx.send(self._peer, envelope)

    def _trim(self, first: int) -> None:
        log = self._log
        if first > log.first:
            del log.entries[: first - log.first]
            log.first = first
