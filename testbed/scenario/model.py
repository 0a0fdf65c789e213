"""A scenario that has passed every check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from msgspec import Meta

from nodes.faults import Fault
from nodes.network import Access
from protocols.api import Duration, Phone, Protocol, Settings
from testbed.plugins import ProtocolType
from testbed.scenario.events import Event
from testbed.scenario.links import LinkKeys, describe_access
from testbed.scenario.phones import Group
from testbed.scenario.schema import plain_table
from testbed.scenario.toml import write_toml

FORMAT = 1


class RunKeys(Settings, frozen=True):
    format: int = FORMAT
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 1
    slots: Annotated[int, Meta(ge=1, le=10**9)] = 1000
    slot: Annotated[Duration, Meta(ge=1000)] = 10**9


class SeriesKeys(Settings, frozen=True):
    every: Annotated[int, Meta(ge=1)] = 1
    phones: Annotated[int, Meta(ge=0, le=1000)] = 10


@dataclass(frozen=True, repr=False)
class Scenario:
    """Made by `testbed.load`. Its public parts are `name`, `warnings` and `to_toml`."""

    name: str
    warnings: Sequence[str]
    run: RunKeys
    series: SeriesKeys
    protocol_name: str
    protocol_type: ProtocolType
    settings: Settings
    link: LinkKeys
    shared_access: Access
    groups: Sequence[Group]
    events: Sequence[Event]

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.phone_count} phones, {self.run.slots} slots>"

    @property
    def phone_count(self) -> int:
        return self.groups[-1].ids[-1]

    def phones(self) -> Mapping[int, Phone[Any]]:
        return dict(enumerate((phone for group in self.groups for phone in group.phones), start=1))

    def accesses(self) -> list[Access]:
        return [group.access for group in self.groups for _ in group.ids]

    def faults(self) -> list[Fault]:
        return [event.fault(self.run.seed, self.phone_count) for event in self.events]

    def new_protocol(self) -> Protocol[Any, Any]:
        return self.protocol_type(self.settings, self.phones(), self.run.slots, self.run.slot)

    def to_toml(self) -> str:
        """The scenario with its overrides and defaults filled in, and its paths made absolute.

        Links keep their preset and their own keys, so that overriding either still has effect.
        """
        document = {
            **plain_table(self.run),
            "protocol": {"name": self.protocol_name, **plain_table(self.settings)},
            "phones": [group.resolved for group in self.groups],
            "link": {"profile": self.link.profile, **plain_table(self.link)},
            "events": [event.resolved for event in self.events],
            "series": plain_table(self.series),
        }
        notes = {"link": describe_access(self.shared_access)}
        for number, group in enumerate(self.groups):
            if group.access is not self.shared_access:
                notes[f"phones.{number}"] = describe_access(group.access)
        return write_toml(document, notes)
