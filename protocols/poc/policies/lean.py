"""`lean`: admit only what purchased time can serve soon, and save that time for types that pay.

It is not in the paper. It knows no rates, and learns them from the arrivals and offers so far.
"""

from collections.abc import Iterator, Sequence
from math import ceil

from protocols.api import Context
from protocols.poc.constants import Constants
from protocols.poc.policies.paper import Batch, PaperPolicy, PlatformView
from protocols.poc.settings import PocSettings

_QUEUE_SLOTS = 10  # the most work that one queue holds, in slots
_MEMORY_SLOTS = 200  # the window over which demand is averaged
_RESERVE_GAPS = 0.7  # time kept back for better types: their demand over this many offer gaps
_STOCK_GAPS = 2.0  # time held after a purchase: all paying demand over this many offer gaps


class Lean(PaperPolicy):
    def __init__(self, constants: Constants, settings: PocSettings, ctx: Context) -> None:
        super().__init__(constants, settings, ctx)
        worth = [alpha * beta for alpha, beta in zip(constants.alpha, constants.beta, strict=True)]
        best_first = sorted(constants.types, key=worth.__getitem__, reverse=True)
        self._profitable = [kind for kind in best_first if worth[kind] > constants.k]
        self._demand = [0.0] * len(worth)
        """By type, the mean demand in seconds a slot."""
        self._slots = self._phone_slots = self._offers = 0

    def note_offer(self) -> None:
        self._offers += 1

    def dispatch(self, view: PlatformView) -> Iterator[Batch]:
        """Each type in turn goes to the phones with the most time to spare, down to a reserve."""
        waiting, arrived, queues, times, phones = view
        constants, grain = self.constants, self.constants.grain
        gap = self._learn(arrived, len(phones))
        spare = list(map(float, times))
        for kind in self._profitable:
            speed = constants.speeds[kind]
            spare = [time - queue / speed for time, queue in zip(spare, queues[kind], strict=True)]
        claimed = 0.0  # by the better types, in seconds a slot on one phone
        for kind in self._profitable:
            speed, queue = constants.speeds[kind], queues[kind]
            limit = min(max(_QUEUE_SLOTS * constants.p_max * speed, grain), self.capacity[kind])
            reserve, left = _RESERVE_GAPS * gap * claimed, waiting[kind] + arrived[kind]
            shallow = [phone for phone in phones if 2 * queue[phone] <= limit]
            for phone in sorted(shallow, key=spare.__getitem__, reverse=True):
                if not left or spare[phone] <= reserve:
                    break
                fits = min(limit - queue[phone], int((spare[phone] - reserve) * speed))
                if batch := min(left, fits // grain):
                    left -= batch
                    spare[phone] -= batch * grain / speed
                    yield kind, phone, batch
            claimed += min(self._demand[kind] / len(phones), constants.p_max)
        self.wanted = ceil(_STOCK_GAPS * gap * claimed)

    def _learn(self, arrived: Sequence[int], phones: int) -> float:
        """Update the demand estimates. Returns the mean slots between a phone's offers."""
        self._slots += 1
        self._phone_slots += phones
        weight = 1 / min(self._slots, _MEMORY_SLOTS)
        for kind in self._profitable:
            seconds = arrived[kind] * self.constants.grain / self.constants.speeds[kind]
            self._demand[kind] += weight * (seconds - self._demand[kind])
        return self._phone_slots / max(self._offers, 1)

    def purchase(self, time: int, offer: int) -> int:
        if not self._profitable:
            return 0
        # Enough for one request of any type, or a phone could be left with too little for ever.
        least = max(ceil(1 / self.constants.alpha[kind]) for kind in self._profitable)
        most = self.most_time if self.wanted is None else max(self.wanted, least)
        return max(min(offer, min(most, self.most_time) - time), 0)

    def allocate(self, queues: Sequence[int], time: int) -> list[int] | None:
        if not (time and any(queues)):
            return None
        spent = [0] * len(queues)
        for kind in self._profitable:
            if queues[kind]:
                spent[kind] = min(self.seconds_needed(kind, queues[kind]), time)
                time -= spent[kind]
        return spent
