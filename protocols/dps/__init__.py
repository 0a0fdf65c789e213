"""QoI-aware participant selection (Song, Liu, Wu, Ma and Wang). See docs/protocols/dps.md.

The names in `__all__` plan on arrays, with no emulation. They load NumPy when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from protocols.api import PLATFORM, Briefings, Protocol, SettingError, World
from protocols.dps import campaign
from protocols.dps.judge import DpsJudge
from protocols.dps.messages import JudgeBriefing
from protocols.dps.phone import CandidatePhone
from protocols.dps.platform import RecruitingPlatform
from protocols.dps.settings import DpsSettings, PhoneSettings
from protocols.dps.tasks import Grid

if TYPE_CHECKING:
    from protocols.dps.arrays import Plan, Task, plan, qoi

__all__ = ["Plan", "Task", "plan", "qoi"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(import_module("protocols.dps.arrays"), name)
        raise AttributeError(f"module 'protocols.dps' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


class Dps(Protocol[DpsSettings, PhoneSettings]):
    settings_type = DpsSettings
    phone_settings_type = PhoneSettings
    phone_role = CandidatePhone
    platform_role = RecruitingPlatform
    judge = DpsJudge
    workload = ("sensors",)
    default_count = 618
    defaults = {
        "slots": 105,  # the paper's 100 samples, with time to recruit and for the last to arrive
        "slot": "5s",
        "map": {"size": ["200m", "500m"]},
        "mobility": {"model": "streets", "speed": "0.5m/s", "top_speed": "2m/s"},
    }

    def prepare(self) -> None:
        settings, phones = self.settings, self.phones.values()
        if self.area is None:
            raise SettingError("map", "missing; the tasks need a map to cover")
        self.timetable = campaign.plan_timetable(settings, self.slots, self.slot)
        campaign.check_predictor(settings, len(phones), self.slots)
        self.demands = campaign.read_demands(settings, self.area)
        own = [phone.settings for phone in phones]
        campaign.check_market(settings, own, self.regions, len(self.demands))
        is_markov = settings.predictor == "markov"
        if is_markov:
            self.cells = Grid.over(self.area, settings.resolution, "protocol.resolution")

        self.warnings += campaign.slow_link_warnings(self.timetable, phones, self.slots, self.slot)
        samples = len(self.timetable.window)
        if samples < (periods := max(demand.layout.periods for demand in self.demands)):
            self.warnings.append(
                f"a task has {periods} periods but only {samples} slots are sampled, so some "
                "periods can get no sample; raise slots or lower periods"
            )
        if is_markov and settings.resolution > min(d.layout.grid.side for d in self.demands):
            self.warnings.append(
                "protocol.resolution is coarser than a task's cell, so the predictor will expect "
                "nothing in some of its areas"
            )

    def check_change(self, key: str, value: Any) -> None:
        campaign.check_sensors(key, value, len(self.demands))

    def brief(self, world: World) -> Briefings:
        from protocols.dps.moves import brief_platform

        briefing, trained_on = brief_platform(self, world)
        seed = world.random(PLATFORM, "disuniformity").getrandbits(64)
        return Briefings(platform=briefing, judge=JudgeBriefing(seed, trained_on))


PROTOCOL = Dps
