"""The format version of a run folder, and the types of its summary."""

from typing import Any

FORMAT = 1

RECENT_SLOTS = 20
"""The window of the figures whose names begin with `recent_`."""

Summary = dict[str, Any]
Figure = int | float | None
