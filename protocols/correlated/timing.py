"""When feedback must move so that slot t's record reaches every phone by the end of slot t + D."""

from collections.abc import Sequence
from dataclasses import dataclass

from protocols.api import MILLISECOND, Phone
from protocols.correlated.settings import CorrelatedSettings, PhoneSettings


@dataclass(frozen=True)
class Timing:
    exchange_every: int
    """A phone that has started no exchange for this many slots starts one."""
    deadline: int
    """Slot t is sealed when slot t + deadline begins, at the latest."""
    least_delay: int
    """The smallest D that this timing can honour."""
    timeout: int
    """Nanoseconds before the first retry."""
    longest_wait: int
    """Between retries. It is longer than between exchanges, so a dead link costs no more."""


def plan_timing(
    settings: CorrelatedSettings, phones: Sequence[Phone[PhoneSettings]], slot: int
) -> Timing:
    """An entry waits for its phone's next exchange and goes up; then the record waits for the
    next exchange of the last phone to fetch it, and makes a round trip. All that must fit in D.
    """
    round_trip = max(phone.round_trip for phone in phones)
    up, around = max(phone.uplink_delay for phone in phones) // slot, round_trip // slot
    every = settings.exchange_every or max((settings.D + 1 - up - around) // 2, 1)
    return Timing(
        exchange_every=every,
        deadline=max(settings.D + 1 - every - around, every + up),
        least_delay=2 * every - 1 + up + around,
        timeout=max(round_trip * 3 // 2, min(200 * MILLISECOND, slot // 4), 1),
        longest_wait=max(2 * every * slot, 8 * round_trip),
    )
