import numpy as np
import pytest

import testbed
from nodes.mobility.models import PositionTable
from testbed.runner.briefing import brief
from testbed.traces.projection import Projection
from testbed.traces.reader import read_trace

from support import broken, outside_data, plugin, run, write

QUIET = {"protocol.per_slot": 0}


def tracks(keys):
    """[phone, slot, x or y]"""
    series = run("echo", QUIET | keys).series
    phones = sum(name.endswith("_x") for name in series)
    return np.array(
        [[series[f"position_{n + 1}_{a}"] for a in "xy"] for n in range(phones)]
    ).swapaxes(1, 2)


def steps(paths):
    return np.hypot(*np.diff(paths, axis=1).T)


def test_static_phones_stay_where_they_are_put_or_scattered():
    groups = [{"mobility": {"positions": [[1, 2], [3, 4]]}}, {"count": 8}]
    paths = tracks({"slots": 3, "phones": groups, "map.size": ["2km", "10m"]})
    assert paths[:2, 2].tolist() == [[1, 2], [3, 4]]
    assert not steps(paths).any()
    assert 1000 < paths[2:, :, 0].max() <= 2000
    assert paths[2:, :, 1].max() <= 10


@pytest.mark.slow
def test_random_waypoint_keeps_its_speed_its_area_and_its_known_crowding():
    keys = {"slots": 6000, "phones.0.count": 10, "map.size": ["100m", "100m"]}
    paths = tracks(keys | {"mobility": {"model": "waypoint", "speed": "7.2km/h"}})
    assert 0 <= paths.min() < paths.max() <= 100
    assert np.median(steps(paths)) == pytest.approx(2)
    assert steps(paths).max() <= 2 + 1e-6
    turns = (steps(paths) < 1.99999).sum()
    assert paths[..., 0].size * 2 / turns == pytest.approx(
        52.14, rel=0.04
    )  # mean chord of a square
    assert (abs(paths - 50) < 25).all(axis=2).mean() > 0.4  # a quarter, if it were uniform


@pytest.mark.slow
def test_pauses_take_their_share_of_the_time():
    mobility = {"model": "waypoint", "speed": "2m/s", "pause": "52s"}
    paths = tracks(
        {"slots": 6000, "phones.0.count": 10, "map.size": ["100m", "100m"], "mobility": mobility}
    )
    assert (steps(paths) == 0).mean() == pytest.approx(25 / 52, abs=0.03)


def test_walkers_keep_to_the_streets_and_commuters_to_one_way():
    mobility = {"model": "streets", "block": "250m", "speed": "10m/s", "pause": "20s"}
    paths = tracks({"slots": 2000, "mobility": mobility})
    assert np.isclose((paths + 1) % 250, 1).any(axis=2).all()
    assert steps(paths).max() == pytest.approx(10)
    commuting = tracks({"slots": 2000, "mobility": mobility | {"commute": True}})
    for walks, most, least in ((commuting, 2, 2), (paths, 25, 6)):
        for path in walks:
            rests = {tuple(point) for point in path[1:][(path[1:] == path[:-1]).all(axis=1)]}
            assert least <= len(rests) <= most


def test_adding_a_phone_leaves_the_others_ways_alone():
    keys = {"slots": 200, "mobility.model": "streets"}
    assert np.array_equal(tracks(keys), tracks(keys | {"phones.0.count": 6})[:5])


FIXES = """id,time,x,y
a,0,0,0.1
a,10,10,0.7
a,100,100,1e-3
a,110,3,4
a,9000,5,5
a,9010,6,6
b,20.5,7,7
"""


@pytest.mark.slow
def test_a_replayed_phone_is_at_each_fix_and_absent_in_a_gap():
    keys = {
        "slots": 9012,
        "phones": [{}],
        "mobility": {"model": "trace", "file": write("t.csv", FIXES)},
    }
    a, b = tracks(keys)
    assert a[[0, 10, 100, 110, 9000, 9010]].tolist() == [
        [0, 0.1],
        [10, 0.7],
        [100, 1e-3],
        [3, 4],
        [5, 5],
        [6, 6],
    ]
    assert a[55, 0] == pytest.approx(55)
    assert np.isnan(a[111:9000]).all()
    assert np.flatnonzero(np.isfinite(b[:, 0])).tolist() == [21]  # a lone fix is seen once
    summary = run("echo", keys).summary
    assert [phone["answers"] for phone in summary["phones"].values()] == [111 + 11, 1]


def test_groups_take_a_files_tracks_in_turn():
    mobility = {"model": "trace", "file": write("t.movements", "0 1 1\n0 2 2\n5 3 3 9 4 4\n")}
    paths = tracks({"slots": 12, "phones": [{"count": 1}, {}], "mobility": mobility})
    assert paths[:, [0, 7, 11], 0].tolist() == [[1, 1, 1], [2, 2, 2], [3, 3.5, 4]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["gpx/cerknicko-jezero.gpx", "sumo/grid_metres.fcd.xml", "sumo/manila_geo.fcd.xml",
     "ns2/default.ns_movements", "bonnmotion/bonnmotion_scenario.movements",
     "one/ext_position_110.txt"],
)  # fmt: skip
def test_a_real_trace_is_replayed_exactly_through_its_fixes(name):
    path = outside_data(name)
    data = read_trace(path)
    x, y = (
        Projection.around(data.x, data.y).to_metres(data.x, data.y)
        if data.geographic
        else (data.x, data.y)
    )
    keys = {"phones": [{}], "mobility": {"model": "trace", "file": path}, "slots": 50, "cells": {}}
    crowd = PositionTable(1, testbed.load("echo", keys).geography.groups)
    owners = np.repeat(np.arange(len(data.names)), np.diff(data.offsets))
    for fix in np.argsort(data.time, kind="stable"):
        assert crowd.at(int(data.time[fix] - data.time.min()))[owners[fix]].tolist() == [
            x[fix],
            y[fix],
        ]
    assert not broken(run("correlated", keys | {"map.regions": [3, 3]}).summary)


def test_walkers_follow_a_real_street_graph():
    mobility = {
        "model": "streets",
        "file": outside_data("osmnx/athens_pneuma.graphml"),
        "speed": "8m/s",
    }
    streets = np.array(testbed.load("echo", {"mobility": mobility}).geography.streets)
    paths = tracks({"slots": 300, "mobility": mobility})
    start, along = streets[:, 0], streets[:, 1] - streets[:, 0]
    for point in paths[:, ::10].reshape(-1, 2):
        share = np.clip(((point - start) * along).sum(axis=1) / (along**2).sum(axis=1), 0, 1)
        assert np.hypot(*(start + share[:, None] * along - point).T).min() < 1e-6
    assert np.median(steps(paths)) == pytest.approx(8)


@pytest.mark.slow
def test_a_role_knows_its_position_and_its_region():
    keys = plugin("""
        class Walker(Role):
            def on_slot(self, slot):
                self.ctx.observe([self.ctx.position, self.ctx.situation.region])
        class Reader(Judge):
            rows = []
            def on_observation(self, time, node, observation):
                self.rows.append({"seen": observation})
            def tables(self):
                return {"seen": self.rows}
        class Mine(Protocol):
            phone_role, judge = Walker, Reader
    """)
    keys |= {
        "slots": 4,
        "phones": [{}],
        "map.regions": {"<b>": [0, 0, 10, 9], "east": [10, 0, 25, 9]},
    }
    keys["mobility"] = {"model": "trace", "file": write("t.movements", "0 0 1 3 30 1")}
    for options in ({}, {"mode": "procs"}):
        seen = [row["seen"] for row in run("echo", keys, **options).tables["seen"]]
        assert seen == [[[0, 1], "<b>"], [[10, 1], "east"], [[20, 1], "east"], [[30, 1], None]]


def test_bad_records_are_warned_of_but_clipping_is_not_and_tracks_must_suffice():
    file = write("t.csv", FIXES + "a,10,10,0.7\n")
    keys = {"phones": [{}], "mobility": {"model": "trace", "file": file, "end": 200}}
    [warning] = testbed.load("echo", keys).warnings
    assert warning.endswith("t.csv were dropped: 1 (repeated)")
    with pytest.raises(testbed.InputError, match="has tracks for 2 of these 3 phones"):
        testbed.load("echo", keys | {"phones.0.count": 3})


def test_overlaying_makes_each_stay_a_track_from_time_0():
    overlaid = {"model": "trace", "file": write("t.csv", FIXES), "overlay": True}
    paths = tracks({"slots": 12, "phones": [{}], "mobility": overlaid})
    np.testing.assert_array_equal(
        paths[:, [0, 10, 11], 0], [[0, 10, 11], [5, 6, np.nan], [7, np.nan, np.nan]]
    )
    clipped = tracks({"slots": 1, "phones": [{}], "mobility": overlaid | {"area": [0, 0, 50, 50]}})
    assert clipped[:, 0, 0].tolist() == [0, 3, 5, 7]
    late = {"model": "trace", "file": write("u.csv", "id,time,x,y\nc,500,1,1\nc,510,11,1\n")}
    both = tracks({"slots": 11, "phones": [{"count": 1, "mobility": m} for m in (overlaid, late)]})
    assert both[:, 10, 0].tolist() == [10, 11]
    with pytest.raises(testbed.InputError, match=r"mobility\.overlay"):
        testbed.load("echo", {"mobility": {"model": "streets", "overlay": True}})


def present_and_past(keys, count):
    """Each is [journey, at 0 s or 10 s, x or y]."""
    source = f"""
        class Mine(Protocol):
            def brief(self, world):
                times = [0, 10 * SECOND]
                past = world.past_positions(times, {count})
                return Briefings(judge=(world.positions(times), past))
    """
    scenario = testbed.load("echo", plugin(source) | keys)
    return brief(scenario, scenario.new_protocol())[1]


def test_the_past_is_other_draws_of_each_groups_model():
    groups = [{"count": 2, "mobility": {"model": "waypoint", "speed": f"{n}m/s"}} for n in (1, 3)]
    for count in (2, 12):
        present, past = present_and_past({"phones": groups}, count)
        assert len({tuple(start) for start in (*present[:, 0], *past[:, 0])}) == 4 + count
        assert sorted(steps(past)[0]) == pytest.approx([10] * (count // 2) + [30] * (count // 2))


def test_the_past_of_a_trace_is_the_stays_that_no_phone_replays():
    mobility = {"model": "trace", "file": write("t.csv", FIXES + "A,0,1,1\nA,10,2,2\n")}
    present, past = present_and_past({"mobility": mobility, "phones.0.count": 1}, 9)
    assert present[..., 0].tolist() == [[1, 2]]
    assert past[..., 0].tolist() == [[0, 10], [5, 6]]
    assert present_and_past({"mobility": mobility, "phones": [{}]}, 9)[1].shape == (0, 2, 2)
    two_ways = [{"count": 1, "mobility": mobility}, {"mobility": mobility | {"overlay": True}}]
    assert not len(present_and_past({"phones": two_ways}, 9)[1])
