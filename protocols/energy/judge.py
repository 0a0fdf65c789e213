"""Energy and QoSS, from the readings that phones really took, at the times that they took them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from protocols.api import PLATFORM, Judge, Situation, Timeline, metric, phone_metric
from protocols.energy import exhibits
from protocols.energy.record import Record, Taken
from protocols.energy.roles import Learnt, Observation, Planned, Reading
from protocols.energy.tasks import Request, Task, energy_of, requests_of

if TYPE_CHECKING:
    from protocols.energy import Energy  # noqa: F401


class EnergyJudge(Judge["Energy"]):
    receives = Observation
    guarantees = {"qoss": "Each request that a phone knew of in time, and was running for, is met."}

    def on_start(self) -> None:
        protocol = self.protocol
        self.records = {n: Record(self.briefing[n], protocol.slot) for n in protocol.phones}
        self.closing: dict[int, list[tuple[int, Task, Request]]] = defaultdict(list)
        self.plain: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        """By instant and phone, what the baseline reads."""
        for phone, record in self.records.items():
            for task in record.tasks:
                for request in requests_of(task, protocol.slot, protocol.slots):
                    self.closing[request.last].append((phone, task, request))
                    self.plain[request.nearest][phone] |= task.sensors
        self.energy = self.baseline = self.worst_gap = 0.0
        self.closed = self.delivered = 0
        self.misses: Counter[str] = Counter()

    def on_change(self, time: int, node: int, situation: Situation[Any, Any]) -> None:
        if node != PLATFORM:
            self.records[node].situate(time, situation)

    def on_observation(self, time: int, node: int, observation: Observation) -> None:
        if isinstance(observation, Reading):
            record = self.records[node]
            record.taken.append(Taken(time, observation.sensors))
            spent = energy_of(observation.sensors, self.protocol.energies)
            record.energy += spent
            self.energy += spent
        elif isinstance(observation, Learnt):
            self.records[node].learnt_at |= dict.fromkeys(observation.tasks, time)
        elif isinstance(observation, Planned):
            gap = round(1 - observation.floor / observation.energy, 6)
            self.worst_gap = max(self.worst_gap, gap)
        else:
            record = self.records[observation.phone]
            self.delivered += record.awaited.pop(record.uploaded, 0)
            record.uploaded += 1

    def on_slot_end(self) -> None:
        for phone, sensors in self.plain.pop(self.slot, {}).items():
            spent = energy_of(sensors, self.protocol.energies)
            self.records[phone].baseline += spent
            self.baseline += spent
        for phone, task, request in self.closing.pop(self.slot, ()):
            record = self.records[phone]
            self.closed += 1
            index = record.reading_for(task, request)
            if index is None:
                record.missed.add((task.number, request.time))
                self.misses[record.cause_of_miss(task, request)] += 1
                self.check("qoss", self.misses["unmet"], 0, phone)
            elif index < record.uploaded:
                self.delivered += 1
            else:
                record.awaited[index] = record.awaited.get(index, 0) + 1

    def is_well(self, phone: int) -> bool:
        record, protocol = self.records[phone], self.protocol
        settled = (self.slot + 1) * protocol.slot - protocol.phones[phone].round_trip
        informed = all(t.number in record.learnt_at for t in record.tasks if t.arrives < settled)
        unsent = record.taken[record.uploaded : record.uploaded + 1]
        overdue = any(t.time + protocol.hold_slots * protocol.slot < settled for t in unsent)
        return record.running and informed and not overdue

    @metric(versus="baseline_mas", plot="Sensor energy a phone, mAs")
    def energy_mas(self) -> float:
        """Energy of one phone's sensors, as the mean over phones."""
        return self.energy / len(self.records)

    @metric()
    def baseline_mas(self) -> float:
        """The same, had every request been read on time."""
        return self.baseline / len(self.records)

    @metric(plot="Share saved")
    def saving(self) -> float | None:
        """Share of the baseline's sensor energy that was not spent."""
        return 1 - self.energy / self.baseline if self.baseline else None

    @metric(plot="Share of requests")
    def qoss_met(self) -> float | None:
        """Share of the requests due that a reading has met."""
        return 1 - self.misses.total() / self.closed if self.closed else None

    @metric(plot="Share of requests")
    def qoss_delivered(self) -> float | None:
        """Share of the requests due whose reading has reached the platform."""
        return self.delivered / self.closed if self.closed else None

    @metric(plot="Requests missed")
    def missed_late(self) -> int:
        """Requests missed because the task had not reached the phone."""
        return self.misses["late"]

    @metric(plot="Requests missed")
    def missed_down(self) -> int:
        """Requests missed because the phone was crashed, paused or away."""
        return self.misses["down"]

    @metric(plot="Requests missed")
    def missed_skew(self) -> int:
        """Requests missed because the phone's clock was wrong."""
        return self.misses["skew"]

    @metric(plot="Gap to the optimum")
    def gap(self) -> float:
        """The most, as a share, by which any plan may be above its optimum."""
        return self.worst_gap

    @phone_metric(versus="sensor_baseline_mas", plot="Sensor energy, mAs")
    def sensor_mas(self, phone: int) -> float:
        """Energy of its sensors."""
        return self.records[phone].energy

    @phone_metric()
    def sensor_baseline_mas(self, phone: int) -> float:
        """The same, had every request been read on time."""
        return self.records[phone].baseline

    def tables(self) -> Mapping[str, Iterable[Mapping[str, object]]]:
        return {
            "schedule": exhibits.schedule_rows(self.protocol, self.records),
            "tasks": exhibits.task_rows(self.protocol, self.records),
        }

    def pictures(self) -> Iterable[Timeline]:
        asked = [phone for phone, record in self.records.items() if record.tasks]
        return [exhibits.timeline(self.protocol, n, self.records[n]) for n in asked[:1]]
