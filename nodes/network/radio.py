"""The energy of a phone's radio: promotion from idle, activity, and the tail that follows.

Energy is kept in picojoules (milliwatts times nanoseconds), so sums are exact in any order.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from protocols.api import MILLISECOND, SECOND

PICOJOULES = 10**12


@dataclass(frozen=True, slots=True)
class RadioProfile:
    promotion_time: int
    promotion_mw: int
    active_mw: int
    up_mw_per_mbit_s: int
    down_mw_per_mbit_s: int
    tail_time: int
    tail_mw: int
    low_tail_time: int = 0
    low_tail_mw: int = 0

    @property
    def wake_joules(self) -> float:
        tail = self.tail_energy(self.tail_time + self.low_tail_time)
        return (self.promotion_time * self.promotion_mw + tail) / PICOJOULES

    def tail_energy(self, idle: int) -> int:
        """Spent in the first `idle` nanoseconds after activity."""
        low = min(max(idle - self.tail_time, 0), self.low_tail_time)
        return min(idle, self.tail_time) * self.tail_mw + low * self.low_tail_mw


# The device profiles of AT&T's Application Resource Optimizer.
RADIOS = {
    "lte": RadioProfile(260 * MILLISECOND, 1210, 1200, 438, 52, 10 * SECOND, 1060),
    "3g": RadioProfile(2 * SECOND, 650, 1300, 0, 0, 4 * SECOND, 1300, 10 * SECOND, 300),
}


class Radio:
    """Charges a whole tail after each activity, and refunds what the next one cuts short."""

    __slots__ = ("_idle_at", "_profile", "_tail_time", "_whole_tail", "active", "promotion", "tail")

    def __init__(self, profile: RadioProfile) -> None:
        self._profile = profile
        self._tail_time = profile.tail_time + profile.low_tail_time
        self._whole_tail = profile.tail_energy(self._tail_time)
        self._idle_at = -self._tail_time
        self.promotion = self.active = self.tail = 0

    def byte_energy(self, *, up: bool) -> int:
        """A milliwatt for each Mbit/s is 8,000 picojoules a byte."""
        return 8000 * (self._profile.up_mw_per_mbit_s if up else self._profile.down_mw_per_mbit_s)

    def use(self, start: int, length: int, data_energy: int) -> None:
        """The radio is busy for `length` from `start`. Calls come in order of `start`."""
        profile = self._profile
        idle = start - self._idle_at
        if idle <= 0:
            start, length = self._idle_at, max(length + idle, 0)
        elif idle < profile.tail_time:
            self.tail += idle * profile.tail_mw
        elif idle < self._tail_time:
            self.tail += profile.tail_energy(idle)
        else:
            self.promotion += profile.promotion_time * profile.promotion_mw
            self.tail += self._whole_tail
        self.active += length * profile.active_mw + data_energy
        self._idle_at = start + length


def joules(radios: Iterable[Radio]) -> dict[str, float]:
    """The energy of `radios` together: in all, and by state."""
    promotion = active = tail = 0
    for radio in radios:
        promotion += radio.promotion
        active += radio.active
        tail += radio.tail
    return {
        "joules": (promotion + active + tail) / PICOJOULES,
        "promotion_joules": promotion / PICOJOULES,
        "active_joules": active / PICOJOULES,
        "tail_joules": tail / PICOJOULES,
    }
