"""CoDel (RFC 8289), which drops from the head of a queue whose delay stays high."""

from math import sqrt

from protocols.api import MILLISECOND

TARGET = 5 * MILLISECOND
INTERVAL = 100 * MILLISECOND


class CoDel:
    """Is asked about each message as it reaches the head of the queue."""

    __slots__ = ("_count", "_drop_at", "_dropping", "_just_dropped", "_last_count", "_standing_at")

    def __init__(self) -> None:
        self._count = self._last_count = self._drop_at = 0
        self._standing_at: int | None = None
        """When the delay will have been above the target for a whole interval."""
        self._dropping = False
        self._just_dropped: str | None = None

    def reset(self) -> None:
        """The queue is empty, or its delay is acceptable."""
        self._standing_at, self._dropping, self._just_dropped = None, False, None

    def should_drop(self, now: int, waited: int, backlogged: bool) -> bool:
        """`backlogged` is whether more than one packet's bytes wait behind this message."""
        if waited < TARGET or not backlogged:
            self.reset()
            return False
        if self._standing_at is None:
            self._standing_at = now + INTERVAL
        previous, self._just_dropped = self._just_dropped, None
        if now < self._standing_at or previous == "first":
            return False
        if not self._dropping:
            # If it has only just stopped dropping, it resumes near the rate that worked then.
            recent = now - self._drop_at < 16 * INTERVAL
            self._count = self._last_count = max(self._count - self._last_count, 1) if recent else 1
            self._dropping, self._just_dropped = True, "first"
            self._drop_at = now + self._spacing()
            return True
        if previous == "later":
            self._drop_at += self._spacing()
        if now < self._drop_at:
            return False
        self._count += 1
        self._just_dropped = "later"
        return True

    def _spacing(self) -> int:
        return int(INTERVAL / sqrt(self._count))
