"""The events of a run: faults as they begin, end and are recovered from, and broken guarantees."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nodes.faults.injector import FaultInjector
from nodes.faults.kinds import ActiveFault, Target
from protocols.api import PLATFORM, SECOND
from testbed.runner.scoring import Scorer

Event = dict[str, object]

_MAX_AWAITED = 1000  # for each phone: a fault that recurs on a dead link is never recovered from


@dataclass(slots=True)
class PendingRecovery:
    spell: ActiveFault
    since: int
    unwell: int


class EventLog:
    def __init__(self, slot: int, injector: FaultInjector, scorer: Scorer) -> None:
        self.last_recovery: float | None = None
        """In seconds."""
        self._slot = slot
        self._injector = injector
        self._scorer = scorer
        self._awaited: dict[int, deque[PendingRecovery]] = defaultdict(
            lambda: deque(maxlen=_MAX_AWAITED)
        )
        self._began = self._ended = self._recovered = self._total = self._worst = 0

    def events_in(self, slot: int) -> Sequence[Event]:
        if not (self._injector.turns or self._awaited):
            for verdict in self._scorer.verdicts:
                if verdict.first_broken == slot:
                    break
            else:
                return ()
        return list(self._events_in(slot))

    def _events_in(self, slot: int) -> Iterator[Event]:
        end, turns = (slot + 1) * self._slot, self._injector.turns
        while turns and turns[0].time < end:
            turn = turns.popleft()
            yield _about(
                turn.spell, "fault_began" if turn.began else "fault_ended", slot, turn.time
            )
            self._began += turn.began
            if not turn.began:
                self._ended += 1
                healing = PendingRecovery(turn.spell, turn.time, len(turn.phones))
                for phone in turn.phones:
                    self._awaited[phone].append(healing)
                if not turn.phones:
                    yield self._recovery(healing, slot)
        for phone in self._well_again():
            for healing in self._awaited.pop(phone):
                healing.unwell -= 1
                if not healing.unwell:
                    yield self._recovery(healing, slot)
        for verdict in self._scorer.verdicts:
            if verdict.first_broken == slot:
                yield {
                    "event": "guarantee_broken",
                    "slot": slot,
                    "seconds": end / SECOND,
                    "guarantee": verdict.name,
                    "detail": verdict.detail,
                }

    def _well_again(self) -> list[int]:
        phones = list(self._awaited)
        states = self._scorer.wellness(phones) if phones else []
        if None in states:  # this judge cannot say
            self._awaited.clear()
            return []
        is_present = self._injector.is_present
        return [n for n, well in zip(phones, states, strict=True) if well or not is_present(n)]

    def _recovery(self, healing: PendingRecovery, slot: int) -> Event:
        end = (slot + 1) * self._slot
        took = end - healing.since
        self._recovered += 1
        self._total += took
        self._worst = max(self._worst, took)
        self.last_recovery = took / SECOND
        event = _about(healing.spell, "fault_recovered", slot, end)
        return event | {"recovery_seconds": self.last_recovery}

    def figures(self) -> dict[str, float | None]:
        count = self._recovered
        return {
            "began": self._began,
            "ended": self._ended,
            "recovered": count,
            "last_recovery_seconds": self.last_recovery,
            "mean_recovery_seconds": self._total / count / SECOND if count else None,
            "worst_recovery_seconds": self._worst / SECOND if count else None,
        }


def _about(spell: ActiveFault, event: str, slot: int, time: int) -> Event:
    return {
        "event": event,
        "slot": slot,
        "seconds": time / SECOND,
        "index": spell.fault.index,
        "spell": spell.number,
        "kind": spell.fault.kind,
        "nodes": list(map(_name, spell.targets)),
    }


def _name(target: Target) -> str:
    if isinstance(target, tuple):
        return " - ".join(target)
    return "platform" if target == PLATFORM else str(target)
