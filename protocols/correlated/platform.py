"""The platform: it decides nothing, but puts each region's feedback into one order."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import Channel, Envelope, Role
from protocols.correlated.messages import MISSING, Arrived, Entry, Record, Snapshot, View
from protocols.correlated.region import Region, next_queue

if TYPE_CHECKING:
    from protocols.correlated import Correlated  # noqa: F401

Downlink = Channel[Record | Snapshot, Entry]

_NOWHERE = Snapshot(-1, View(0, (), (), b"", b"", b""), [])


class Book(Struct):
    """What has been sealed in one region."""

    state: Snapshot
    sealed: int
    queues: dict[int, int]
    """The members in the last record, and their queues after it."""
    members: dict[int, int | None]
    """The members now; for each, any queue that it has reported outside the open slots."""


class Archive(Struct):
    """Survives a crash. Entries for slots that were still open do not."""

    books: list[Book] = []


class Sequencer:
    """Seals a region's slots in order: when every member's entry is in, or at the deadline."""

    def __init__(self, region: Region, book: Book, channels: Mapping[int, Downlink]) -> None:
        self.book = book
        self._region = region
        self._channels = channels
        self._open: dict[int, dict[int, Entry]] = {}

    def begin_slot(self, slot: int) -> None:
        while self.book.sealed <= slot - self._region.timing.deadline:
            self._seal()
        self._region.catch_up(self.book.state, slot)  # to keep snapshots small

    def take(self, phone: int, entry: Entry) -> None:
        book = self.book
        if entry.slot is None or entry.slot < book.sealed:
            book.members[phone] = entry.queue
            return
        book.members.setdefault(phone, entry.queue)
        self._open.setdefault(entry.slot, {})[phone] = entry
        while (entries := self._open.get(book.sealed)) and entries.keys() >= book.members.keys():
            self._seal()

    def _seal(self) -> None:
        book = self.book
        if self._region.terms.settings.uses_feedback:
            record = self._record(self._open.pop(book.sealed, {}))
            book.state.later.append(record)
            for phone in book.members:
                self._channels[phone].append(record)
        book.sealed += 1

    def _record(self, entries: dict[int, Entry]) -> Record:
        book, terms = self.book, self._region.terms.phones
        members = None if book.members.keys() == book.queues.keys() else tuple(sorted(book.members))
        if members is not None:
            book.queues = {phone: book.queues.get(phone, 0) for phone in members}
        size = len(book.queues)
        contexts, costs, corrections = bytearray([MISSING]) * size, bytearray(size), []
        for member, (phone, queue) in enumerate(book.queues.items()):
            reported, book.members[phone] = book.members[phone], None
            if entry := entries.get(phone):
                contexts[member], costs[member], reported = entry.context, entry.sensed, entry.queue
                queue = next_queue(queue, entry.sensed, terms[phone].budget)
            if reported is not None and reported != queue:
                corrections.append((member, queue := reported))
            book.queues[phone] = queue
        return Record(bytes(contexts), bytes(costs), tuple(corrections), members)


class SequencingPlatform(Role["Correlated"]):
    receives = Envelope[Entry]
    keeps = Archive
    only_answers = True

    def on_start(self) -> None:
        protocol, books = self.protocol, self.ctx.durable.books
        for region in protocol.schedules[len(books) :]:
            founders = region.founders
            books.append(
                Book(region.beginning(), 0, dict.fromkeys(founders, 0), dict.fromkeys(founders))
            )
        self.channels = {phone: self._channel(phone) for phone in protocol.phones}
        self.sequencers = [
            Sequencer(region, book, self.channels)
            for region, book in zip(protocol.schedules, books, strict=True)
        ]
        self.whereabouts = {phone: each for each in self.sequencers for phone in each.book.members}
        self.on_slot(self.ctx.now // protocol.slot)  # so that nothing overdue is taken as in time

    def _channel(self, phone: int) -> Downlink:
        protocol = self.protocol
        timing = protocol.homes.get(phone, protocol.schedules[0]).timing
        return Channel(
            self.ctx,
            phone,
            partial(self._take, phone),
            timeout=timing.timeout,
            keep=2 * max(protocol.settings.D, timing.least_delay) + 16,
            snapshot=partial(self._snapshot, phone) if protocol.settings.uses_feedback else None,
        )

    def _snapshot(self, phone: int) -> Snapshot:
        if phone not in self.whereabouts:
            return _NOWHERE
        state = self.whereabouts[phone].book.state
        return Snapshot(state.region, state.view, state.later.copy())

    def _take(self, phone: int, entry: Entry) -> None:
        sequencer = None if entry.region is None else self.sequencers[entry.region]
        if (
            sequencer
            and entry.sensed
            and entry.slot is not None
            and entry.slot >= sequencer.book.sealed
        ):
            self.ctx.observe(Arrived(phone, entry.slot))
        if not self.protocol.settings.uses_feedback:
            return
        if sequencer is not self.whereabouts.get(phone):
            if former := self.whereabouts.pop(phone, None):
                del former.book.members[phone]
            self.channels[phone].forget()
        if sequencer:
            self.whereabouts[phone] = sequencer
            sequencer.take(phone, entry)

    def on_slot(self, slot: int) -> None:
        for sequencer in self.sequencers:
            sequencer.begin_slot(slot)

    def on_message(self, sender: int, message: Envelope[Entry]) -> None:
        self.channels[sender].receive(message)
