"""A reliable log in each direction between two nodes, carried on whatever either one sends.

Every envelope holds all the entries that the peer has not acknowledged, and a cumulative
acknowledgement of the peer's. So any one envelope that arrives repairs every loss before it, and
duplicates and reordering do no harm.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

from msgspec import Struct

if TYPE_CHECKING:
    from protocols.api import Context, Timer

Entry = TypeVar("Entry")
Out = TypeVar("Out")
In = TypeVar("In")

LONGEST_BACK_OFF = 64


class Envelope(Struct, Generic[Entry], array_like=True, frozen=True):
    """The one message of a `Channel`."""

    ask: int
    """The number of this attempt at an exchange, from 1; or 0 if it wants no answer."""
    answer: int
    """The `ask` that it answers, or 0."""
    received: int
    """How many of the peer's entries have arrived."""
    first: int
    """The position of `entries[0]` in the sender's log."""
    entries: list[Entry]
    whole: bool
    """Whether the entries make sense to a peer that has missed some before them."""


class Log(Struct, Generic[Entry], array_like=True):
    """All that a channel needs to go on after a crash, as if there had been none."""

    entries: list[Entry] = []
    """Those that the peer has not acknowledged."""
    first: int = 0
    received: int = 0


class Channel(Generic[Out, In]):
    """One end of the exchange. The peer's `on_entry` gets each entry once, and in order.

    `timeout` is the shortest wait for an answer, in nanoseconds. The wait follows the measured
    round trip, and doubles with each retry, up to `longest_wait`; by default 64 times `timeout`.

    `keep` limits the unacknowledged entries; past it the oldest is forgotten. Unless given a
    durable `log`, a crash forgets those and what had been received, so across one an entry can be
    lost or come twice. Given `snapshot`, a peer that has missed entries for either reason gets the
    one entry that it returns in place of all so far. It must hold state, and not changes.
    """

    __slots__ = (
        "_acknowledged", "_ctx", "_first_attempt", "_flush_to", "_keep", "_last_attempt",
        "_last_attempt_at", "_log", "_longest_wait", "_on_entry", "_peer", "_receiving",
        "_snapshot", "_snapshot_at", "_timeout", "_timer", "_wait", "retries",
    )  # fmt: skip

    def __init__(
        self,
        ctx: "Context",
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
        """How often an exchange has been tried again."""
        self._ctx = ctx
        self._peer = peer
        self._on_entry = on_entry
        self._keep = keep
        self._snapshot = snapshot
        start = ctx.restarts << 40  # beyond every number of an earlier life
        self._log: Log[Out] = Log([], start) if log is None else log
        self._acknowledged = self._flush_to = 0
        self._snapshot_at = -1
        self._receiving = False
        self._timeout = self._wait = timeout
        self._longest_wait = max(longest_wait or LONGEST_BACK_OFF * timeout, timeout)
        self._timer: Timer | None = None
        self._first_attempt = self._last_attempt = start
        self._last_attempt_at = 0

    def append(self, entry: Out) -> None:
        """Log `entry`. It rides on the next exchange, whichever side starts that."""
        log = self._log
        log.entries.append(entry)
        if self._keep is not None and len(log.entries) > self._keep:
            self._trim(log.first + 1)

    def forget(self) -> None:
        """Drop the log. If there is a `snapshot`, the peer gets that next."""
        self._trim(self._log.first + len(self._log.entries) + 1)

    def exchange(self) -> None:
        """Send the log now, and again until the peer answers with its own."""
        self._stop_timer()
        self._first_attempt = self._last_attempt + 1
        self._attempt()

    def flush(self) -> None:
        """See that the entries so far arrive. They wait for an exchange under way to end."""
        log = self._log
        self._flush_to = log.first + len(log.entries)
        if log.entries and self._timer is None and not self._receiving:
            self.exchange()

    def rest(self) -> None:
        """Stop retrying. What has not arrived rides on the next exchange."""
        self._flush_to = 0
        self._stop_timer()

    def receive(self, envelope: Envelope[In]) -> None:
        """Take a message from the peer. Whatever `on_entry` appends rides on the answer."""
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
