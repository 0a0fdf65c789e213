"""The paper's two baselines. Their queues have the fixed size of POC's bound."""

from collections.abc import Iterator, Sequence

from protocols.poc.policy import Batch, Board, Policy


class Greedy(Policy):
    def dispatch(self, board: Board) -> Iterator[Batch]:
        """To the shortest queue, and on to the next when that is full."""
        grain = self.terms.grain
        for kind, queue in enumerate(board.queues):
            left = board.waiting[kind] + board.arrived[kind]
            for shortest in sorted(board.phones, key=queue.__getitem__):
                batch = min(left, (self.room[kind] - queue[shortest]) // grain)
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
        for kind in sorted(self.terms.types, key=queues.__getitem__, reverse=True):
            spent[kind] = min(self._share(self.seconds_needed(kind, queues[kind])), time)
            time -= spent[kind]
        return spent

    def _share(self, most: int) -> int:
        return most


class Haphazard(Greedy):
    """`random`: it buys and spends an amount drawn evenly from what `Greedy` would."""

    def purchase(self, time: int, offer: int) -> int:
        return self._share(super().purchase(time, offer))

    def _share(self, most: int) -> int:
        return most and int(self.ctx.random("policy").random() * (most + 1))
