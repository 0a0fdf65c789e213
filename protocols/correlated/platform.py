"""The platform: it decides nothing, but puts each region's feedback into one order."""

from functools import partial
from typing import TYPE_CHECKING

from protocols.api import Channel, Context, Envelope, Role
from protocols.correlated.messages import MISSING, Arrived, Entry, Record, Snapshot
from protocols.correlated.region import Follower, Region

if TYPE_CHECKING:
    from protocols.correlated import Correlated  # noqa: F401


class Sequencer:
    """Seals a region's slots in order: when every member's entry is in, or at the deadline."""

    def __init__(self, ctx: Context, region: Region) -> None:
        self._ctx = ctx
        self._region = region
        self._size = len(region.index)
        self._follower = Follower(region)  # for snapshots
        self._sealed = 0
        self._open: dict[int, dict[int, Entry]] = {}
        # For each member, a count of slots and their cost: as reported late, and as recorded.
        self._reported = [(0, 0)] * self._size
        self._recorded = [(0, 0)] * self._size
        self.channels: dict[int, Channel[Record | Snapshot, Entry]] = {
            phone: Channel(
                ctx,
                phone,
                partial(self._take, phone),
                timeout=region.timing.timeout,
                keep=2 * max(region.settings.D, region.timing.least_delay) + 16,
                snapshot=self._follower.snapshot,
            )
            for phone in region.index
        }

    def begin_slot(self, slot: int) -> None:
        while self._sealed <= slot - self._region.timing.deadline:
            self._seal()
        self._follower.begin_slot(slot)

    def _take(self, phone: int, entry: Entry) -> None:
        member = self._region.index[phone]
        if entry.slot < self._sealed:
            self._reported[member] = (entry.slot + 1, entry.spent)
            return
        if entry.sensed:
            self._ctx.observe(Arrived(phone, entry.slot))
        if self._region.settings.uses_feedback:
            self._open.setdefault(entry.slot, {})[member] = entry
            while len(self._open.get(self._sealed, ())) == self._size:
                self._seal()

    def _seal(self) -> None:
        if self._region.settings.uses_feedback:
            record = self._record(self._open.pop(self._sealed, {}))
            self._follower.take(record)
            for channel in self.channels.values():
                channel.append(record)
        self._sealed += 1

    def _record(self, entries: dict[int, Entry]) -> Record:
        contexts, costs, late = bytearray([MISSING]) * self._size, bytearray(self._size), []
        for member, (slots, cost) in enumerate(self._recorded):
            if entry := entries.get(member):
                contexts[member], costs[member] = entry.context, entry.sensed
                earlier = (entry.slot, entry.spent - entry.sensed)
                self._reported[member] = (entry.slot + 1, entry.spent)
            else:
                earlier = self._reported[member]
            if earlier[0] > slots:
                late.append((member, earlier[0] - slots, earlier[1] - cost))
        self._recorded = self._reported.copy()
        return Record(bytes(contexts), bytes(costs), tuple(late))


class SequencingPlatform(Role["Correlated"]):
    receives = Envelope[Entry]
    only_answers = True

    def on_start(self) -> None:
        self.sequencers = [Sequencer(self.ctx, region) for region in self.protocol.regions]
        self.channels = {
            phone: channel
            for sequencer in self.sequencers
            for phone, channel in sequencer.channels.items()
        }

    def on_slot(self, slot: int) -> None:
        for sequencer in self.sequencers:
            sequencer.begin_slot(slot)

    def on_message(self, sender: int, message: Envelope[Entry]) -> None:
        self.channels[sender].receive(message)
