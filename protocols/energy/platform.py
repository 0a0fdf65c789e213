"""The platform: it pushes each task to its phones when it arrives, and collects readings."""

from collections import defaultdict
from typing import Any

from msgspec import Struct

from protocols.api import Envelope, Log, Mail, Role
from protocols.energy.messages import Reading, Uploaded
from protocols.energy.tasks import Task


class PlatformState(Struct):
    logs: dict[int, Log[list[Task]]] = {}
    pushed_to: int = -1


class EnergyPlatform(Role[Any]):
    receives = Envelope[Reading]
    keeps = PlatformState
    briefed = dict[int, list[Task]]

    def on_start(self) -> None:
        self.state: PlatformState = self.ctx.durable
        self.mail: Mail[list[Task], Reading] = Mail(self, self._on_reading, self.state.logs)
        self.due: dict[int, dict[int, list[Task]]] = defaultdict(lambda: defaultdict(list))
        for phone, tasks in self.ctx.briefing.items():
            for task in tasks:
                self.due[task.arrives][phone].append(task)
        self.times = sorted((t for t in self.due if t > self.state.pushed_to), reverse=True)
        self._push()

    def _push(self) -> None:
        while self.times and self.times[-1] <= self.ctx.now:
            self.state.pushed_to = self.times.pop()
            for phone, tasks in self.due.pop(self.state.pushed_to).items():
                self.mail.send(phone, tasks)
        if self.times:
            self.ctx.set_timer(self.times[-1] - self.ctx.now, self._push)

    def on_message(self, sender: int, message: Envelope[Reading]) -> None:
        self.mail.receive(sender, message)

    def _on_reading(self, phone: int, reading: Reading) -> None:
        self.ctx.observe(Uploaded(phone, reading.instant))
