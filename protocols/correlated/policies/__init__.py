"""The values of `protocol.policy`: two that use feedback, and three baselines that do not."""

from protocols.correlated.policies.base import Policy
from protocols.correlated.policies.baselines import Periodic, RandomPolicy, Solo
from protocols.correlated.policies.paper import PaperPolicy, Predictive

POLICIES: dict[str, type[Policy]] = {
    "paper": PaperPolicy,
    "predictive": Predictive,
    "solo": Solo,
    "random": RandomPolicy,
    "periodic": Periodic,
}
