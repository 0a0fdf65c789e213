"""The protocol class: it checks the scenario and loads recorded arrivals."""

from math import floor
from typing import Any

from msgspec.structs import replace

from protocols.api import Briefings, Context, Files, Protocol, SettingError, Survey, World
from protocols.poc.constants import Constants, count_types
from protocols.poc.judge import PocJudge
from protocols.poc.messages import Recorded
from protocols.poc.phone import PocPhone
from protocols.poc.platform import PocPlatform
from protocols.poc.policies import POLICIES
from protocols.poc.policies.base import Policy
from protocols.poc.settings import PhoneSettings, PocSettings

_FILE = "protocol.arrivals_file"
_MAX_ARRIVALS = 1_000_000  # of one type in a slot of a file, so that grains fit 64 bits


class Poc(Protocol[PocSettings, PhoneSettings]):
    settings_type = PocSettings
    phone_settings_type = PhoneSettings
    default_count = 100
    defaults = {"slots": 10_000}
    phone_role = PocPhone
    platform_role = PocPlatform
    judge = PocJudge
    workload = ("arrivals", "load")
    policy_base = Policy

    @classmethod
    def survey(cls, settings: PocSettings, slot: int, slots: int | None, files: Files) -> Survey:
        if settings.arrivals_file is None:
            return Survey()
        if settings.arrivals is not None:
            raise SettingError("protocol.arrivals", "has no effect beside arrivals_file")
        rows, types = files.counts(_FILE, settings.arrivals_file), count_types(settings)
        if len(rows[0]) != types:
            problem = f"has {len(rows[0])} columns for {types} types; set protocol.types to match"
            raise SettingError(_FILE, problem)
        if (most := max(map(max, rows))) > _MAX_ARRIVALS:
            raise SettingError(_FILE, f"has a count of {most:,}; the limit is {_MAX_ARRIVALS:,}")
        return Survey(slots=len(rows))

    def prepare(self) -> None:
        self.constants = Constants(self.settings)
        self.policy: type[Policy] = self.policy_class or POLICIES[self.settings.policy]
        if self.settings.hoard and not self.policy.reads_hoard:
            problem = 'applies only to "random" and "greedy", or a policy that sets reads_hoard'
            raise SettingError("protocol.hoard", problem)
        for number, phone in self.phones.items():
            if phone.settings.most_gap < phone.settings.least_gap:
                raise SettingError("phones.most_gap", f"phone {number} has it below least_gap")

    def check_change(self, key: str, value: Any) -> None:
        if key == "arrivals" and self.settings.arrivals_file is not None:
            raise SettingError(key, "has no effect beside arrivals_file; change `load` instead")
        if isinstance(value, tuple) and len(value) != len(self.constants.types):
            raise SettingError(key, f"expected one rate for all, or {len(self.constants.types)}")

    def brief(self, world: World) -> Briefings:
        if self.settings.arrivals_file is None:
            return Briefings()
        rows = world.files.counts(_FILE, self.settings.arrivals_file)[: self.slots]
        columns = list(zip(*rows, strict=True))
        brief = Recorded([sum(c) / len(rows) for c in columns], list(map(max, columns)))
        return Briefings(replace(brief, rows=rows), dict.fromkeys(self.phones, brief), brief)

    def start_policy(self, ctx: Context) -> Policy:
        """Make and start one node's instance of the policy."""
        constants, own = self.constants, ctx.situation.phone_settings
        parameters = constants.parameters(constants.peaks(ctx.situation.settings, ctx.briefing))
        time_bound = floor(constants.time_bound(own)) if own else 0
        policy = self.policy(self.settings, parameters, ctx.id, time_bound, ctx.random)
        policy.on_start()
        return policy

    def update_policy(self, policy: Policy, ctx: Context) -> None:
        """Tell a node's policy of any change in the load."""
        peaks = tuple(self.constants.peaks(ctx.situation.settings, ctx.briefing))
        if peaks != policy.parameters.peaks:
            policy.parameters = self.constants.parameters(peaks)
            policy.on_change()
