"""Applies faults and movement: to the links here, and to the nodes wherever they are hosted."""

import typing
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec.structs import replace
from simpy import Event

from nodes.clock import NEVER, SETTLE, Change, Clock, RankedTimeout, Steps
from nodes.faults.kinds import KINDS, ActiveFault, Fault, Target
from nodes.network.topology import Network
from nodes.node import first_situation
from protocols.api import PLATFORM, Protocol, Situation

if TYPE_CHECKING:
    from nodes.mobility.tracker import Geography, LocationTracker, Positions

News = tuple[int, int, Situation[Any, Any]]
"""The time, a node, and its new situation."""


class NodeHosts(typing.Protocol):
    """Where the nodes are."""

    def tell(self, node: int, situation: Situation[Any, Any]) -> None: ...

    def place(self, positions: "Positions") -> None: ...


class FaultTransition(NamedTuple):
    """A spell began or ended. `phones` are those whose service it touched."""

    time: int
    began: bool
    spell: ActiveFault
    phones: Sequence[int]


class FaultInjector:
    """Each fault is a SimPy process. What they change in one instant takes effect together, so a
    node is not restarted between a crash that ends and one that begins. Where faults overlap, the
    one that began later wins.
    """

    def __init__(
        self,
        clock: Clock,
        seed: int,
        protocol: Protocol[Any, Any],
        network: Network,
        stage: NodeHosts,
        faults: Sequence[Fault],
        geography: "Geography | None",
    ) -> None:
        self.active = dict.fromkeys(KINDS, 0)
        """How many spells of each kind are in force."""
        self.turns: deque[FaultTransition] = deque()
        self.news: deque[News] = deque()
        self._clock = clock
        self._protocol = protocol
        self._network = network
        self._stage = stage
        self._numbers = count()
        self._spells: dict[Target, list[ActiveFault]] = defaultdict(list)
        self._outages: Counter[Target] = Counter()
        self._situations: dict[int, Situation[Any, Any]] = {}
        self._down: set[int] = set()
        self._changed_nodes: set[int] = set()
        self._changed_links: set[int] = set()
        self._settling = False

        self._late_comers = _late_comers(faults)
        self._changed_nodes |= self._late_comers
        self.tracker: LocationTracker | None = None
        if geography is not None:
            self.tracker = geography.tracker(clock, seed, protocol.slot, network, self._settle_soon)
        for fault in faults:
            for targets, spells in fault.timelines(seed):
                clock.process(self._inflict(fault, targets, spells))
        self._settle_soon()

    @property
    def nodes_up(self) -> int:
        return len(self._protocol.phones) + 1 - len(self._down)

    def news_before(self, until: int) -> list[News]:
        taken: list[News] = []
        while self.news and self.news[0][0] < until:
            taken.append(self.news.popleft())
        return taken

    def is_present(self, phone: int) -> bool:
        return phone not in self._situations or self._situations[phone].present

    def _inflict(
        self, fault: Fault, targets: Sequence[Target], spells: Iterator[tuple[int, int]]
    ) -> Steps:
        for start, end in spells:
            yield Change(self._clock, start)
            spell = ActiveFault(next(self._numbers), fault, targets)
            phones = self._touched(spell)
            self._turn(FaultTransition(start, True, spell, phones))
            if end < NEVER:
                yield Change(self._clock, end)
                self._turn(
                    FaultTransition(end, False, spell, sorted({*phones, *self._touched(spell)}))
                )

    def _touched(self, spell: ActiveFault) -> Sequence[int]:
        if spell.fault.kind == "outage" and self.tracker:
            return self.tracker.phones_relying_on(spell.targets)
        return (
            range(1, len(self._protocol.phones) + 1) if PLATFORM in spell.targets else _nodes(spell)
        )

    def _turn(self, turn: FaultTransition) -> None:
        spell, fault, step = turn.spell, turn.spell.fault, 1 if turn.began else -1
        self.turns.append(turn)
        self.active[fault.kind] += step
        if fault.kind == "outage":
            self._outages.update(dict.fromkeys(spell.targets, step))
        else:
            for target in spell.targets:
                (self._spells[target].append if turn.began else self._spells[target].remove)(spell)
            if fault.up or fault.down:
                self._changed_links.update(turn.phones)
            else:
                self._changed_nodes.update(_nodes(spell))
        self._settle_soon()

    def _settle_soon(self) -> None:
        if not self._settling:
            self._settling = True
            RankedTimeout(self._clock, self._clock.now, SETTLE).callbacks.append(self._settle)

    def _settle(self, _: Event) -> None:
        """Links first, since a node may send as soon as it is told."""
        self._settling = False
        nodes, links = self._changed_nodes, self._changed_links
        self._changed_nodes, self._changed_links = set(), set()
        for phone in links:
            spells = [*self._spells.get(phone, ()), *self._spells.get(PLATFORM, ())]
            faults = [spell.fault for spell in sorted(spells, key=lambda spell: spell.number)]
            self._network.link(phone, PLATFORM).lay_over([fault.up for fault in faults])
            self._network.link(PLATFORM, phone).lay_over([fault.down for fault in faults])
        if self.tracker is not None:
            update = self.tracker.update(frozenset(+self._outages))
            nodes |= update.situated
            links |= update.connected
            if update.positions is not None:
                self._stage.place(update.positions)
        for node in sorted(nodes):
            self._situate(node)
        for node in nodes | links:
            (self._down.discard if self._is_up(node) else self._down.add)(node)

    def _situate(self, node: int) -> None:
        first = first_situation(self._protocol, node)
        situation = replace(first, present=node not in self._late_comers)
        for spell in self._spells.get(node, ()):
            situation = _under(spell.fault, situation)
        if self.tracker is not None and node != PLATFORM:
            present = situation.present and self.tracker.is_present(node)
            situation = replace(situation, present=present, region=self.tracker.region_of(node))
        if situation != self._situations.get(node, first):
            self._situations[node] = situation
            self._network.inboxes[node].set_state(down=situation.crashed, held=situation.paused)
            self.news.append((self._clock.now, node, situation))
            self._stage.tell(node, situation)

    def _is_up(self, node: int) -> bool:
        situation = self._situations.get(node)
        if situation is not None and (
            situation.crashed or situation.paused or not situation.present
        ):
            return False
        return node == PLATFORM or self._network.is_connected(node)


def _nodes(spell: ActiveFault) -> list[int]:
    return [target for target in spell.targets if isinstance(target, int)]


def _late_comers(faults: Sequence[Fault]) -> set[int]:
    """A phone that joins before it ever leaves is absent at the start."""
    first: dict[Target, str] = {}
    for fault in sorted(faults, key=lambda fault: fault.at):
        for target in fault.targets if fault.kind in ("leave", "join") else ():
            first.setdefault(target, fault.kind)
    return {node for node, kind in first.items() if kind == "join" and isinstance(node, int)}


def _under(fault: Fault, situation: Situation[Any, Any]) -> Situation[Any, Any]:
    match fault.kind:
        case "crash":
            return replace(situation, crashed=True)
        case "pause":
            return replace(situation, paused=True)
        case "skew":
            return replace(situation, skew=fault.skew)
        case "leave" | "join":
            return replace(situation, present=fault.kind == "join")
    own = situation.phone_settings
    return replace(
        situation,
        settings=replace(situation.settings, **fault.settings),
        phone_settings=own and replace(own, **fault.phone_settings),
    )
