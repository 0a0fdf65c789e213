"""What travels between the nodes, and what they tell the judge."""

from msgspec import Struct

MISSING = 255
"""In a record, the context of a phone whose entry missed the deadline."""


class Entry(Struct, array_like=True, frozen=True):
    """One slot of a phone's log. If it sensed, this is also its report."""

    slot: int
    context: int
    sensed: bool
    spent: int
    """All of its reports so far, so that losing old entries loses no cost."""


class Record(Struct, array_like=True, frozen=True, tag=0):
    """The feedback for one slot, at one byte a member. Once sealed it never changes."""

    contexts: bytes
    costs: bytes
    late: tuple[tuple[int, int, int], ...] = ()
    """Earlier slots that have now been reported: the member, how many slots, and their cost."""


class View(Struct, array_like=True, frozen=True, cache_hash=True):
    """All that follows from a region's first `records` records."""

    records: int
    queues: tuple[int, ...]
    window: bytes
    strategy: bytes
    """For slot `records + D`."""
    planned: bytes
    """`predictive` only: the members' expected costs in the D + 1 slots up to that one."""


class Snapshot(Struct, array_like=True, frozen=True, tag=1):
    """Stands in for every record so far, for a phone that has fallen far behind."""

    view: View
    later: tuple[Record, ...]


class Acted(Struct, array_like=True, frozen=True, tag=0):
    """A phone's observation of one slot."""

    context: int
    sensed: bool
    standalone: bool
    retries: int
    strategy: bytes = b""
    virtual_queue: int = 0
    records_lacking: int = 0


class Arrived(Struct, array_like=True, frozen=True, tag=1):
    """The platform's observation that a report came before its slot was sealed."""

    phone: int
    slot: int
