"""The values of `protocol.policy`."""

from protocols.poc.policies.baselines import GreedyPolicy, RandomPolicy
from protocols.poc.policies.lean import LeanPolicy
from protocols.poc.policies.paper import PaperPolicy

POLICIES = {
    "paper": PaperPolicy,
    "lean": LeanPolicy,
    "random": RandomPolicy,
    "greedy": GreedyPolicy,
}
