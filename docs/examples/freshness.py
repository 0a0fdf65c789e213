"""Keep a fresh reading from every phone at the platform, with few messages."""

from protocols.api import PLATFORM, SECOND, Duration, Judge, Protocol, Role, Settings, metric


class FreshnessSettings(Settings):
    refresh: Duration = 10 * SECOND
    max_age: Duration = 20 * SECOND


class Reporter(Role):
    def on_start(self):
        self.due = 0

    def on_slot(self, slot):
        if self.ctx.now >= self.due:  # every slot, until the platform confirms
            self.ctx.send(PLATFORM, {"taken": self.ctx.now})

    def on_message(self, sender, message):
        self.due = max(self.due, message["confirmed"] + self.protocol.settings.refresh)


class Collector(Role):
    def on_message(self, sender, message):
        self.ctx.observe((sender, message["taken"]))
        self.ctx.send(sender, {"confirmed": message["taken"]})


class FreshnessJudge(Judge):
    guarantees = {"fresh": "No phone's newest reading is older than max_age."}

    def on_start(self):
        self.newest = dict.fromkeys(self.protocol.phones, 0)
        self.total_age = 0

    def on_observation(self, time, node, observation):
        phone, taken = observation
        self.newest[phone] = max(self.newest[phone], taken)

    def on_slot_end(self):
        for phone, taken in self.newest.items():
            age = ((self.slot + 1) * self.protocol.slot - taken) / SECOND
            self.total_age += age
            self.check("fresh", age, self.protocol.settings.max_age / SECOND, phone)

    @metric()
    def age_seconds(self):
        """Mean age of the platform's readings."""
        return self.total_age / len(self.newest) / (self.slot + 1)


class Freshness(Protocol):
    settings_type = FreshnessSettings
    phone_role = Reporter
    platform_role = Collector
    judge = FreshnessJudge
