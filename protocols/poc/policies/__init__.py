"""The values of `protocol.policy`."""

from protocols.poc.policies.base import Policy
from protocols.poc.policies.baselines import Greedy, RandomPolicy
from protocols.poc.policies.lean import Lean
from protocols.poc.policies.paper import PaperPolicy

POLICIES: dict[str, type[Policy]] = {
    "paper": PaperPolicy,
    "lean": Lean,
    "random": RandomPolicy,
    "greedy": Greedy,
}
