import random

import numpy as np
import pytest

from testbed.traces.projection import Projection

OUT_AND_BACK = "id,t,x,y\na,0,1,1\na,1,2,1\na,2,50,1\na,3,3,1\nb,0,60,1\n"


def position(tracks, time):
    """Of the only track, or None while it is absent."""
    before = np.searchsorted(tracks.time, time) - 1
    if not (tracks.joined[before] if 0 <= before < len(tracks.time) - 1 else tracks.held):
        return None
    return np.interp(time, tracks.time, tracks.x), np.interp(time, tracks.time, tracks.y)


def test_a_phone_that_leaves_the_area_is_absent_until_it_returns(read, fixes):
    expected = {"a": [(0, 1, 1, True), (1, 2, 1, False), (3, 3, 1, False)]}
    tracks = read(OUT_AND_BACK, area=(0, 0, 10, 10))
    assert (fixes(tracks), tracks.dropped) == (expected, {"outside the area": 2})
    visits = read(OUT_AND_BACK.replace("\n", ",place\n"), area=(0, 0, 10, 10))
    assert fixes(visits.as_tracks()) == expected


def test_a_period_includes_both_its_ends(read, fixes, samples):
    tracks = read(OUT_AND_BACK, start=1.0, end="2")
    assert fixes(tracks) == {"a": [(1, 2, 1, True), (2, 50, 1, False)]}
    assert tracks.dropped == {"outside the period": 3}
    assert read(samples["gpx"], start="2019-06-02T15:16", timezone="+02:00").x.tolist() == [2.5]
    assert read(samples["gpx"], end=1_559_481_300.0).x.tolist() == [2.25]


def test_an_area_may_cross_the_antimeridian(read):
    text = "t,lat,lon\n0,-17,179.5\n1,-17,-179.5\n2,-17,10\n"
    assert read(text, area=(-18, 179, -16, -179)).x.tolist() == [179.5, -179.5]


def test_streets_and_towers_are_clipped(read, samples):
    streets = read(samples["graphml"], area=(-1, 9, 2, 10.5))
    assert (streets.edges.tolist(), streets.length.tolist()) == ([[1, 0]], [123_456.5])
    assert streets.dropped == {"outside the area": 1, "edge without both ends": 1}
    assert read(samples["towers"], area=(48.6, 2, 49, 3)).names == ["1-2-9-4"]


@pytest.mark.parametrize("seed", range(10))
def test_clipping_waypoints_leaves_the_motion_inside_unchanged(seed, read):
    draw = random.Random(seed)
    text = " ".join(f"{t} {draw.uniform(0, 99)} {draw.uniform(0, 99)}" for t in range(50, 999, 50))
    whole, clipped = read(text), read(text, area=(20, 30, 70, 80), start=10.0, end=980.0)
    for time in (draw.randrange(10**12) for _ in range(300)):
        x, y = position(whole, time)
        inside = 20 <= x <= 70 and 30 <= y <= 80 and 10 <= time / 1e9 <= 980
        assert position(clipped, time) == (pytest.approx((x, y)) if inside else None)


def test_a_period_may_fall_within_one_leg(read, fixes):
    tracks = read("0 0 0 100 100 0\n0 5 5 1 6 6", start=20.0, end=30.0)
    assert fixes(tracks) == {
        "0": [(20, 20, 0, True), (30, pytest.approx(30), 0, False)],
        "1": [(20, 6, 6, True), (30, 6, 6, False)],
    }


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"area": (70, 70, 80, 80)}, "the file covers 1, 1, 60, 1"),
        ({"area": (5, 5, 1, 1)}, "expected min_x, min_y, max_x, max_y"),
        ({"area": (1, 2, 3)}, "found 1, 2, 3"),
        ({"start": 9.0}, "the file runs from 0.0 to 3.0"),
        ({"start": 2.0, "end": 1.0}, "after the start"),
        ({"start": "2019-06-02"}, "the file has no dates"),
        ({"end": "nan"}, "found 'nan'"),
    ],
)
def test_refusals(keys, problem, refused):
    assert problem in refused(OUT_AND_BACK, **keys)


def test_projected_lengths_match_the_series_for_a_degree():
    north = np.radians(48)
    along = 111_412.84 * np.cos(north) - 93.5 * np.cos(3 * north) + 0.118 * np.cos(5 * north)
    up = 111_132.92 - 559.82 * np.cos(2 * north) + 1.175 * np.cos(4 * north)
    x, y = Projection(2, 48).to_metres([2, 2.01, 2], [48, 48, 47.99])
    assert x == pytest.approx([0, along / 100, 0], abs=0.01)
    assert y == pytest.approx([0, 0, -up / 100], abs=0.1)
    assert Projection(2, 48).to_metres(np.array([2.0]), np.array([48.0]))[0].shape == (1,)


def test_a_centre_is_found_across_the_antimeridian():
    lon, lat = [179.99, -179.99], [0, 0]
    x, _ = Projection.around(lon, lat).to_metres(lon, lat)
    assert x == pytest.approx([-1113.19, 1113.19], abs=0.01)
