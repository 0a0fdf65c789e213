"""The star of links between the phones and the platform."""

from collections.abc import Callable, Sequence

from msgspec import Struct

from nodes.clock import Clock
from nodes.network.conditions import Conditions
from nodes.network.counters import Counters, MessageRecord
from nodes.network.link import Cell, Deliver, Inbox, Link
from nodes.network.radio import RADIOS, Radio, RadioProfile
from protocols.api import PLATFORM

_UNREAD_A_LINK = 100


class Access(Struct, frozen=True):
    """How one phone reaches the platform."""

    up: Conditions
    down: Conditions
    radio: str


class Network:
    """Every phone's two links and its radio. `deliver(node)` gives where a node's messages go."""

    def __init__(
        self,
        clock: Clock,
        seed: int,
        phones: Sequence[Access],
        deliver: Callable[[int], Deliver],
        *,
        log_messages: bool = False,
        new_radio: Callable[[RadioProfile], Radio] = Radio,
    ) -> None:
        self.up, self.down = Counters(), Counters()
        self.radios: dict[int, Radio] = {}
        self._log: list[MessageRecord] = []
        self._uplinks: dict[int, Link] = {}
        self._downlinks: dict[int, Link] = {}
        log = self._log if log_messages else None
        to_platform = Inbox(deliver(PLATFORM), _UNREAD_A_LINK * len(phones))
        self.inboxes = [to_platform]
        for phone, access in enumerate(phones, start=1):
            inbox = Inbox(deliver(phone), _UNREAD_A_LINK)
            self.inboxes.append(inbox)
            radio = self.radios[phone] = new_radio(RADIOS[access.radio])
            self._uplinks[phone] = Link(
                clock, seed, (phone, PLATFORM), access.up, radio, to_platform, self.up, log
            )
            self._downlinks[phone] = Link(
                clock, seed, (PLATFORM, phone), access.down, radio, inbox, self.down, log
            )

    def links_from(self, node: int) -> dict[int, Link]:
        """The links on which `node` can send, by receiver."""
        return self._downlinks if node == PLATFORM else {PLATFORM: self._uplinks[node]}

    def link(self, sender: int, receiver: int) -> Link:
        return self._downlinks[receiver] if sender == PLATFORM else self._uplinks[sender]

    def attach(self, phone: int, cell: Cell | None, offline: str | None) -> None:
        self._uplinks[phone].attach(cell, offline)
        self._downlinks[phone].attach(cell, offline)

    def is_connected(self, phone: int) -> bool:
        return not (self._uplinks[phone].blocked or self._downlinks[phone].blocked)

    def lookahead(self) -> int:
        """The least time that any message sent now can take."""
        links = (*self._uplinks.values(), *self._downlinks.values())
        return min(link.least_delay for link in links)

    def take_log(self) -> list[MessageRecord]:
        """The messages that have ended since the last call."""
        records = sorted(self._log)
        self._log.clear()
        return records
