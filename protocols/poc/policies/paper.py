"""`paper`: POC's admission and dispatch on the platform, and purchase and allocation on phones."""

from collections.abc import Iterator, Sequence
from math import ceil, floor
from typing import NamedTuple

from protocols.api import Context
from protocols.poc.constants import Constants
from protocols.poc.settings import PocSettings

Batch = tuple[int, int, int]
"""A type, a phone, and a number of requests."""


class PlatformView(NamedTuple):
    """What a policy dispatches on. Requests are by type, and `queues` by type and then by phone."""

    waiting: Sequence[int]
    arrived: Sequence[int]
    queues: Sequence[Sequence[int]]
    times: Sequence[int]
    phones: Sequence[int]
    """The phones that can take requests."""


class PaperPolicy:
    """POC's decisions, which the other policies override. Each node has its own instance."""

    def __init__(self, constants: Constants, settings: PocSettings, ctx: Context) -> None:
        self.constants = constants
        self.settings = settings
        self.ctx = ctx
        self.wanted: int | None = None
        """The platform's advice to phones on the time to hold, if it gives any."""
        own = ctx.situation.phone_settings
        self.most_time = floor(constants.time_bound(own)) if own else 0
        self._square = constants.grain**2
        self._theta = constants.theta * self._square
        self._admit_below = [ceil(constants.V * beta * constants.grain) for beta in constants.beta]

    def set_peaks(self, peaks: Sequence[int]) -> None:
        constants = self.constants
        self.peaks = peaks
        self.capacity = [floor(bound * constants.grain) for bound in constants.queue_bounds(peaks)]
        """The bounds (26), in grains."""
        self._thresholds = [
            floor(self._theta) + peak * constants.grain * speed
            for peak, speed in zip(peaks, constants.speeds, strict=True)
        ]

    def dispatch(self, view: PlatformView) -> Iterator[Batch]:
        """Admit, (18), and dispatch, (20). Recalled requests go first; the surplus is refused."""
        for kind, queue in enumerate(map(list, view.queues)):
            again, new = view.waiting[kind], view.arrived[kind]
            while again or new:
                shortest = min(view.phones, key=queue.__getitem__)
                if queue[shortest] >= self._admit_below[kind]:
                    break
                batch = min(again, max(self.peaks[kind], 1)) or new
                again, new = (again - batch, new) if again else (0, 0)
                queue[shortest] += batch * self.constants.grain
                yield kind, shortest, batch

    def note_offer(self) -> None:
        """Called on the platform when a phone reports that it had time for sale."""

    def purchase(self, time: int, offer: int) -> int:
        """How many of the offered seconds to buy, (22)."""
        return offer if time < self.constants.buy_below else 0

    def allocate(self, queues: Sequence[int], time: int) -> list[int] | None:
        """Seconds for each type, (24). Weights are scaled to integers; the first type wins ties."""
        credit = time * self._square
        weights = [
            (weight, kind)
            for kind, speed in enumerate(self.constants.speeds)
            if (weight := self._thresholds[kind] - queues[kind] * speed - credit) < 0
        ]
        if not weights:
            return None
        spent = [0] * len(queues)
        for _, kind in sorted(weights):
            spent[kind] = min(self.constants.p_max, time)
            time -= spent[kind]
        return spent

    def seconds_needed(self, kind: int, queue: int) -> int:
        """The seconds needed for as much of a queue as one slot can serve."""
        return min(-(-queue // self.constants.speeds[kind]), self.constants.p_max)
