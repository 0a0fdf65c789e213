"""The platform pushes tasks; each phone schedules its sensors, reads them, and uploads."""

from bisect import bisect_left
from collections import defaultdict
from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import PLATFORM, Envelope, Log, Mail, Role
from protocols.energy.schedule import Need, Readings, cost, schedule
from protocols.energy.tasks import Task, requests_of
from protocols.energy.workload import MAX_WINDOW_SLOTS

if TYPE_CHECKING:
    from protocols.energy import Energy  # noqa: F401


class _Tagged(Struct, array_like=True, frozen=True):
    pass


class Reading(_Tagged, frozen=True, tag=0):
    """A phone both observes and uploads it. `instant` is by its own clock."""

    instant: int
    sensors: int


class Learnt(_Tagged, frozen=True, tag=1):
    tasks: list[int]


class Planned(_Tagged, frozen=True, tag=2):
    energy: float
    floor: float


class Uploaded(_Tagged, frozen=True, tag=3):
    phone: int
    instant: int


Observation = Reading | Learnt | Planned | Uploaded


class PhoneKept(Struct):
    logs: dict[int, Log[Reading]] = {}
    tasks: list[Task] = []
    taken: Readings = {}
    last_slot: int = -1


class SchedulingPhone(Role["Energy"]):
    receives = Envelope[list[Task]]
    keeps = PhoneKept

    def on_start(self) -> None:
        self.kept: PhoneKept = self.ctx.durable
        self.mail: Mail[Reading, list[Task]] = Mail(self, self._learn, self.kept.logs)
        self.plan: Readings | None = None
        self.upload_at: int | None = None

    def on_message(self, sender: int, message: Envelope[list[Task]]) -> None:
        self.mail.receive(sender, message)

    def _learn(self, sender: int, tasks: list[Task]) -> None:
        self.kept.tasks += tasks
        self.ctx.observe(Learnt([task.number for task in tasks]))
        self.plan = None

    def on_slot(self, slot: int) -> None:
        """It plans again after a new task, a restart, or a planned reading that it missed."""
        kept, protocol = self.kept, self.protocol
        missed = range(kept.last_slot + 1, slot)
        if self.plan is None or (missed and any(instant in missed for instant in self.plan)):
            self.plan = self._plan_from(slot)
        kept.last_slot = slot
        if sensors := self.plan.get(slot):
            kept.taken[slot] = sensors
            self.ctx.observe(Reading(slot, sensors))
            self.mail.channel(PLATFORM).append(Reading(slot, sensors))
            if self.upload_at is None:
                self.upload_at = min(slot + protocol.hold_slots, protocol.slots - 1)
        if self.upload_at is not None and slot >= self.upload_at:
            self.upload_at = None
            self.mail.channel(PLATFORM).flush()

    def _plan_from(self, slot: int) -> Readings:
        kept, protocol = self.kept, self.protocol
        kept.taken = {n: read for n, read in kept.taken.items() if n > slot - MAX_WINDOW_SLOTS}
        needs: set[Need] = set()
        for task in kept.tasks:
            useful = [n for n, read in kept.taken.items() if read & task.sensors == task.sensors]
            for _, first, last, nearest in requests_of(task, protocol.slot, protocol.slots):
                if protocol.settings.policy == "baseline":  # on time, or else as soon as it can
                    last = min(last, max(nearest, slot))
                    first = nearest if nearest >= slot else first
                if last >= slot and bisect_left(useful, first) == len(useful):
                    needs.add((task.sensors, max(first, slot), last))
        found = schedule(protocol.settings.policy, tuple(sorted(needs)), protocol.energies)
        if found.floor:
            self.ctx.observe(Planned(cost(found.readings, protocol.energies), found.floor))
        return found.readings


class PlatformKept(Struct):
    logs: dict[int, Log[list[Task]]] = {}
    pushed_to: int = -1


class PushingPlatform(Role["Energy"]):
    receives = Envelope[Reading]
    keeps = PlatformKept
    briefed = dict[int, list[Task]]

    def on_start(self) -> None:
        self.kept: PlatformKept = self.ctx.durable
        self.mail: Mail[list[Task], Reading] = Mail(self, self._collect, self.kept.logs)
        self.due: dict[int, dict[int, list[Task]]] = defaultdict(lambda: defaultdict(list))
        for phone, tasks in self.ctx.briefing.items():
            for task in tasks:
                self.due[task.arrives][phone].append(task)
        self.times = sorted((t for t in self.due if t > self.kept.pushed_to), reverse=True)
        self._push()

    def _push(self) -> None:
        while self.times and self.times[-1] <= self.ctx.now:
            self.kept.pushed_to = self.times.pop()
            for phone, tasks in self.due.pop(self.kept.pushed_to).items():
                self.mail.send(phone, tasks)
        if self.times:
            self.ctx.set_timer(self.times[-1] - self.ctx.now, self._push)

    def on_message(self, sender: int, message: Envelope[Reading]) -> None:
        self.mail.receive(sender, message)

    def _collect(self, phone: int, reading: Reading) -> None:
        self.ctx.observe(Uploaded(phone, reading.instant))
