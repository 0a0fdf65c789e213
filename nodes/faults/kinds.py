"""Faults: what each does, to whom, and when."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import log

from nodes.clock import NEVER
from nodes.network.conditions import Changes
from nodes.streams import DRAW_RANGE, draws

KINDS = ("partition", "degrade", "crash", "pause", "skew", "leave", "join", "outage", "change")

Target = int | str | tuple[str, str]
"""A node, a tower or gateway, or a backhaul edge."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fault:
    """It holds from `at` until `until`; or, if it `recurs`, in random spells between them.

    `up` and `down` are laid over its targets' links; the platform stands for all of them.
    `settings` and `phone_settings` are laid over the targets' own.
    """

    index: int
    kind: str
    at: int
    until: int = NEVER
    recurs: tuple[int, int] | None = None
    """The mean time between spells, and the mean length of one."""
    targets: Sequence[Target] = ()
    up: Changes = field(default_factory=dict)
    down: Changes = field(default_factory=dict)
    skew: int = 0
    settings: Changes = field(default_factory=dict)
    phone_settings: Changes = field(default_factory=dict)

    def timelines(self, seed: int) -> Iterator[tuple[Sequence[Target], Iterator[tuple[int, int]]]]:
        """Targets, with the starts and ends of their spells. Each target recurs by itself."""
        if self.recurs is None:
            yield self.targets, iter([(self.at, self.until)])
            return
        for target in self.targets:
            rows = draws(seed, 0, f"events.{self.index}/{target}", columns=2)
            yield [target], self._spells(rows, *self.recurs)

    def _spells(
        self, rows: Iterator[tuple[int, ...]], between: int, length: int
    ) -> Iterator[tuple[int, int]]:
        end = self.at
        for first, second in rows:
            start = end + _exponential(first, between)
            if start >= self.until:
                return
            end = min(start + _exponential(second, length), self.until)
            yield start, end


def _exponential(draw: int, mean: int) -> int:
    return max(round(-mean * log((draw + 0.5) / DRAW_RANGE)), 1)


@dataclass(frozen=True, eq=False)
class ActiveFault:
    """One occurrence of a fault. They are numbered in the order in which they begin."""

    number: int
    fault: Fault
    targets: Sequence[Target]


def pick_share(seed: int, purpose: str, phones: int, share: float) -> list[int]:
    """At least one phone, at random. Each draws its own lot, so a larger share has a smaller's."""
    ids = sorted(range(1, phones + 1), key=lambda phone: next(draws(seed, phone, purpose, 1)))
    return sorted(ids[: max(round(share * phones), 1)])
