import pytest

import testbed

from support import broken, metrics, plugin, run


@pytest.mark.slow
def test_the_papers_scenario_lands_near_sim():
    summary = run("correlated", mode="realtime", speed=40).summary
    assert summary["complete"]
    assert not broken(summary)
    assert summary["metrics"]["utility"] == pytest.approx(
        metrics("correlated")["utility"], rel=0.03
    )
    assert 0 < summary["lag"]["mean_seconds"] <= summary["lag"]["worst_seconds"]
    assert summary["wall_seconds"] >= 1000 / 40


SLEEPY = """
    import time
    from protocols.echo.phone import EchoPhone
    from protocols.echo.protocol import Echo

    class Sleepy(EchoPhone):
        def on_slot(self, slot):
            if self.ctx.id == 1:
                time.sleep(0.06)
            super().on_slot(slot)

    class Mine(Echo):
        phone_role = Sleepy
"""


@pytest.mark.slow
def test_a_slow_node_is_really_late_and_the_run_warns():
    scenario = testbed.load("echo", plugin(SLEEPY) | {"slots": 20, "phones.0.count": 1})
    with pytest.warns(UserWarning, match="not to be trusted"):
        summary = testbed.run(scenario, mode="realtime", speed=10).summary
    late = 0.6 * 19 / 20  # time 0 is off the clock
    assert summary["metrics"]["round_trip_seconds"] > late + 0.089
    assert summary["lag"]["worst_seconds"] > 0.6
    assert summary["lag"]["late_slots"] > 0.9
    in_lockstep = testbed.run(scenario, mode="procs").summary
    assert in_lockstep["metrics"]["round_trip_seconds"] == pytest.approx(0.089, abs=1e-4)


@pytest.mark.slow
def test_a_run_that_keeps_up_does_not_warn():
    summary = run("echo", {"slots": 1, "slot": "1h"}, mode="realtime", speed=900, workers=2).summary
    assert (summary["warnings"], summary["lag"]["late_slots"]) == ([], 0)
    assert summary["metrics"]["answered"] == 1


def test_a_speed_beyond_the_machine_still_ends_and_is_judged():
    summary = run("correlated", {"slots": 300}, mode="realtime", speed=1e9, workers=2).summary
    assert (summary["complete"], broken(summary)) == (True, [])
    assert "lower --speed" in summary["warnings"][0]
    assert summary["phones"]["1"]["cost"] == 0  # no record ever came


def test_speed_paces_sim_and_changes_nothing():
    paced = run("echo", {"slots": 30}, speed=100).summary
    assert paced["wall_seconds"] >= 0.3
    assert paced["digest"] == run("echo", {"slots": 30}).summary["digest"]
