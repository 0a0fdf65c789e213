"""The calls of a run, whether generated or read, and the prediction made from the earlier ones."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from protocols.icrowd.messages import History, Names

if TYPE_CHECKING:
    from protocols.icrowd.forecast import Forecast

CALL = np.dtype([("user", "<i4"), ("time", "<i8"), ("tower", "<u2")])
"""As `messages.CALL_FORMAT`. Users count from 0, and times are emulated."""

Calls = NDArray[Any]


def as_calls(user: NDArray[Any], time: NDArray[Any], tower: NDArray[Any]) -> Calls:
    calls = np.empty(len(user), CALL)
    calls["user"], calls["time"], calls["tower"] = user, time, tower
    return calls


@dataclass(frozen=True, eq=False)
class Study:
    calls: Calls
    """Those at negative times are the history."""
    training_days: int
    names: Names

    def history(self, users: int) -> History:
        past = self.calls[(self.calls["time"] < 0) & (self.calls["user"] < users)]
        return History(past.tobytes(), self.training_days, len(self.names.towers))

    def by_phone(self, users: int) -> dict[int, bytes]:
        """Each phone's calls in the run, in order of time."""
        calls = self.calls[self.calls["time"] >= 0]
        calls = calls[np.lexsort((calls["time"], calls["user"]))]
        edges = (np.searchsorted(calls["user"], np.arange(users + 1)) * CALL.itemsize).tolist()
        packed = calls.tobytes()
        return {user + 1: packed[edges[user] : edges[user + 1]] for user in range(users)}


def predict(history: History, users: int, cycles: int, slot: int, day_length: int) -> "Forecast":
    """(1), where the intensity is the history's mean number of calls at a cycle's times of day."""
    from scipy import sparse

    from protocols.icrowd.forecast import Forecast

    calls = np.frombuffer(history.calls, CALL)
    calls = calls[np.argsort(calls["time"] % day_length, kind="stable")]
    times = calls["time"] % day_length
    times = np.append(times, times + day_length)  # a cycle may run on into the next day
    span = min(slot, day_length)
    kinds = []
    for cycle in range(min(day_length // math.gcd(day_length, slot), cycles)):
        start = cycle * slot % day_length
        first, last = np.searchsorted(times, [start, start + span])
        inside = calls.take(np.arange(first, last), mode="wrap")
        entries = np.ones(len(inside)), (inside["user"], inside["tower"].astype(np.int32))
        matrix = sparse.csc_array(entries, (users, history.towers))
        # NumPy's exp varies with the CPU in its last digit, and there are few distinct counts.
        counts, count_of = np.unique(matrix.data, return_inverse=True)
        chances = [-math.expm1(-n * (slot // span) / history.days) for n in counts.tolist()]
        matrix.data = np.array(chances, float)[count_of]
        kinds.append(matrix)
    return Forecast(kinds, np.arange(cycles) % len(kinds))
