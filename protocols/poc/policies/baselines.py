"""`greedy` and `random`, the paper's baselines. Their queues are limited to POC's bound."""

from collections.abc import Iterable, Sequence
from math import floor

from protocols.poc.policies.base import Batch, PhoneView, PlatformView, Policy


class Greedy(Policy):
    reads_hoard = True

    def on_start(self) -> None:
        self._speeds = [int(alpha * self.parameters.grain) for alpha in self.parameters.alpha]

    def dispatch(self, view: PlatformView) -> Iterable[Batch]:
        """Dispatch to the shortest queue, and to the next when that is full."""
        grain = self.parameters.grain
        for kind, queue in enumerate(view.queues):
            capacity = floor(self.parameters.queue_bounds[kind] * grain)
            left = view.waiting[kind] + view.arrived[kind]
            for shortest in sorted(view.phones, key=queue.__getitem__):
                batch = min(left, (capacity - round(queue[shortest] * grain)) // grain)
                if batch <= 0:
                    break
                left -= batch
                yield kind, shortest, batch

    def purchase(self, view: PhoneView, offer: int) -> int:
        most = offer if self.settings.hoard else min(offer, self.time_bound - view.time)
        return self._amount(most)

    def allocate(self, view: PhoneView) -> Sequence[int] | None:
        """Where time is short, the longest queue comes first."""
        queues, time = view.queues, view.time
        if not any(queues):
            return None
        spent, grain, p_max = [0] * len(queues), self.parameters.grain, self.parameters.p_max
        for kind in sorted(range(len(queues)), key=queues.__getitem__, reverse=True):
            if not queues[kind]:
                break
            needed = -(-round(queues[kind] * grain) // self._speeds[kind])
            seconds = self._amount(needed if needed < p_max else p_max)
            spent[kind] = seconds = seconds if seconds < time else time
            time -= seconds
        return spent

    def _amount(self, most: int) -> int:
        return most


class RandomPolicy(Greedy):
    """Buys and spends a uniformly random part of what `greedy` would."""

    def _amount(self, most: int) -> int:
        return most and int(self.random.random() * (most + 1))
