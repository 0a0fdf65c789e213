"""The judge's account of every admitted request. It counts whatever does not add up."""

from collections import deque
from collections.abc import Sequence
from operator import gt

from protocols.poc.messages import Decided, Dispatch, Settled, TakenBack

Lots = deque[tuple[int, int]]
"""Requests of one type, first in first out: the slot of their admission, and how many."""


class Account:
    """One phone's part."""

    def __init__(self, types: int) -> None:
        self.lots: list[Lots] = [deque() for _ in range(types)]
        """The requests that the platform has left with it."""
        self.orders: deque[tuple[int, int, list[int]]] = deque()
        """On their way down: the true slot, the platform's, and the requests."""
        self.results: deque[tuple[int, int, list[int]]] = deque()
        """On their way up, in the same form."""
        self.queued = 0
        self.recalled = False
        """Whether the phone has yet to learn that its requests were taken back."""


class Books:
    def __init__(self, types: int, phones: int) -> None:
        self.accounts = [Account(types) for _ in range(phones + 1)]
        self.errors = 0
        self.arrived = self.abandoned = self.dispatched_again = self.waited = self.queued = 0
        self.admitted, self.completed = [0] * types, [0] * types
        self.waiting = [0] * types
        self._lots: list[Lots] = [deque() for _ in range(types)]

    @property
    def in_flight(self) -> int:
        """As a dispatch or as a result."""
        ended = sum(self.completed) + self.abandoned
        return sum(self.admitted) - ended - sum(self.waiting) - self.queued

    def decide(self, slot: int, decided: Decided) -> None:
        self.arrived += sum(decided.arrived)
        self.errors += any(map(gt, decided.admitted, decided.arrived))
        for kind, count in enumerate(decided.admitted):
            if count:
                self.admitted[kind] += count
                self.waiting[kind] += count
                self._lots[kind].append((slot, count))
        for phone, requests in decided.dispatched.items():
            account = self.accounts[phone]
            account.orders.append((slot, decided.slot, requests))
            for kind, count in enumerate(requests):
                if count:
                    self.waiting[kind] -= count
                    account.lots[kind] += self._take(self._lots[kind], count)
        self.errors += self.waiting != decided.waiting

    def receive(self, phone: int, dispatch: Dispatch) -> None:
        """Each must be the next that was sent, so none was lost or came twice."""
        account = self.accounts[phone]
        sent = account.orders.popleft()[1:] if account.orders else None
        self.errors += sent != (dispatch.slot, dispatch.requests)
        self._queue(account, sum(dispatch.requests))

    def finish(self, slot: int, phone: int, own_slot: int, requests: list[int]) -> None:
        account = self.accounts[phone]
        account.results.append((slot, own_slot, requests))
        self._queue(account, -sum(requests))

    def settle(self, slot: int, settled: Settled) -> None:
        """Only a request that was finished, and is still that phone's, may be paid for."""
        account = self.accounts[settled.phone]
        _, own_slot, finished = account.results.popleft() if account.results else (0, None, [])
        self.errors += own_slot != settled.slot or any(map(gt, settled.paid, finished))
        for kind, count in enumerate(settled.paid):
            if count:
                self.completed[kind] += count
                for admitted_in, taken in self._take(account.lots[kind], count):
                    self.waited += taken * (slot - admitted_in)
        if settled.paid != finished:  # then they must have been taken back
            self.errors += any(account.lots)

    def take_back(self, taken: TakenBack) -> None:
        account = self.accounts[taken.phone]
        self._queue(account, -account.queued)
        account.recalled = True
        for kind, count in enumerate(taken.requests):
            lots = self._take(account.lots[kind], count)
            if taken.abandoned:
                self.abandoned += count
            else:
                self.dispatched_again += count
                self.waiting[kind] += count
                self._lots[kind] += lots
        self.errors += any(account.lots)

    def _queue(self, account: Account, count: int) -> None:
        """Once taken back, a request counts at the platform, and not where a copy lingers."""
        if not account.recalled:
            account.queued += count
            self.queued += count

    def _take(self, lots: Lots, count: int) -> Sequence[tuple[int, int]]:
        taken: list[tuple[int, int]] = []
        while lots:
            slot, held = lots[0]
            if held > count:
                lots[0] = slot, held - count
                return [*taken, (slot, count)] if count else taken
            taken.append(lots.popleft())
            count -= held
        self.errors += count
        return taken
