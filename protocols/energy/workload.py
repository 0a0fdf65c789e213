"""Builds each phone's tasks from the scenario's keys, and rejects those that cannot be met."""

from collections.abc import Sequence
from random import Random

from protocols.api import SECOND, SettingError
from protocols.energy.settings import MINUTE, GeneratorKeys, TaskKeys
from protocols.energy.tasks import RequestTimes, Sensor, Task, requests_of, sensors_in

MAX_REQUESTS_A_PHONE = 100_000
MAX_REQUESTS = 5_000_000
MAX_WINDOW_SLOTS = 1000

_PAPER_SINGLES = (("gps",), ("wifi",), ("3g",), ("accelerometer",), ("gyroscope",), ("light",))
_PAPER_SETS = (
    ("gps", "wifi"),
    ("gps", "3g"),
    ("gps", "light"),
    ("gps", "wifi", "3g"),
    ("gps", "accelerometer", "gyroscope"),
)


def format_time(time: int) -> str:
    return f"{time // MINUTE}min" if time % MINUTE == 0 else f"{time / SECOND:.10g}s"


class Workload:
    def __init__(self, sensors: Sequence[Sensor], slot: int, slots: int) -> None:
        self._sensors = sensors
        self._slot = slot
        self._slots = slots

    def listed(self, number: int, keys: TaskKeys) -> tuple[Task, list[RequestTimes]]:
        key = f"protocol.tasks.{number}"
        if keys.instants is not None:
            for name in ("start", "duration", "every"):
                if getattr(keys, name) is not None:
                    raise SettingError(f"{key}.{name}", "has no effect beside `instants`")
            times: Sequence[int] = sorted(set(keys.instants))
        elif keys.start is None or keys.duration is None:
            raise SettingError(key, "needs `start` and `duration`, or a list of `instants`")
        else:
            times = range(keys.start, keys.start + keys.duration + 1, keys.every or self._slot)
        if keys.arrives >= self._slot * self._slots:
            raise SettingError(f"{key}.arrives", "is after the run has ended")
        check_size(key, len(times), 1)
        mask = self._mask(keys.sensors, f"{key}.sensors")
        sigma = keys.sigma or self._sigma(mask)
        task = Task(number, mask, list(times), sigma, keys.qoss, keys.arrives)
        return task, self._check(task, key, keys.name)

    def check_generator(self, keys: GeneratorKeys, phones: int) -> None:
        """Reject the generator's keys if any task that it could draw would be rejected."""
        key, starts = "protocol.generate", self._starts(keys)
        check_size(key, keys.count * len(self._times(keys, starts[0])), phones)
        sets = _PAPER_SINGLES * (keys.multi < 1) + _PAPER_SETS * (keys.multi > 0)
        sigmas = [self._sigma(self._mask(names, key)) for names in sets]
        # Only a time's place within its slot matters, so one start of each place will do.
        places = {start % self._slot: start for start in starts[:MAX_REQUESTS_A_PHONE]}
        check_size(key, len(places) * len(self._times(keys, starts[0])), 1)
        times = [time for start in places.values() for time in self._times(keys, start)]
        for sigma in (min(sigmas), max(sigmas)):
            self._check(Task(0, 0, times, sigma, keys.qoss, 0), key, None)

    def generated(self, keys: GeneratorKeys, draws: Random) -> list[Task]:
        """Draw tasks. Each takes three draws, so changing one key leaves the rest the same."""
        starts, tasks = self._starts(keys), []
        for number in range(keys.count):
            sets = _PAPER_SETS if draws.random() < keys.multi else _PAPER_SINGLES
            mask = self._mask(sets[int(draws.random() * len(sets))], "")
            start = starts[int(draws.random() * len(starts))]
            arrives = 0 if keys.notice is None else max(start - keys.notice, 0)
            times = list(self._times(keys, start))
            tasks.append(Task(number, mask, times, self._sigma(mask), keys.qoss, arrives))
        return tasks

    def _starts(self, keys: GeneratorKeys) -> range:
        """The start times: multiples of the step at which a task fits, or else the second slot."""
        first = self._slot * (self._slots > 1)
        latest = (self._slots - 1) * self._slot - keys.duration
        return range(keys.start_step, latest + 1, keys.start_step) or range(first, first + 1)

    def _times(self, keys: GeneratorKeys, start: int) -> range:
        end = min(start + keys.duration, (self._slots - 1) * self._slot)
        return range(start, end + 1, keys.every)

    def _mask(self, names: Sequence[str], key: str) -> int:
        known = [sensor.name for sensor in self._sensors]
        for name in names:
            if name not in known:
                expected = f"{', '.join(known)}, or one added under [protocol.sensors]"
                raise SettingError(key, f"found {name!r}; expected {expected}")
        return sum({1 << known.index(name) for name in names})

    def _sigma(self, mask: int) -> int:
        return min(self._sensors[sensor].sigma for sensor in sensors_in(mask))

    def _check(self, task: Task, key: str, name: str | None) -> list[RequestTimes]:
        requests = requests_of(task, self._slot, self._slots)
        for request in requests:
            which = f"the request at {format_time(request.time)}" + f" of {name!r}" * bool(name)
            if request.last < request.first:
                nearest = request.nearest * self._slot
                late = request.time > (self._slots - 1) * self._slot
                raise SettingError(
                    key,
                    f"no instant can satisfy {which}: QoSS {task.qoss:g} allows "
                    f"{task.tolerance / SECOND:.0f} s either way, and the nearest is at "
                    f"{format_time(nearest)}; "
                    + ("lengthen the run" if late else "lower `qoss`, or shorten `slot`"),
                )
            if request.last - request.first >= MAX_WINDOW_SLOTS:
                problem = f"{which} has a window of over {MAX_WINDOW_SLOTS:,} slots, the limit"
                raise SettingError(key, f"{problem}; lengthen `slot`")
        return requests


def check_size(key: str, requests: int, phones: int) -> None:
    if requests > MAX_REQUESTS_A_PHONE or requests * phones > MAX_REQUESTS:
        limits = f"{MAX_REQUESTS_A_PHONE:,}, and {MAX_REQUESTS:,} for all phones"
        raise SettingError(key, f"gives {requests:,} requests a phone; the limit is {limits}")
