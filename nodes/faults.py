"""Scripted changes to the links."""

from collections.abc import Sequence
from dataclasses import dataclass

from nodes.conditions import Changes
from nodes.streams import draws

KINDS = ("partition", "degrade")


@dataclass(frozen=True, eq=False)
class Fault:
    """From `at` until `until`, the links of `phones` have `up` and `down` laid over them."""

    kind: str
    at: int
    until: int | None
    phones: Sequence[int]
    up: Changes
    down: Changes


def pick_share(seed: int, purpose: str, phones: int, share: float) -> list[int]:
    """At least one phone, at random. Each draws its own lot, so a larger share has a smaller's."""
    ids = sorted(range(1, phones + 1), key=lambda phone: next(draws(seed, phone, purpose, 1)))
    return sorted(ids[: max(round(share * phones), 1)])
