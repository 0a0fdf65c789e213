"""A plug-in protocol whose phones send messages of given sizes at given times, and nothing else."""

import numpy as np

from protocols.api import PLATFORM, Briefings, Protocol, Role, Settings


def payload(size):
    """A message whose MessagePack encoding has this size."""
    if size == 258:  # 255 bytes encode as 257, and 256 as 259
        return ["." * 255]
    return bytes(size - (2 if size < 258 else 3))


class SourceSettings(Settings):
    script: str  # a .npy file with rows of (phone, time, size), in order of time


class Sender(Role):
    def on_start(self):
        self.sends = iter(self.ctx.briefing)
        self.wait_for_next()

    def wait_for_next(self):
        if send := next(self.sends, None):
            time, self.size = send
            self.ctx.set_timer(time - self.ctx.now, self.send)

    def send(self):
        self.ctx.send(PLATFORM, payload(self.size))
        self.wait_for_next()


class Source(Protocol):
    settings_type = SourceSettings
    phone_role = Sender

    def brief(self, world):
        sends = {phone: [] for phone in self.phones}
        for phone, time, size in np.load(self.settings.script).tolist():
            sends[phone].append((time, size))
        return Briefings(phones=sends)
