"""The built-in policies by name. Importing them loads NumPy and SciPy."""

from protocols.icrowd.policies.base import Policy
from protocols.icrowd.policies.best import SEARCHES, Best

BUILT_IN: dict[str, type[Policy]] = {"best": Best, **SEARCHES}
