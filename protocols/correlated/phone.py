"""The phone: decide, log, and let the log ride on reports."""

from bisect import bisect
from itertools import accumulate
from typing import TYPE_CHECKING

from protocols.api import PLATFORM, Channel, Envelope, Role
from protocols.correlated.baselines import baseline
from protocols.correlated.messages import Acted, Entry, Record, Snapshot
from protocols.correlated.region import Follower
from protocols.correlated.settings import UNIT

if TYPE_CHECKING:
    from protocols.correlated import Correlated  # noqa: F401


class SensingPhone(Role["Correlated"]):
    """Lines 1 to 4 of Algorithm 1, on the feedback that has really arrived."""

    receives = Envelope[Record | Snapshot]

    def on_start(self) -> None:
        ctx, settings = self.ctx, self.protocol.settings
        self.region = region = self.protocol.region_of[ctx.id]
        self.member = member = region.index[ctx.id]
        self.budget = region.budgets[member]
        self.weights = list(accumulate(region.phones[member].context))
        self.draw = ctx.random("context").random
        self.follower = Follower(region)
        self.rule = None
        if not settings.uses_feedback:
            place = member / len(region.phones)
            self.rule = baseline(
                settings.policy, self.budget, region.levels, place, ctx.random("policy")
            )
        # An entry older than the deadline is of no use: a newer one carries its cost.
        self.channel: Channel[Entry, Record | Snapshot] = Channel(
            ctx,
            PLATFORM,
            self.follower.take,
            timeout=region.timing.timeout,
            keep=region.timing.deadline,
        )
        self.last_exchange = -1
        self.spent = 0
        self.own_queue = 0

    def on_slot(self, slot: int) -> None:
        region = self.region
        context = bisect(self.weights, self.draw() * self.weights[-1])
        level = region.level_of[context]
        lacking = 0
        if self.rule is None:
            lacking = self.follower.begin_slot(slot)
            wanted = level > region.levels - self.follower.view.strategy[self.member]
        else:
            wanted = self.rule(level)
        sensed = wanted and self.can_afford()
        self.spent += sensed
        self.own_queue = max(self.own_queue + sensed * UNIT - self.budget, 0)

        overdue = self.rule is None and slot - self.last_exchange >= region.timing.exchange_every
        if sensed or self.rule is None:
            self.channel.append(Entry(slot, context, sensed, self.spent))
        if sensed or overdue:
            self.channel.exchange()
            self.last_exchange = slot

        view = self.follower.view
        standalone, queue = overdue and not sensed, view.queues[self.member]
        self.ctx.observe(
            Acted(context, sensed, standalone, self.channel.retries, view.strategy, queue, lacking)
        )

    def can_afford(self) -> bool:
        """The guard keeps the budget when feedback fails: it needs only the phone's costs."""
        return self.own_queue + UNIT - self.budget <= self.region.queue_bounds[self.member]

    def on_message(self, sender: int, message: Envelope[Record | Snapshot]) -> None:
        self.channel.receive(message)
