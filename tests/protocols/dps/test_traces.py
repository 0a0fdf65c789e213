"""On traces and street files."""

import pytest

from support import broken, metrics, outside_data, run, write

HEADER = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track\n0\n"
ONE_TASK = {"protocol.tasks": 1, "protocol.sensor_share": 1, "map": {}}


def test_a_geolife_folder_is_clipped_and_overlaid():
    """Three people cross the area northwards on each of two days, years apart from each other."""
    for user in range(3):
        for day in (1, 2):
            fixes = (
                f"{39.9690 + n / 10_000:.4f},{116.33 + user / 2000},0,0,0,"
                f"{2008 + user}-05-0{day},08:{n // 12:02}:{n % 12 * 5:02}\n"
                for n in range(50)
            )
            write(f"Data/00{user}/Trajectory/{day}.plt", HEADER + "".join(fixes))
    area = [39.96995, 116.32, 39.97295, 116.34]
    mobility = {"model": "trace", "file": "Data", "area": area, "overlay": True}
    keys = ONE_TASK | {"slots": 40, "mobility": mobility, "phones.0.price": 1}
    result = run("dps", keys | {"protocol.predictor": "known"})
    assert [row["delivered"] for row in result.tables["plan"]] == [30 - 3] * 6
    found = result.summary["metrics"]
    assert found["qoi"] == found["expected_qoi"] > 0
    learnt = metrics("dps", keys)  # each has its twin in the other half
    assert learnt["trained_on"] == 3
    assert learnt["expected_samples"] == learnt["samples"] == found["samples"]


def lanes(rows):
    """Each phone drives east along its own row for 100 s, at 10 m a slot."""
    fixes = (f"{n},0,0,{y}\n{n},100,200,{y}\n" for n, y in enumerate(rows))
    mobility = {"model": "trace", "file": write("lanes.csv", "id,time,x,y\n" + "".join(fixes))}
    return ONE_TASK | {"slots": 25, "mobility": mobility, "protocol.periods": 1}


def test_no_phone_is_predicted_from_its_own_future_unless_that_is_asked_for():
    keys = lanes([0, 100, 200, 300])
    assert metrics("dps", keys)["accuracy"] == 0  # each is expected to stay where it registered
    evaluated = metrics("dps", keys | {"protocol.training": "evaluated"})
    assert evaluated["accuracy"] == 1
    assert evaluated["qoi"] == evaluated["expected_qoi"]


def test_tracks_that_no_phone_replays_are_the_history():
    found = metrics("dps", lanes([0, 100, 100, 0, 300]) | {"phones.0.count": 2})
    assert (found["trained_on"], found["accuracy"]) == (3, 1)


def test_it_runs_on_the_streets_of_athens():
    keys = {"map": {}, "mobility.file": outside_data("osmnx/athens_pneuma.graphml")}
    keys |= {"phones.0.count": 40, "protocol.history": 40, "slots": 30, "protocol.budget": 20}
    result = run("dps", keys)
    assert not broken(result.summary)
    assert result.tables["tasks"][0]["rows"] > 70
    chance = metrics("dps", keys | {"protocol.policy": "random"})
    assert result.summary["metrics"]["qoi"] > chance["qoi"] > 0


@pytest.mark.parametrize("overlay", [False, True])
def test_it_runs_on_a_sumo_trace_whose_vehicles_come_late(overlay):
    file = outside_data("sumo/grid_metres.fcd.xml")
    keys = {"map": {}, "mobility": {"model": "trace", "file": file, "overlay": overlay}}
    assert metrics("dps", keys)["qoi"] > 0
    result = run("dps", keys | {"protocol.predictor": "known"})
    found = result.summary["metrics"]
    assert found["candidates"] == 8
    assert found["qoi"] == found["expected_qoi"] > 0
    assert ({row["first_slot"] for row in result.tables["plan"]} == {3}) == overlay
