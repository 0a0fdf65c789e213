"""The phone: it decides whether to sense, and piggybacks its feedback on its reports."""

from bisect import bisect, bisect_left
from itertools import accumulate
from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import PLATFORM, Channel, Envelope, Role
from protocols.correlated.messages import Acted, Entry, Record, Snapshot, Vetoed
from protocols.correlated.policies.baselines import baseline
from protocols.correlated.policies.paper import next_queue
from protocols.correlated.region import Region

if TYPE_CHECKING:
    from protocols.correlated.protocol import Correlated  # noqa: F401


class PhoneState(Struct):
    """The phone's own queue of true costs. It survives crashes and moves."""

    queue: int = 0


class CorrelatedPhone(Role["Correlated"]):
    """Lines 1 to 4 of Algorithm 1, on the feedback that has really arrived."""

    receives = Envelope[Record | Snapshot]
    keeps = PhoneState

    def on_start(self) -> None:
        ctx, protocol = self.ctx, self.protocol
        self.budget, _, self.queue_bound = protocol.constants.phones[ctx.id]
        self.durable: PhoneState = ctx.durable
        self.draw = ctx.random("context").random
        self.region = fixed = protocol.fixed_regions.get(ctx.id)
        self.state = fixed.initial_state() if fixed else None
        self.rule = None
        if not protocol.settings.uses_feedback:
            peers = fixed.first_members if fixed else range(1, len(protocol.phones) + 1)
            place = bisect_left(peers, ctx.id) / len(peers)
            policy, levels = protocol.settings.policy, protocol.constants.levels
            self.rule = baseline(policy, self.budget, levels, place, ctx.random("policy"))
        timing = (fixed or protocol.all_regions[0]).timing
        # An entry older than the deadline is of no use: a newer one carries its cost.
        self.channel: Channel[Entry, Record | Snapshot] = Channel(
            ctx,
            PLATFORM,
            self.on_update,
            timeout=timing.timeout,
            longest_wait=timing.longest_wait,
            keep=timing.deadline + 1,
        )
        self.last_exchange = -1
        self.standalones = 0
        self.on_change(restarted=ctx.restarts > 0)

    def on_change(self, *, restarted: bool = False) -> None:
        situation = self.ctx.situation
        assert situation.phone_settings is not None
        self.weights = list(accumulate(situation.phone_settings.context))
        before, self.region = self.region, self.protocol.region_of(self.ctx.id, situation)
        if self.rule is None and (restarted or self.region is not before):
            index = self.region.index if self.region else None
            self.channel.append(Entry(index, self.durable.queue))
            self.channel.exchange()
            self.standalones += 1

    def on_update(self, update: Record | Snapshot) -> None:
        """Store a snapshot or a record. A record belongs to the region of the last snapshot."""
        if isinstance(update, Snapshot):
            self.state = update
        elif self.state is not None:
            self.state.later.append(update)

    def on_slot(self, slot: int) -> None:
        region, constants = self.region, self.protocol.constants
        context = bisect(self.weights, self.draw() * self.weights[-1])
        if region is None:
            self.durable.queue = next_queue(self.durable.queue, 0, self.budget)
            return
        level = constants.level_of[context]
        if self.rule is None:
            option, strategy, queue, missing = self.look_up_strategy(region, slot)
            wanted = level > constants.levels - option
        else:
            wanted, strategy, queue, missing = self.rule(level), b"", 0, 0
        sensed = wanted and (not self.protocol.settings.guard or self.can_afford())
        if wanted and not sensed:
            self.ctx.observe(Vetoed())
        self.durable.queue = next_queue(self.durable.queue, sensed, self.budget)

        overdue = self.rule is None and slot - self.last_exchange >= region.timing.exchange_every
        if sensed or self.rule is None:
            self.channel.append(Entry(region.index, self.durable.queue, slot, context, sensed))
        if sensed or overdue:
            self.channel.exchange()
            self.last_exchange = slot
            self.standalones += not sensed

        retries, self.channel.retries = self.channel.retries, 0
        standalones, self.standalones = self.standalones, 0
        state = strategy, queue, missing
        self.ctx.observe(Acted(region.index, slot, context, sensed, standalones, retries, *state))

    def look_up_strategy(self, region: Region, slot: int) -> tuple[int, bytes | None, int, int]:
        """Return this phone's option, the strategy, its virtual queue, and the records missing."""
        state = self.state
        if state is None or state.region != region.index:
            return 0, None, self.durable.queue, 0
        missing = region.catch_up(state, slot)
        view = state.view
        member = bisect_left(view.members, self.ctx.id)
        if member == len(view.members) or view.members[member] != self.ctx.id:
            return 0, None, self.durable.queue, missing
        return view.strategy[member], view.strategy, view.queues[member], missing

    def can_afford(self) -> bool:
        """The guard, which the paper does not have: whether a report keeps the queue in bounds."""
        return next_queue(self.durable.queue, 1, self.budget) <= self.queue_bound

    def on_message(self, sender: int, message: Envelope[Record | Snapshot]) -> None:
        self.channel.receive(message)
