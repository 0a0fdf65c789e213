"""The four decisions. Each node has its own policy object, and uses its own half of it."""

from collections.abc import Iterator, Sequence
from math import ceil, floor
from typing import NamedTuple

from protocols.api import Context
from protocols.poc.settings import PocSettings
from protocols.poc.terms import Terms

Batch = tuple[int, int, int]
"""A type, a phone, and a number of requests."""


class Board(NamedTuple):
    """The platform's view. Requests are by type, and `queues` by type and then by phone."""

    waiting: Sequence[int]
    arrived: Sequence[int]
    queues: Sequence[Sequence[int]]
    times: Sequence[int]
    phones: Sequence[int]
    """Those that can take requests."""


class Policy:
    """POC itself. The other policies replace its decisions."""

    def __init__(self, terms: Terms, settings: PocSettings, ctx: Context) -> None:
        self.terms = terms
        self.settings = settings
        self.ctx = ctx
        self.wanted: int | None = None
        """The platform's advice to phones on the time to hold, if it gives any."""
        own = ctx.situation.phone_settings
        self.most_time = floor(terms.time_bound(own)) if own else 0
        self._square = terms.grain**2
        self._theta = terms.theta * self._square
        self._admit_below = [ceil(terms.V * beta * terms.grain) for beta in terms.beta]

    def set_peaks(self, peaks: Sequence[int]) -> None:
        terms = self.terms
        self.peaks = peaks
        self.room = [floor(bound * terms.grain) for bound in terms.queue_bounds(peaks)]
        """The bounds (26), in grains."""
        self._hurdles = [
            floor(self._theta) + peak * terms.grain * speed
            for peak, speed in zip(peaks, terms.speeds, strict=True)
        ]

    def dispatch(self, board: Board) -> Iterator[Batch]:
        """(18) and (20). Requests that were taken back go first; what is left over is refused."""
        for kind, queue in enumerate(map(list, board.queues)):
            again, new = board.waiting[kind], board.arrived[kind]
            while again or new:
                shortest = min(board.phones, key=queue.__getitem__)
                if queue[shortest] >= self._admit_below[kind]:
                    break
                batch = min(again, max(self.peaks[kind], 1)) or new
                again, new = (again - batch, new) if again else (0, 0)
                queue[shortest] += batch * self.terms.grain
                yield kind, shortest, batch

    def note_offer(self) -> None:
        """The platform has learnt that some phone had time for sale."""

    def purchase(self, time: int, offer: int) -> int:
        """(22)."""
        return offer if time < self.terms.buy_below else 0

    def allocate(self, queues: Sequence[int], time: int) -> list[int] | None:
        """(24). Its weights are scaled to whole numbers; of equal ones, the first type's wins."""
        credit = time * self._square
        lacks = [
            (lack, kind)
            for kind, speed in enumerate(self.terms.speeds)
            if (lack := self._hurdles[kind] - queues[kind] * speed - credit) < 0
        ]
        if not lacks:
            return None
        spent = [0] * len(queues)
        for _, kind in sorted(lacks):
            spent[kind] = min(self.terms.p_max, time)
            time -= spent[kind]
        return spent

    def seconds_needed(self, kind: int, queue: int) -> int:
        """For as much of a queue as one slot can serve."""
        return min(-(-queue // self.terms.speeds[kind]), self.terms.p_max)
