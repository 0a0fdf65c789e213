"""Users' own calls and check-ins."""

import math
from datetime import datetime, timedelta

import numpy as np
import pytest

import testbed
from protocols.icrowd.forecast import predict
from protocols.icrowd.messages import History
from protocols.icrowd.workload.calls import as_calls

from support import broken, outside_data, read_csv, run, write

# 2024-03-04 is a Monday.
CALLS = """\
    user,time,tower
    007,2024-03-04 08:10,north
    007,2024-03-04 08:40,north
    007,2024-03-05 08:20,north
    007,2024-03-09 08:20,south
    =1+1,2024-03-06 09:30,south
    night,2024-03-06 23:00,north
    007,2024-03-11 08:00,north
    007,2024-03-11 08:50,north
    007,2024-03-11 09:10,north
    =1+1,2024-03-12 09:59,south
    =1+1,2024-03-12 09:30,west
    late,2024-03-12 08:30,north
"""
WEEK = {"protocol.first_day": "2024-03-11"}


def scenario(text=CALLS):
    write("calls.csv", text)
    return write("mine.toml", 'protocol = {name = "icrowd", calls.file = "calls.csv"}')


def test_a_file_is_planned_on_one_week_and_measured_on_the_next():
    result = run(scenario(), ["protocol.first_day=2024-03-11"], out="out")
    found = result.summary["metrics"]
    assert [list(row.values()) for row in read_csv("out/plan.csv")] == [
        ["1", "007", "0 10", "52.0", "1", "1"],
        ["2", "'=1+1", "1 11", "52.0", "1", "1"],
    ]
    chances = 1 - math.exp(-3 / 5), 1 - math.exp(-1 / 5)
    assert found["expected_coverage"] == pytest.approx(2 * sum(chances) / (2 * 20))
    assert found["coverage"] == 2 / (2 * 20)
    assert [row["tower"] for row in result.tables["towers"]] == ["north", "south"]
    assert result.tables["cycles"][11]["begins"] == "2024-03-12 09:00:00"
    assert run("out/scenario.toml").summary["digest"] == result.summary["digest"]


def test_naming_the_file_is_enough():
    result = run(scenario())
    assert result.tables["cycles"][0]["begins"] == "2024-03-11 08:00:00"
    assert result.summary["metrics"]["coverage"] > 0


@pytest.mark.parametrize(
    ("keys", "cycles"),
    [
        ({"slot": "30min"}, {"007": "0 1 20 21", "=1+1": "3 23"}),
        ({"slot": "3h"}, {"007": "0 3", "=1+1": "0 3"}),
        (
            {"slot": "1d", "protocol.hours": [0, "1d"]},
            {"007": "0 1", "=1+1": "0 1", "night": "0 1"},
        ),
        ({"protocol.days": ["tue", "sat"]}, {"007": "0"}),
        ({"protocol.training": "5d"}, {"=1+1": "1 11"}),
        ({"protocol.zone": "+01:00"}, {"007": "1 11", "=1+1": "2 12"}),
        ({"protocol.towers": 1}, {"007": "0 10"}),
        ({"phones.0.count": 1, "slots": 5}, {"007": "0"}),
    ],
)
def test_the_calendar_and_the_region_are_the_users_to_choose(keys, cycles):
    keys = {"phones": [{}]} | WEEK | keys
    assert {r["user"]: r["cycles"] for r in run(scenario(), keys).tables["plan"]} == cycles


@pytest.mark.parametrize("slot", [1, 4, 7, 10, 30])
def test_equation_1_for_any_length_of_cycle(slot):
    """Three days of ten ticks each. Cycles may span days."""
    random = np.random.default_rng(slot)
    calls = as_calls(*(random.integers(*span, 60) for span in ((0, 3), (-30, 0), (0, 2))))
    forecast = predict(History(calls.tobytes(), 3, 2), 3, 12, slot, 10)
    for cycle, matrix in enumerate(forecast.by_cycle):
        intensity = np.zeros((3, 2))
        for user, time, tower in calls.tolist():
            ticks = range(cycle * slot, (cycle + 1) * slot)
            intensity[user, tower] += sum(tick % 10 == time % 10 for tick in ticks) / 3
        assert matrix.toarray() == pytest.approx(1 - np.exp(-intensity))


def test_positions_are_put_on_a_grid():
    rows = [(9, 100, 100), (9.5, 900, 100), (10, -100, 1100), (33, 400, 700), (34, 5000, 0)]
    path = scenario("id,seconds,x,y\n" + "".join(f"a,{h * 3600},{x},{y}\n" for h, x, y in rows))
    towers = run(path, {"protocol.first_day": 1}).tables["towers"]
    assert [(t["x"], t["y"], t["readings"]) for t in towers] == [(-500, 1500, 0), (500, 500, 0.1)]
    assert len(run(path, {"protocol.grid": "500m"}).tables["towers"]) == 3


def test_the_hours_follow_the_wall_clock_across_a_change():
    """New York's clocks went forward on 2024-03-10, so 09:30 was 14:30 UTC and then 13:30."""
    path = scenario("user,time,tower\na,2024-03-08T14:30Z,t\na,2024-03-11T13:30Z,t\n")
    result = run(path, WEEK | {"protocol.zone": "America/New_York"})
    assert [(row["cycles"], row["delivered"]) for row in result.tables["plan"]] == [("1", 1)]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"slots": 21}, "slots.*from 2024-03-11 the file has 20"),
        ({"phones": [{"count": 3}]}, "count.*is for 2 phones"),
        ({"protocol.first_day": "2024-03-04"}, "first_day.*runs from 2024-03-04 to 2024-03-12"),
        ({"protocol.first_day": "2024-13-01"}, "first_day.*a date such as"),
        ({"protocol.first_day": 3}, "first_day.*a date such as"),
        ({"protocol.training": "8d"}, "training.*8 days do not fit"),
        ({"protocol.training": "4d"}, "training.*nobody calls"),
        ({"protocol.days": ["sun"]}, "first_day.*no whole cycle"),
        ({"protocol.towers": 3}, "towers.*has only 2"),
        ({"protocol.grid": "1km"}, "grid.*no positions"),
        ({"protocol.zone": "Mars"}, "protocol.zone.*Mars"),
        ({"protocol.calls_a_day": 3}, "calls_a_day.*no effect"),
        ({"protocol.calls.end": "2024-03-04T23:00"}, "protocol.calls.*a day to plan on"),
        ({"protocol.calls.file": "absent.csv"}, "protocol.calls.*absent.csv"),
    ],
)
def test_a_file_that_does_not_suit_is_refused(keys, problem):
    with pytest.raises(testbed.InputError, match=problem):
        testbed.load(scenario(), WEEK | keys)


def test_too_many_towers_are_refused_until_the_busiest_are_asked_for():
    start = datetime(2024, 3, 4, 9)
    rows = (f"a,{start + timedelta(days=n % 2, seconds=n)},t{n}\n" for n in range(5100))
    path = scenario("user,time,tower\n" + "".join(rows))
    with pytest.raises(testbed.InputError, match=r"protocol\.towers.*2,550.*busiest"):
        testbed.load(path)
    assert testbed.load(path, {"protocol.towers": 9}).phone_count == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "checkins/gowalla_nyc.tsv.gz",
        "checkins/foursquare_nyc_val.csv.gz",
        "cdr/vast2008_synthetic_cdr.csv",
    ],
)
def test_public_data_runs_with_only_its_name(name):
    keys = {"protocol.calls.file": str(outside_data(name)), "protocol.budget": 3000}
    summary = run("icrowd", keys).summary
    found = summary["metrics"]
    assert not broken(summary)
    assert 0 < found["coverage"] < found["expected_coverage"] <= found["upper_bound"]
