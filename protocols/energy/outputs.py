"""The judge's tables of readings and tasks, and its picture of one phone's schedule."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from protocols.api import SECOND, Lane, Timeline
from protocols.energy.accounts import PhoneAccount
from protocols.energy.settings import TaskKeys
from protocols.energy.tasks import Sensor, Task, energy_of, sensors_in

_MAX_LANES = 30
_MAX_SPANS = 1000

Row = Mapping[str, object]
Accounts = Mapping[int, PhoneAccount]
Sensors = Sequence[Sensor]
Listed = Sequence[TaskKeys] | None  # the scenario's tasks, unless they are generated


def _sensor_names(known: Sensors, sensors: int) -> str:
    return " + ".join(known[sensor].name for sensor in sensors_in(sensors))


def _task_name(listed: Listed, task: Task) -> str:
    return (listed and listed[task.number].name) or str(task.number)


def schedule_rows(accounts: Accounts, known: Sensors) -> Iterator[Row]:
    energies = [float(sensor.energy_mas) for sensor in known]
    for phone, account in accounts.items():
        for index, (time, sensors) in enumerate(account.taken):
            yield {
                "phone": phone,
                "seconds": time / SECOND,
                "sensors": _sensor_names(known, sensors),
                "energy_mas": energy_of(sensors, energies),
                "uploaded": index < account.uploaded,
            }


def task_rows(accounts: Accounts, known: Sensors, listed: Listed) -> Iterator[Row]:
    for phone, account in accounts.items():
        missed = Counter(number for number, _ in account.missed)
        for task in account.tasks:
            learnt = account.learnt_at.get(task.number)
            yield {
                "phone": phone,
                "task": _task_name(listed, task),
                "sensors": _sensor_names(known, task.sensors),
                "qoss": task.qoss,
                "sigma_seconds": task.sigma / SECOND,
                "first_seconds": task.times[0] / SECOND,
                "last_seconds": task.times[-1] / SECOND,
                "learnt_seconds": None if learnt is None else learnt / SECOND,
                "requests": len(task.times),
                "missed": missed[task.number],
            }


def timeline(phone: int, account: PhoneAccount, known: Sensors, listed: Listed) -> Timeline:
    lanes = []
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
        label = f"{_task_name(listed, task)}: {_sensor_names(known, task.sensors)}"
        lanes.append(Lane(label, met, marks, failed))
    caption = (
        "A row is a task. Each bar is the window in which one request can be met, in red if it "
        "was missed. Black lines are readings of all the task's sensors."
    )
    if len(account.tasks) > _MAX_LANES:
        caption += f" The first {_MAX_LANES} of {len(account.tasks):,} tasks."
    return Timeline(f"The schedule of phone {phone}", caption, lanes)
