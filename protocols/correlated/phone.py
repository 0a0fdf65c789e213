"""The phone: decide, log, and let the log ride on reports."""

from bisect import bisect, bisect_left
from itertools import accumulate
from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import PLATFORM, Channel, Envelope, Role
from protocols.correlated.baselines import baseline
from protocols.correlated.messages import Acted, Entry, Record, Snapshot
from protocols.correlated.region import Region, next_queue

if TYPE_CHECKING:
    from protocols.correlated import Correlated  # noqa: F401


class Spending(Struct):
    """The phone's own queue of true costs. It survives crashes and moves."""

    queue: int = 0


class SensingPhone(Role["Correlated"]):
    """Lines 1 to 4 of Algorithm 1, on the feedback that has really arrived."""

    receives = Envelope[Record | Snapshot]
    keeps = Spending

    def on_start(self) -> None:
        ctx, protocol = self.ctx, self.protocol
        self.terms = protocol.terms.phones[ctx.id]
        self.spending: Spending = ctx.durable
        self.draw = ctx.random("context").random
        self.region = home = protocol.homes.get(ctx.id)
        self.state = home.beginning() if home else None
        self.rule = None
        if not protocol.settings.uses_feedback:
            peers = home.founders if home else range(1, len(protocol.phones) + 1)
            place = bisect_left(peers, ctx.id) / len(peers)
            policy, levels = protocol.settings.policy, protocol.terms.levels
            self.rule = baseline(policy, self.terms.budget, levels, place, ctx.random("policy"))
        timing = (home or protocol.schedules[0]).timing
        # An entry older than the deadline is of no use: a newer one carries its cost.
        self.channel: Channel[Entry, Record | Snapshot] = Channel(
            ctx,
            PLATFORM,
            self.take,
            timeout=timing.timeout,
            longest_wait=timing.longest_wait,
            keep=timing.deadline + 1,
        )
        self.last_exchange = -1
        self.standalones = self.retries_told = 0
        self.on_change(restarted=ctx.restarts > 0)

    def on_change(self, *, restarted: bool = False) -> None:
        situation = self.ctx.situation
        assert situation.phone_settings is not None
        self.weights = list(accumulate(situation.phone_settings.context))
        before, self.region = self.region, self.protocol.region_of(self.ctx.id, situation)
        if self.rule is None and (restarted or self.region is not before):
            self.channel.append(
                Entry(self.region.index if self.region else None, self.spending.queue)
            )
            self.channel.exchange()
            self.standalones += 1

    def take(self, update: Record | Snapshot) -> None:
        """Records belong to the region of the last snapshot."""
        if isinstance(update, Snapshot):
            self.state = update
        elif self.state is not None:
            self.state.later.append(update)

    def on_slot(self, slot: int) -> None:
        region, terms = self.region, self.protocol.terms
        context = bisect(self.weights, self.draw() * self.weights[-1])
        if region is None:
            self.spending.queue = next_queue(self.spending.queue, 0, self.terms.budget)
            return
        level = terms.level_of[context]
        if self.rule is None:
            option, strategy, queue, lacking = self.consult(region, slot)
            wanted = level > terms.levels - option
        else:
            wanted, strategy, queue, lacking = self.rule(level), b"", 0, 0
        sensed = wanted and self.can_afford()
        self.spending.queue = next_queue(self.spending.queue, sensed, self.terms.budget)

        overdue = self.rule is None and slot - self.last_exchange >= region.timing.exchange_every
        if sensed or self.rule is None:
            self.channel.append(Entry(region.index, self.spending.queue, slot, context, sensed))
        if sensed or overdue:
            self.channel.exchange()
            self.last_exchange = slot
            self.standalones += not sensed

        retries, self.retries_told = self.channel.retries - self.retries_told, self.channel.retries
        standalones, self.standalones = self.standalones, 0
        self.ctx.observe(
            Acted(
                region.index, slot, context, sensed, standalones, retries, strategy, queue, lacking
            )
        )

    def consult(self, region: Region, slot: int) -> tuple[int, bytes | None, int, int]:
        """Its own option, the strategy, its virtual queue, and how many records it lacks."""
        state = self.state
        if state is None or state.region != region.index:
            return 0, None, self.spending.queue, 0
        lacking = region.catch_up(state, slot)
        view = state.view
        member = bisect_left(view.members, self.ctx.id)
        if member == len(view.members) or view.members[member] != self.ctx.id:
            return 0, None, self.spending.queue, lacking
        return view.strategy[member], view.strategy, view.queues[member], lacking

    def can_afford(self) -> bool:
        """The guard keeps the budget when feedback fails: it needs only the phone's costs."""
        return next_queue(self.spending.queue, 1, self.terms.budget) <= self.terms.queue_bound

    def on_message(self, sender: int, message: Envelope[Record | Snapshot]) -> None:
        self.channel.receive(message)
