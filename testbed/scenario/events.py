"""The faults of `[[events]]`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from nodes.conditions import Changes
from nodes.faults import Fault, pick_share
from protocols.api import Duration, SettingError, Settings
from testbed.scenario import units
from testbed.scenario.links import BothWaysKeys, LinkBuilder
from testbed.scenario.phones import Group
from testbed.scenario.schema import Reader, as_tables, fields_of, join, plain_table, refuse
from testbed.scenario.toml import Table

MOST_EVENTS = 1000


class EventKeys(Settings, frozen=True, kw_only=True):
    kind: Literal["partition", "degrade"]
    nodes: list[str | int] | str | Annotated[float, Meta(gt=0, le=1)] = "platform"
    at: Duration
    until: Duration | None = None


class PartitionKeys(Settings, frozen=True):
    direction: Literal["both", "up", "down"] = "both"


@dataclass(frozen=True)
class Event:
    """A fault whose phones may still depend on the seed: `phones` is a list, or a share."""

    key: str
    keys: EventKeys
    phones: Sequence[int] | float
    up: Changes
    down: Changes
    resolved: Table

    def fault(self, seed: int, phone_count: int) -> Fault:
        phones = self.phones
        if isinstance(phones, float):
            phones = pick_share(seed, self.key, phone_count, phones)
        return Fault(self.keys.kind, self.keys.at, self.keys.until, phones, self.up, self.down)


def read_events(
    value: object, groups: Sequence[Group], end: int, reader: Reader, links: LinkBuilder
) -> list[Event]:
    events = []
    common = fields_of(EventKeys)
    for number, table in enumerate(as_tables(value, "events", MOST_EVENTS)):
        key = join("events", number)
        kind = reader.value(common["kind"], table.get("kind", ""), join(key, "kind"))
        own_type = PartitionKeys if kind == "partition" else BothWaysKeys
        keys = reader.table(EventKeys, table, key, others=fields_of(own_type))
        own = reader.table(own_type, table, key, others=common)
        if keys.at >= end:
            expected = f"a time before the run ends, at {units.write('duration', end)}"
            raise refuse(join(key, "at"), table["at"], expected)
        if keys.until is not None and keys.until <= keys.at:
            raise refuse(join(key, "until"), table["until"], f"a time after `at`, {table['at']}")
        if isinstance(table.get("nodes"), int):  # phone 1, or a share of 1?
            raise refuse(join(key, "nodes"), table["nodes"], 'a list such as ["1"], or a share')

        if isinstance(own, BothWaysKeys):
            up, down = links.changes(own, key)
            if not (up or down):
                raise SettingError(key, "degrade changes nothing; give a link key such as loss")
        else:
            direction = table.get("direction")
            up = {} if direction == "down" else {"cut": True}
            down = {} if direction == "up" else {"cut": True}
        phones = _phones(keys.nodes, groups, join(key, "nodes"))
        events.append(Event(key, keys, phones, up, down, plain_table(keys) | plain_table(own)))
    return events


def _phones(
    nodes: list[str | int] | str | float, groups: Sequence[Group], key: str
) -> Sequence[int] | float:
    """The phones whose links are meant. The platform is at the far end of every link."""
    if isinstance(nodes, float):
        return nodes
    everyone = range(1, groups[-1].ids.stop)
    named = {"platform": everyone} | {group.name: group.ids for group in groups if group.name}
    if isinstance(nodes, str) and nodes in named:
        return named[nodes]
    chosen: set[int] = set()
    for name in dict.fromkeys(map(str, [nodes] if isinstance(nodes, str) else nodes)):
        if name in named:
            chosen.update(named[name])
        elif name.isdecimal() and len(name) < 10 and int(name) in everyone:
            chosen.add(int(name))
        else:
            others = ", ".join(list(named)[:10])
            raise refuse(key, name, f'a phone from "1" to "{len(everyone)}", or one of {others}')
    if not chosen:
        raise refuse(key, nodes, "at least one node")
    return sorted(chosen)
