import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.network.radio import RADIOS, Radio, joules

from support import run

TENTH = 10**8


def tick_by_tick(uses, promotion, active, tails):
    """The state machine, stepped every tenth of a second. `tails` lists the watts of each step."""
    energy, idle = 0, len(tails)
    for tick in range(1000):
        if any(start <= tick < start + length for start, length in uses):
            energy += active / 10 + (promotion if idle >= len(tails) else 0)
            idle = 0
        else:
            energy += tails[idle] / 10 if idle < len(tails) else 0
            idle += 1
    return energy


@pytest.mark.parametrize(
    ("name", "figures"),
    [("lte", (0.26 * 1.21, 1.2, [1.06] * 100)), ("3g", (2 * 0.65, 1.3, [1.3] * 40 + [0.3] * 100))],
)
@given(uses=st.lists(st.tuples(st.integers(0, 800), st.integers(1, 30)), max_size=8).map(sorted))
def test_energy_equals_the_state_machine(name, figures, uses):
    radio = Radio(RADIOS[name])
    for start, length in uses:
        radio.use(start * TENTH, length * TENTH, 0)
    assert joules([radio])["joules"] == pytest.approx(tick_by_tick(uses, *figures))


def test_one_exchange_a_minute_on_lte():
    keys = {"slot": "1min", "slots": 10, "phones.0.count": 1, "protocol.padding": "125kB"}
    summary = run("echo", keys).summary
    megabits = summary["network"]["up"]["bytes_sent"] * 8 / 1e6
    up, down = megabits / 31, megabits / 117
    expected = {
        "promotion_joules": 10 * 0.26 * 1.21,
        "active_joules": up * (1.2 + 0.438 * 31) + down * (1.2 + 0.052 * 117),
        "tail_joules": (10 * (10 + 0.089) + down) * 1.06,
    }
    assert summary["radio"] == pytest.approx({"joules": sum(expected.values()), **expected})
    assert summary["phones"]["1"]["radio_joules"] == summary["radio"]["joules"]


def test_a_lost_message_costs_its_sender_and_an_idle_phone_spends_nothing():
    assert run("echo", {"slots": 1, "link.loss": 1}).summary["radio"]["joules"] > 5 * 10
    assert run("echo", {"slots": 9, "protocol.per_slot": 0}).summary["radio"]["joules"] == 0


def test_the_radio_key_picks_the_profile():
    radio = run("echo", {"slots": 1, "link.radio": "3g"}).summary["radio"]
    assert radio["promotion_joules"] == pytest.approx(5 * 2 * 0.65)
