"""Real files, against facts that were counted without these readers."""

import json
import re

import numpy as np
import pytest

from testbed.traces.description import describe
from testbed.traces.reader import read_trace

from support import outside_data

SIDES = {"min_lat": "south", "min_lon": "west", "max_lat": "north", "max_lon": "east"}


def files(folder):
    """For each: its path, its trace, its description, and its facts."""
    listed = json.loads(outside_data("facts.json").read_text())
    names = [name for name in listed if name.startswith(f"{folder}/")]
    assert names
    for name in names:
        trace = read_trace(outside_data(name))
        yield outside_data(name), trace, describe(trace), listed[name]


def box(facts):
    return {SIDES.get(side, side): edge for side, edge in facts["bbox"].items()}


def fact(facts, *names):
    return next(facts[name] for name in names if name in facts)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["checkins", "gpx", "sumo", "bonnmotion", "one"])
def test_tracks_and_check_ins(folder):
    for _, trace, described, facts in files(folder):
        assert described["points"] + sum(described["dropped"].values()) == fact(
            facts, "points", "records"
        )
        assert described["start"] == fact(facts, "first_time_utc", "first_time_s")
        assert described["end"] == fact(facts, "last_time_utc", "last_time_s")
        assert described["dropped"].get("repeated") == facts.get("duplicate_records")
        assert described["dropped"].get("no time") == facts.get("points_without_time")
        assert len(getattr(trace, "places", ())) == facts.get("venues", 0)
        if "points_without_time" not in facts:  # the facts' tracks and box include such points
            assert (described["tracks"], described["bbox"]) == (
                fact(facts, "tracks", "users"),
                box(facts),
            )


def test_calls():
    for _, calls, described, facts in files("cdr"):
        assert described["points"] + sum(described["dropped"].values()) == facts["records"]
        assert (described["tracks"], len(calls.places)) == (facts["callers"], facts["towers"])
        assert described["start"] == facts["first_time_as_written"] + "Z"
        assert described["end"] == facts["last_time_as_written"] + "Z"


def test_towers():
    for _, towers, described, facts in files("towers"):
        assert (described["points"], described["bbox"]) == (facts["rows"], box(facts))
        assert len(set(zip(towers.x, towers.y, strict=True))) == facts["distinct_positions"]


def test_streets():
    for _, streets, described, facts in files("osmnx"):
        assert (described["points"], len(streets.edges)) == (facts["nodes"], facts["edges"])
        assert described["bbox"] == box(facts)
        assert streets.length.sum() == pytest.approx(facts["total_edge_length_m"], abs=0.05)


@pytest.mark.slow
def test_link_traces():
    for _, _, described, facts in files("mahimahi"):
        assert (described["points"], described["end"]) == (facts["lines"], facts["duration_s"])
        assert described["mean_mbit_s"] == pytest.approx(facts["mean_mbit_s"], abs=5e-5)


def test_ns2_has_a_fix_at_every_command():
    for path, tracks, described, facts in files("ns2"):
        assert (described["tracks"], described["start"]) == (facts["tracks"], facts["first_time_s"])
        assert described["bbox"] == pytest.approx(box(facts))
        times = np.array(re.findall(r"^\$ns_ at (\S+)", path.read_text(), re.MULTILINE), float)
        assert (len(times), times.max()) == (facts["setdest_commands"], facts["last_time_s"])
        assert np.isin(np.rint(times * 1e9), tracks.time).all()
