"""A recorded trace of a link's capacity, as in Mahimahi."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from protocols.api import MILLISECOND

CHANCE_BYTES = 1500


@dataclass(frozen=True, eq=False)
class LinkTrace:
    """The times, in milliseconds, of chances to deliver 1,500 bytes. It repeats after the last."""

    chances: Sequence[int]

    @property
    def mean_rate(self) -> float:
        """Bits a second."""
        return len(self.chances) * CHANCE_BYTES * 8 * 1000 / self.chances[-1]

    def bytes_before(self, time: int) -> int:
        """The capacity of all chances earlier than `time`."""
        if time == 0:
            return 0
        # A lap owns the instant at which it ends, since its last chance falls there.
        laps, within = divmod((time - 1) // MILLISECOND, self.chances[-1])
        return (laps * len(self.chances) + bisect_left(self.chances, within + 1)) * CHANCE_BYTES

    def time_of_byte(self, position: int) -> int:
        laps, chance = divmod(position // CHANCE_BYTES, len(self.chances))
        return (laps * self.chances[-1] + self.chances[chance]) * MILLISECOND
