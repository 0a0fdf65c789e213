"""A policy for `dps`: it decides which phones the platform hires.

Try it with `testbed run dps --set protocol.policy=FILE:MyPolicy`, where FILE is this file.
"""

from protocols.api import Settings, Share
from protocols.dps import Policy, Selection


class MyKeys(Settings, frozen=True):
    thrift: Share = 0.8  # set it with --set protocol.thrift=0.5


class MyPolicy(Policy):
    """Hires the most QoI for the price. With less thrift, the price matters less."""

    settings_type = MyKeys

    def select(self, selection: Selection) -> None:
        # This is called at the deadline, and again whenever phones register late.
        while phones := selection.affordable():
            efficiencies = selection.efficiencies(phones)  # the expected gain in QoI, over price
            prices = [selection.candidates[phone].price for phone in phones]
            scores = efficiencies * [price ** (1 - self.settings.thrift) for price in prices]
            if not scores.any():
                return
            selection.hire(phones[scores.argmax()])
