"""The messages, initial data and observations. Lists have an item for each request type."""

from msgspec import Struct


class Recorded(Struct, array_like=True, frozen=True):
    """Arrivals from a file. Only the platform is given the rows."""

    means: list[float]
    peaks: list[int]
    rows: list[list[int]] = []


class _Tagged(Struct, array_like=True, frozen=True, gc=False):
    pass


class Dispatch(_Tagged, frozen=True, tag=0):
    """Gives a phone new requests. The phone also observes it, on arrival."""

    slot: int
    requests: list[int]
    wanted: int | None
    """The policy's `advice`. For `lean`, it is the sensing time worth holding."""


class Recall(_Tagged, frozen=True, tag=1):
    """Tells a phone that its requests have been taken back. The phone also observes it."""


class Report(_Tagged, frozen=True, tag=2):
    """From a phone: its results and its purchase. `work` and `queues` are in grains."""

    slot: int
    work: list[int]
    offered: bool
    queues: list[int]
    time: int


class Presence(_Tagged, frozen=True, tag=3):
    present: bool


class Cleared(_Tagged, frozen=True, tag=4):
    """From a phone, in answer to `Recall`. All results after it are for new requests."""


Order = Dispatch | Recall
Update = Report | Presence | Cleared


class Acted(_Tagged, frozen=True, tag=5):
    """A phone spent and bought these seconds, and was left with these queues."""

    slot: int
    spent: list[int]
    bought: int
    queues: list[int]


class Decided(_Tagged, frozen=True, tag=6):
    """The platform's decisions in one slot. `waiting` is what it has left to dispatch."""

    slot: int
    arrived: list[int]
    admitted: list[int]
    dispatched: dict[int, list[int]]
    waiting: list[int]


class Settled(_Tagged, frozen=True, tag=7):
    """The platform has a phone's results for `slot`, and is paid for these requests."""

    phone: int
    slot: int
    paid: list[int]


class TakenBack(_Tagged, frozen=True, tag=8):
    phone: int
    requests: list[int]
    abandoned: bool


Observation = Acted | Settled | Decided | Dispatch | Recall | TakenBack
