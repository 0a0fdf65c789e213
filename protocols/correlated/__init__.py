"""Distributed correlated scheduling (Han, Zhu and Yu). docs/correlated.md lists the departures."""

from collections import defaultdict

from protocols.api import Phone, Protocol, SettingError
from protocols.correlated.judge import CorrelatedJudge
from protocols.correlated.optimum import MOST_STRATEGIES
from protocols.correlated.phone import SensingPhone
from protocols.correlated.platform import SequencingPlatform
from protocols.correlated.region import Region
from protocols.correlated.settings import UNIT, CorrelatedSettings, PhoneSettings

MOST_MEMBERS = 1000
MOST_WINDOW_CELLS = 10_000_000


class Correlated(Protocol[CorrelatedSettings, PhoneSettings]):
    settings_type = CorrelatedSettings
    phone_settings_type = PhoneSettings
    phone_defaults = {"trust": (0.4, 0.3, 0.2, 0.1, 0.1)}
    phone_role = SensingPhone
    platform_role = SequencingPlatform
    judge = CorrelatedJudge

    def prepare(self) -> None:
        self.values = self._context_values()
        members: dict[str, dict[int, Phone[PhoneSettings]]] = defaultdict(dict)
        for number, phone in self.phones.items():
            members[str(phone.settings.region)][number] = phone
        self.regions = [self._region(name, phones) for name, phones in members.items()]
        self.region_of = {phone: region for region in self.regions for phone in region.index}

        needed = max(region.timing.least_delay for region in self.regions)
        if self.settings.uses_feedback and needed > self.settings.D:
            cause = "the link is" if self.settings.exchange_every is None else "exchange_every is"
            self.warnings.append(
                f"{cause} too slow for D = {self.settings.D}, so phones will decide on stale "
                f"feedback; it needs D = {needed}"
            )

    def _context_values(self) -> tuple[float, ...]:
        contexts = max(len(phone.settings.context) for phone in self.phones.values())
        values = self.settings.values or tuple(map(float, range(contexts)))
        for number, phone in self.phones.items():
            weights = phone.settings.context
            if len(weights) != len(values):
                raise SettingError(
                    "phones.context",
                    f"phone {number} has {len(weights)} weights, but there are {len(values)} "
                    "contexts; give every phone one weight for each",
                )
            if sum(weights) < 1e-9:
                raise SettingError(
                    "phones.context", f"phone {number} has only zeros; give some context a weight"
                )
        if not any(values):
            raise SettingError(
                "protocol.values" if self.settings.values else "phones.context",
                "no context has a value above 0, so there is nothing to sense",
            )
        return values

    def _region(self, name: str, members: dict[int, Phone[PhoneSettings]]) -> Region:
        settings, size = self.settings, len(members)
        if size > MOST_MEMBERS:
            raise SettingError(
                "phones.region",
                f"region {name!r} has {size:,} phones; the limit is {MOST_MEMBERS:,}. "
                "Give groups of phones their own `region`",
            )
        region = Region(name, members, settings, self.values, self.slot)
        if settings.search == "enumerate" and region.strategies > MOST_STRATEGIES:
            raise SettingError(
                "protocol.search",
                f"region {name!r} has {region.levels + 1}^{size} strategies, and at most "
                f'{MOST_STRATEGIES:,} can be enumerated; use "auto" or "local"',
            )
        if settings.W * size * (region.levels + 1) > MOST_WINDOW_CELLS:
            raise SettingError(
                "protocol.W",
                f"found {settings.W}; W x phones x contexts may be at most {MOST_WINDOW_CELLS:,}",
            )
        # A predicted queue can pass its bound by D reports, and scores must fit 64 bits.
        if (sum(region.queue_bounds) + size * settings.D * UNIT) * settings.W >= 1 << 62:
            raise SettingError(
                "protocol.V", f"found {settings.V:g}, too large for exact sums; lower V or W"
            )
        return region


PROTOCOL = Correlated
