"""The built-in values of `protocol.policy`."""

from protocols.energy.policies.base import Policy
from protocols.energy.policies.baseline import Baseline
from protocols.energy.policies.best import Best
from protocols.energy.policies.exact import Exact
from protocols.energy.policies.paper import Paper

BUILT_IN: dict[str, type[Policy]] = {
    "best": Best,
    "paper": Paper,
    "exact": Exact,
    "baseline": Baseline,
}
