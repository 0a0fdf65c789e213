import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from nodes.network.radio import RADIOS, Radio, joules
from testbed.runner.run import Run

from support import SCRIPTED, message_log, plugin, run

TENTH = 10**8


def tick_by_tick(uses, active, tails, promotions):
    """The state machine, stepped every tenth of a second.

    `tails` lists the watts of each idle step, and `promotions` the joules to leave each.
    """
    energy, idle = 0, len(tails)
    for tick in range(1000):
        if any(start <= tick < start + length for start, length, _ in uses):
            energy += active / 10 + promotions[min(idle, len(tails))]
            idle = 0
        else:
            energy += tails[idle] / 10 if idle < len(tails) else 0
            idle += 1
    return energy


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("lte", (1.2, [1.06] * 100, [0] * 100 + [0.26 * 1.21])),
        ("3g", (1.3, [1.3] * 40 + [0.3] * 100, [0] * 40 + [1.5 * 0.8] * 100 + [2 * 0.65])),
    ],
)
@given(
    sends=st.lists(st.tuples(st.integers(0, 800), st.integers(1, 30)), max_size=8),
    edges=st.sets(st.integers(0, 800), max_size=6).map(sorted),
)
def test_energy_equals_the_state_machine(name, figures, sends, edges):
    """A send is charged as it starts, and a reception, which may span many sends, as it ends."""
    uses = [(start, length, True) for start, length in sends]
    uses += [(a, b - a, False) for a, b in zip(edges[::2], edges[1::2], strict=False)]
    radio = Radio(RADIOS[name])
    radio.last_arrival = 1000 * TENTH
    for start, length, is_send in sorted(uses, key=lambda use: use[0] + use[1] * (not use[2])):
        if is_send:
            radio.send(start * TENTH, length * TENTH, 0)
        else:
            radio.receive((start + length) * TENTH, length * TENTH, 0)
    assert joules([radio])["joules"] == pytest.approx(tick_by_tick(uses, *figures))


def test_one_exchange_a_minute_on_lte():
    keys = {"slot": "1min", "slots": 10, "phones.0.count": 1, "protocol.padding": "125kB"}
    summary = run("echo", keys).summary
    megabits = summary["network"]["up"]["bytes_sent"] * 8 / 1e6
    up, down = megabits / 31, megabits / 117
    expected = {
        "promotion_joules": 10 * 0.26 * 1.21,
        "active_joules": up * (1.2 + 0.438 * 31) + down * (1.2 + 0.052 * 117),
        "tail_joules": 10 * (10 + 0.089) * 1.06,
    }
    assert summary["radio"] == pytest.approx({"joules": sum(expected.values()), **expected})
    assert summary["phones"]["1"]["radio_joules"] == summary["radio"]["joules"]


def test_a_lost_message_costs_its_sender_and_an_idle_phone_spends_nothing():
    assert run("echo", {"slots": 1, "link.loss": 1}).summary["radio"]["joules"] > 5 * 10
    assert run("echo", {"slots": 9, "protocol.per_slot": 0}).summary["radio"]["joules"] == 0


def test_the_radio_key_picks_the_profile():
    radio = run("echo", {"slots": 1, "link.radio": "3g"}).summary["radio"]
    assert radio["promotion_joules"] == pytest.approx(5 * 2 * 0.65)


ONE = {"phones.0.count": 1, "slots": 10}


@pytest.mark.parametrize(
    ("profile", "slot", "promotion", "first"),
    [("lte", 60, 0.26, 0.26), ("lte", 5, 0, 0.26), ("3g", 60, 2, 2), ("3g", 8, 1.5, 2)],
)
def test_a_promotion_can_delay_the_message(profile, slot, promotion, first):
    keys = ONE | {"link.profile": profile, "slot": f"{slot}s"}
    prompt, delayed = (run("echo", keys | {"link.promotion_delay": on}) for on in (False, True))
    waits = [each.summary["metrics"]["round_trip_seconds"] for each in (prompt, delayed)]
    assert waits[1] - waits[0] == pytest.approx((first + 9 * promotion) / 10)
    joules_of = {0: 0, 0.26: 0.26 * 1.21, 1.5: 1.5 * 0.8, 2: 2 * 0.65}
    for each in (prompt, delayed):
        spent = each.summary["radio"]["promotion_joules"]
        assert spent == pytest.approx(joules_of[first] + 9 * joules_of[promotion])


def test_both_directions_wait_for_one_promotion():
    script = [[0, 0, 1, 0], [TENTH, 1, 0, 0], [5 * TENTH, 0, 1, 0]]
    keys = plugin(SCRIPTED) | ONE | {"protocol.script": script}
    keys["link"] = {"profile": "ideal", "promotion_delay": True}
    assert [r["ended_ns"] - 1 for r in message_log(keys)] == [260_000_000, 260_000_000, 5 * TENTH]
    radio = run("echo", keys).summary["radio"]
    assert radio["joules"] == pytest.approx(0.26 * 1.21 + (0.24 + 10) * 1.06)


def test_a_transmission_is_charged_as_it_goes_and_only_until_a_crash():
    keys = ONE | {"link.up.rate": "1kB/s", "protocol.padding": "1MB"}
    result = run("echo", keys | {"events": [{"kind": "crash", "nodes": ["1"], "at": "6.5s"}]})
    watts = 1.2 + 0.438 * 0.008
    expected = [min(second, 6.5) * watts for second in range(1, 11)]
    assert result.series["radio_active_joules"] == pytest.approx(expected)


def test_memory_does_not_grow_while_every_reception_is_lost():
    keys = ONE | {"slots": 3000, "link.delay": "2.5s", "link.down.loss": 0.999}
    with Run(testbed.load("echo", keys | {"link.down.rate": "2B/s"})) as running:
        longest = 0
        while not running.done:
            running.advance(1)
            longest = max(longest, len(running._runtime.network.radios[1]._gaps or ()))
    assert 0 < longest < 20
