"""The judge's tables of readings and tasks, and its picture of one phone's schedule."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from protocols.api import SECOND, Lane, Timeline
from protocols.energy.accounts import PhoneAccount
from protocols.energy.settings import TaskKeys
from protocols.energy.tasks import Sensor, Task, energy_of, sensors_in

_MAX_LANES = 30
_MAX_SPANS = 1000

Row = Mapping[str, object]


@dataclass(frozen=True)
class EnergyOutputs:
    accounts: Mapping[int, PhoneAccount]
    sensors: Sequence[Sensor]
    listed: Sequence[TaskKeys] | None  # the scenario's tasks, unless they are generated

    def schedule_rows(self) -> Iterator[Row]:
        energies = [float(sensor.energy_mas) for sensor in self.sensors]
        for phone, account in self.accounts.items():
            for index, (time, sensors) in enumerate(account.taken):
                yield {
                    "phone": phone,
                    "seconds": time / SECOND,
                    "sensors": self._sensor_names(sensors),
                    "energy_mas": energy_of(sensors, energies),
                    "uploaded": index < account.uploaded,
                }

    def task_rows(self) -> Iterator[Row]:
        for phone, account in self.accounts.items():
            missed = Counter(number for number, _ in account.missed)
            for task in account.tasks:
                learnt = account.learnt_at.get(task.number)
                yield {
                    "phone": phone,
                    "task": self._task_name(task),
                    "sensors": self._sensor_names(task.sensors),
                    "qoss": task.qoss,
                    "sigma_seconds": task.sigma / SECOND,
                    "first_seconds": task.times[0] / SECOND,
                    "last_seconds": task.times[-1] / SECOND,
                    "learnt_seconds": None if learnt is None else learnt / SECOND,
                    "requests": len(task.times),
                    "missed": missed[task.number],
                }

    def timeline(self, phone: int) -> Timeline:
        account, lanes = self.accounts[phone], []
        for task in sorted(account.tasks, key=lambda task: task.times[0])[:_MAX_LANES]:
            tolerance, times = task.tolerance, task.times[:_MAX_SPANS]
            half = max(tolerance, account.slot // 4)  # so that a window of one instant shows
            met: list[tuple[int, int]] = []
            failed: list[tuple[int, int]] = []
            for time in times:
                spans = failed if (task.number, time) in account.missed else met
                spans.append((max(time - half, 0), time + half))
            marks = [
                time
                for time, sensors in account.taken
                if sensors & task.sensors == task.sensors
                and times[0] - tolerance <= time <= times[-1] + tolerance
            ]
            label = f"{self._task_name(task)}: {self._sensor_names(task.sensors)}"
            lanes.append(Lane(label, met, marks, failed))
        caption = (
            "A row is a task. Each bar is the window in which one request can be met, in red if "
            "it was missed. Black lines are readings of all the task's sensors."
        )
        if len(account.tasks) > _MAX_LANES:
            caption += f" The first {_MAX_LANES} of {len(account.tasks):,} tasks."
        return Timeline(f"The schedule of phone {phone}", caption, lanes)

    def _sensor_names(self, sensors: int) -> str:
        return " + ".join(self.sensors[sensor].name for sensor in sensors_in(sensors))

    def _task_name(self, task: Task) -> str:
        return (self.listed and self.listed[task.number].name) or str(task.number)
