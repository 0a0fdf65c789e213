"""`auction` and `random`. Each orders the candidates, and ignores where they will be."""

from fractions import Fraction

from protocols.dps.policies.base import Policy, Selection


class Auction(Policy):
    """Hires the lowest price for each sensor first. Ties go to the lowest id."""

    def select(self, selection: Selection) -> None:
        rates = {
            phone: Fraction(repr(candidate.price)) / len(candidate.sensors)
            for phone, candidate in selection.candidates.items()
            if candidate.sensors
        }
        _hire_in_turn(selection, sorted(rates, key=rates.__getitem__))


class AtRandom(Policy):
    """Hires in a random order."""

    def select(self, selection: Selection) -> None:
        self.random.shuffle(order := list(selection.candidates))
        _hire_in_turn(selection, order)


def _hire_in_turn(selection: Selection, order: list[int]) -> None:
    candidates, left = selection.candidates, selection.left
    for phone in order:
        if candidates[phone].price <= left:
            selection.hire(phone)
            left = selection.left
