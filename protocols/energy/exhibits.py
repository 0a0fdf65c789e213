"""The schedule as tables, and as a picture."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from protocols.api import SECOND, Lane, Timeline
from protocols.energy.record import Record
from protocols.energy.tasks import Task, energy_of, members

if TYPE_CHECKING:
    from protocols.energy import Energy

_MAX_LANES = 30
_MAX_SPANS = 1000

Row = Mapping[str, object]


def _sensor_names(protocol: "Energy", sensors: int) -> str:
    return " + ".join(protocol.sensors[sensor].name for sensor in members(sensors))


def _task_name(protocol: "Energy", task: Task) -> str:
    listed = protocol.settings.tasks
    return (listed and listed[task.number].name) or str(task.number)


def schedule_rows(protocol: "Energy", records: Mapping[int, Record]) -> Iterator[Row]:
    for phone, record in records.items():
        for index, (time, sensors) in enumerate(record.taken):
            yield {
                "phone": phone,
                "seconds": time / SECOND,
                "sensors": _sensor_names(protocol, sensors),
                "energy_mas": energy_of(sensors, protocol.energies),
                "uploaded": index < record.uploaded,
            }


def task_rows(protocol: "Energy", records: Mapping[int, Record]) -> Iterator[Row]:
    for phone, record in records.items():
        missed = Counter(number for number, _ in record.missed)
        for task in record.tasks:
            learnt = record.learnt_at.get(task.number)
            yield {
                "phone": phone,
                "task": _task_name(protocol, task),
                "sensors": _sensor_names(protocol, task.sensors),
                "qoss": task.qoss,
                "sigma_seconds": task.sigma / SECOND,
                "first_seconds": task.times[0] / SECOND,
                "last_seconds": task.times[-1] / SECOND,
                "learnt_seconds": None if learnt is None else learnt / SECOND,
                "requests": len(task.times),
                "missed": missed[task.number],
            }


def timeline(protocol: "Energy", phone: int, record: Record) -> Timeline:
    lanes = []
    for task in sorted(record.tasks, key=lambda task: task.times[0])[:_MAX_LANES]:
        reach, times = task.reach, task.times[:_MAX_SPANS]
        half = max(reach, protocol.slot // 4)  # so that a window of one instant shows
        met: list[tuple[int, int]] = []
        failed: list[tuple[int, int]] = []
        for time in times:
            spans = failed if (task.number, time) in record.missed else met
            spans.append((max(time - half, 0), time + half))
        marks = [
            time
            for time, sensors in record.taken
            if sensors & task.sensors == task.sensors
            and times[0] - reach <= time <= times[-1] + reach
        ]
        label = f"{_task_name(protocol, task)}: {_sensor_names(protocol, task.sensors)}"
        lanes.append(Lane(label, met, marks, failed))
    caption = (
        "A row is a task. Each bar is the window in which one request can be met, in red if it "
        "was missed. Black lines are readings of all the task's sensors."
    )
    if len(record.tasks) > _MAX_LANES:
        caption += f" The first {_MAX_LANES} of {len(record.tasks):,} tasks."
    return Timeline(f"The schedule of phone {phone}", caption, lanes)
