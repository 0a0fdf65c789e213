"""The class that ties a protocol's settings, roles and judge together."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from msgspec import Struct

from protocols.api.files import Files
from protocols.api.judge import Judge
from protocols.api.roles import Role
from protocols.api.settings import MILLISECOND, Settings
from protocols.api.world import Briefings, Survey, World

S = TypeVar("S", bound=Settings)
PS = TypeVar("PS", bound=Settings)


class Phone(Struct, Generic[PS], frozen=True):
    """What the operator knows of a phone before the run.

    The two times are nanoseconds for a small message on the idle link, with the worst jitter.
    They are there to set timeouts by; loss, queues and faults come unannounced.
    """

    settings: PS
    uplink_delay: int
    round_trip: int
    wake_joules: float
    """What its radio spends on waking from idle, and on its tail."""

    @property
    def timeout(self) -> int:
        """A fair time to wait for an answer over its link."""
        return max(2 * self.round_trip, 200 * MILLISECOND)


class Protocol(Generic[S, PS]):
    """Names a protocol's parts, and holds what every node knows from the start.

    Each OS process builds its own instance, so roles and the judge must never change it.
    """

    phone_role: ClassVar[type[Role[Any]]] = Role
    platform_role: ClassVar[type[Role[Any]]] = Role
    judge: ClassVar[type[Judge[Any]]] = Judge

    settings_type: ClassVar[type[Settings]] = Settings
    """The keys of `[protocol]`."""

    phone_settings_type: ClassVar[type[Settings]] = Settings
    """The keys of `[[phones]]`."""

    default_count: ClassVar[int] = 5
    """The size of a group of phones that gives no `count`."""

    defaults: ClassVar[Mapping[str, object]] = {}
    """`slots`, `slot`, `map` and `mobility`, as a scenario gives them, for one that does not.

    The last two apply only if it has neither.
    """

    phone_defaults: ClassVar[Mapping[str, Sequence[object]]] = {}
    """For keys of `[[phones]]` whose default differs by phone: values to deal out in turn."""

    workload: ClassVar[Sequence[str]] = ()
    """The keys, of either kind, that a `change` event may set: see `Situation`."""

    def __init__(
        self,
        settings: S,
        phones: Mapping[int, Phone[PS]],
        slots: int,
        slot: int,
        regions: Sequence[str] = (),
        area: tuple[float, float, float, float] | None = None,
    ) -> None:
        self.area = area
        """The map's west, south, east and north edges, in metres; None if there is no map."""
        self.regions = regions
        """The names of the map's regions."""
        self.settings = settings
        self.phones = phones
        self.slots = slots
        self.slot = slot
        """The length of a slot, in nanoseconds."""
        self.warnings: list[str] = []
        self.prepare()

    @classmethod
    def survey(cls, settings: S, slot: int, slots: int | None, files: Files) -> Survey:
        """Read the files that `settings` name. Raise `SettingError` if they do not suit.

        `slots` is None if the scenario leaves it out.
        """
        return Survey()

    def brief(self, world: World) -> Briefings:
        """Say what each node starts with. It is called once a run, in the run's own process."""
        return Briefings()

    def prepare(self) -> None:
        """Derive what the roles share. Raise `SettingError`, or add to `warnings`, if need be."""

    def check_change(self, key: str, value: Any) -> None:
        """Raise `SettingError(key, ...)` if a `change` event may not give `key` this value."""
