"""`solo`, `random` and `periodic`, which use no feedback."""

from bisect import bisect_left

from protocols.correlated.policies.base import PhoneView, Policy

_REPORT = 1_000_000  # credit is counted in millionths of a report, so that sums are exact


class Solo(Policy):
    """`solo`: accrues its budget as credit, and spends it on the best contexts first.

    Each level below the best needs `RESERVE` more reports of credit, so it is used only where the
    better ones leave budget over. No knowledge of the contexts' probabilities is needed. Credit
    comes in random amounts, or phones with equal budgets would tend to sense in the same slots.
    """

    RESERVE = 8 * _REPORT

    def on_start(self) -> None:
        self._budget = round(self.phones[self.phone].budget * _REPORT)
        self._levels = len(self.values) - 1
        self._credit = 0

    def sense(self, view: PhoneView) -> bool:
        earned = round(2 * self.random.random() * self._budget)
        self._credit = min(self._credit + earned, _REPORT + self._levels * self.RESERVE)
        if view.level == 0 or self._credit < _REPORT + (self._levels - view.level) * self.RESERVE:
            return False
        self._credit -= _REPORT
        return True


class RandomPolicy(Policy):
    """`random`: senses once every 1/budget slots, `_phase()` of the way through."""

    def on_start(self) -> None:
        self._budget = round(self.phones[self.phone].budget * _REPORT)
        self._earned = self._reports = 0
        self._next = self._phase() * _REPORT

    def sense(self, view: PhoneView) -> bool:
        self._earned += self._budget
        if self._earned <= self._next:
            return False
        self._reports += 1
        self._next = (self._reports + self._phase()) * _REPORT
        return True

    def _phase(self) -> float:
        return self.random.random()


class Periodic(RandomPolicy):
    """`periodic`: the phase is the phone's rank in its region, so that phones are staggered."""

    def _phase(self) -> float:
        return bisect_left(self.peers, self.phone) / len(self.peers)
