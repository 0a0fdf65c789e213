"""A policy for `energy`: it decides when a phone reads its sensors.

Try it with `testbed run energy --set protocol.policy=FILE:MyPolicy`, where FILE is this file.
"""

from protocols.api import Settings, Share
from protocols.energy import Policy, Problem, Schedule


class MyKeys(Settings, frozen=True):
    patience: Share = 1.0  # set it with --set protocol.patience=0.5


class MyPolicy(Policy):
    """Waits for a share of the most urgent request's window, and then reads its sensors."""

    settings_type = MyKeys

    def schedule(self, problem: Problem) -> Schedule:
        readings: dict[int, set[str]] = {}  # by instant, the sensors to read
        for request in problem.requests:  # the most urgent comes first
            # Any instant of the window will do, if all the sensors are read at that instant.
            window = range(request.first, request.last + 1)
            if not any(readings.get(at, set()).issuperset(request.sensors) for at in window):
                instant = window[int(self.settings.patience * (len(window) - 1))]
                readings.setdefault(instant, set()).update(request.sensors)
        return Schedule(readings)
