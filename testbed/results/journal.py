"""The events of a run: faults as they begin and end, and guarantees as they break."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence

from nodes.faults import KINDS, Fault
from protocols.api import SECOND
from protocols.api.judge import Verdict

Event = dict[str, object]


class Journal:
    def __init__(
        self, slot: int, nodes: int, faults: Sequence[Fault], verdicts: Sequence[Verdict]
    ) -> None:
        self.active = dict.fromkeys(KINDS, 0)
        """How many faults of each kind are in force."""
        self._nodes = nodes
        self._cuts: Counter[int] = Counter()
        self._slot = slot
        self._verdicts = verdicts
        self._faults = faults
        changes = [(fault.at, True, number) for number, fault in enumerate(faults)]
        changes += [(f.until, False, n) for n, f in enumerate(faults) if f.until is not None]
        self._changes = deque(sorted(changes))

    @property
    def nodes_up(self) -> int:
        return self._nodes - len(self._cuts)

    def events_in(self, slot: int) -> Iterator[Event]:
        end = (slot + 1) * self._slot
        while self._changes and self._changes[0][0] < end:
            time, begins, number = self._changes.popleft()
            fault = self._faults[number]
            self.active[fault.kind] += 1 if begins else -1
            if "cut" in fault.up or "cut" in fault.down:
                cut = Counter(fault.phones)
                self._cuts = self._cuts + cut if begins else self._cuts - cut
            yield {
                "event": "fault_began" if begins else "fault_ended",
                "slot": slot,
                "seconds": time / SECOND,
                "index": number,
                "kind": fault.kind,
                "nodes": list(map(str, fault.phones)),
            }
        for verdict in self._verdicts:
            if verdict.first_broken == slot:
                yield {
                    "event": "guarantee_broken",
                    "slot": slot,
                    "seconds": end / SECOND,
                    "guarantee": verdict.name,
                    "detail": verdict.detail,
                }
