"""POC, changed to save scarce sensing time for the requests that pay best."""

from protocols.api import Settings
from protocols.poc import PaperPolicy


class ThriftyKeys(Settings):
    reserve: int = 100  # seconds that a phone keeps back from each type for each better one


class Thrifty(PaperPolicy):
    settings_type = ThriftyKeys

    def allocate(self, view):
        beta, time = self.parameters.beta, view.time
        spent = [0] * len(beta)
        for rank, kind in enumerate(sorted(range(len(beta)), key=lambda kind: -beta[kind])):
            if view.queues[kind] and time > rank * self.settings.reserve:
                spent[kind] = 1
                time -= 1
        return spent
