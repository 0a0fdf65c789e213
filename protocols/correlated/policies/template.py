"""A policy for `correlated`. The interface is described in docs/protocols/correlated.md."""

from protocols.api import Settings
from protocols.correlated import PhoneView, Policy


class MyKeys(Settings, frozen=True):
    thrift: float = 1.0  # how much a long queue deters sensing; try --set protocol.thrift=4


class MyPolicy(Policy):
    settings_type = MyKeys
    uses_feedback = True  # with False, view.feedback is None and phones send only their reports

    def on_start(self) -> None:
        """Each phone has its own instance. A restart after a crash makes a new one."""
        self.me = self.phones[self.phone]

    def sense(self, view: PhoneView) -> bool:
        """Sense if this slot's report is worth more than the budget that it would use."""
        if view.queue + 1 > self.me.queue_bound:
            return False  # the guard would overrule it
        worth = min(self.me.trust * self.values[view.level], self.settings.saturation)
        if view.feedback is not None and not view.stale:
            # The feedback is D slots old. Be bolder if the others have overspent more than we have.
            queues = view.feedback.queues
            if sum(queues) / len(queues) > view.queue:
                worth *= 1.25
        return bool(self.settings.V * worth > self.settings.thrift * view.queue)
