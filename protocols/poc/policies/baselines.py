"""`greedy` and `random`, the paper's baselines. Their queues are limited to POC's bound."""

from collections.abc import Iterator, Sequence

from protocols.poc.policies.paper import Batch, PaperPolicy, PlatformView


class Greedy(PaperPolicy):
    def dispatch(self, view: PlatformView) -> Iterator[Batch]:
        """Dispatch to the shortest queue, and to the next when that is full."""
        grain = self.constants.grain
        for kind, queue in enumerate(view.queues):
            left = view.waiting[kind] + view.arrived[kind]
            for shortest in sorted(view.phones, key=queue.__getitem__):
                batch = min(left, (self.capacity[kind] - queue[shortest]) // grain)
                if batch <= 0:
                    break
                left -= batch
                yield kind, shortest, batch

    def purchase(self, time: int, offer: int) -> int:
        return offer if self.settings.hoard else min(offer, self.most_time - time)

    def allocate(self, queues: Sequence[int], time: int) -> list[int] | None:
        """Where time is short, the longest queue comes first."""
        if not (time and any(queues)):
            return None
        spent = [0] * len(queues)
        for kind in sorted(self.constants.types, key=queues.__getitem__, reverse=True):
            spent[kind] = min(self._amount(self.seconds_needed(kind, queues[kind])), time)
            time -= spent[kind]
        return spent

    def _amount(self, most: int) -> int:
        return most


class RandomPolicy(Greedy):
    """Buys and spends a uniformly random part of what `greedy` would."""

    def purchase(self, time: int, offer: int) -> int:
        return self._amount(super().purchase(time, offer))

    def _amount(self, most: int) -> int:
        return most and int(self.ctx.random("policy").random() * (most + 1))
