"""The values of `protocol.policy`."""

from random import Random

from protocols.dps.policies.baselines import auction_order, random_order
from protocols.dps.policies.paper import most_efficient
from protocols.dps.selection import Choice, Selection
from protocols.dps.settings import PolicyName
from protocols.dps.tasks import exact


def select(selection: Selection, policy: PolicyName, random: Random) -> list[Choice]:
    """Take candidates in the policy's order, skipping the unaffordable. Ties go to the first."""
    if policy == "paper":
        return [selection.take(candidate) for candidate in most_efficient(selection)]
    order = random_order(selection, random) if policy == "random" else auction_order(selection)
    candidates = selection.candidates
    return [selection.take(n) for n in order if exact(candidates[n].price) <= selection.left]
