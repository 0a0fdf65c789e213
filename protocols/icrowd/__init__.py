"""iCrowd (Xiong et al.): task allocation for piggyback crowdsensing. See docs/protocols/icrowd.md.

`plan` and `Plan` are public. Nothing imported here may load NumPy or SciPy: phones need neither.
"""

from protocols.api import Briefings, Files, Protocol, SettingError, Survey, World
from protocols.icrowd.judge import IcrowdJudge
from protocols.icrowd.phone import Participant
from protocols.icrowd.planner import Plan, plan
from protocols.icrowd.platform import Organiser
from protocols.icrowd.settings import (
    DAY,
    HOUR,
    MAX_CALLS,
    MAX_CHANCES,
    IcrowdSettings,
    PhoneSettings,
    check_size,
)
from protocols.icrowd.timetable import Timetable

__all__ = ["Plan", "plan"]

_MAX_USER_HOURS = 50_000_000
_MAX_HOURS = 20_000


class Icrowd(Protocol[IcrowdSettings, PhoneSettings]):
    settings_type = IcrowdSettings
    phone_settings_type = PhoneSettings
    phone_role = Participant
    platform_role = Organiser
    judge = IcrowdJudge
    default_count = 12_000
    defaults = {"slot": "1h", "slots": 50}
    workload = ("compliance",)

    @classmethod
    def survey(cls, settings: IcrowdSettings, slot: int, slots: int | None, files: Files) -> Survey:
        settings.check("protocol.")
        if settings.calls is None:
            for key in ("first_day", "zone", "grid"):
                if getattr(settings, key) is not None:
                    raise SettingError(f"protocol.{key}", "it has no effect without protocol.calls")
            return Survey()
        if settings.calls_a_day is not None:
            raise SettingError("protocol.calls_a_day", "it has no effect with protocol.calls")
        from protocols.icrowd.records import read

        study, slots = read(files, settings, slot, slots)
        check_size("slots", 1, slots, len(study.names.towers), settings)
        days = slots * slot / Timetable(settings, slot).day_length
        _check_chances(int((study.calls["time"] < 0).sum()) * days)
        return Survey(len(study.names.users), slots)

    def prepare(self) -> None:
        settings, users = self.settings, len(self.phones)
        self.timetable = timetable = Timetable(settings, self.slot)
        towers = 1 if settings.calls else settings.town_towers  # `survey` has checked a file's
        check_size("slots", users, self.slots, towers, settings)
        if settings.calls is not None:
            return
        past = timetable.training_days((settings.training or 7 * DAY) // DAY)
        future = self.slots * self.slot / timetable.day_length
        hours = (past + future) * -(-timetable.day_length // HOUR)
        daily = users * settings.town_calls_a_day * min(timetable.day_length / (16 * HOUR), 1)
        for what, size, most in (
            ("hours", hours, _MAX_HOURS),
            ("users x hours", users * hours, _MAX_USER_HOURS),
            ("calls", daily * (past + future), MAX_CALLS),
        ):
            if size > most:
                problem = f"about {size:,.0f} {what} would be generated; the limit is {most:,}"
                raise SettingError("protocol.training" if past > future else "slots", problem)
        _check_chances(daily * past * future)

    def brief(self, world: World) -> Briefings:
        from protocols.icrowd.records import read
        from protocols.icrowd.town import generate

        settings, users = self.settings, len(self.phones)
        if settings.calls is None:
            study = generate(world, settings, self.timetable, users, self.slots * self.slot)
        else:
            study, _ = read(world.files, settings, self.slot, self.slots)
        return Briefings(study.history(users), study.by_phone(users), study.names)


def _check_chances(count: float) -> None:
    """Each call of the history gives the planner at most one chance for each day of the run."""
    if count > MAX_CHANCES:
        what = "the history's calls x the run's days"
        raise SettingError("slots", f"{what} is about {count:,.0f}; the limit is {MAX_CHANCES:,}")


PROTOCOL = Icrowd
