from pathlib import Path

import numpy as np
import pytest

import testbed

from support import broken, metrics, run, write

ROWS = [[3, 0], [1200, 7], [0, 2]]
CLEAN = "noise,air\n3,0\n1200,7\n0,2\n"
FROM_FILE = """
    [protocol]
    name = "poc"
    types = 2
    arrivals_file = "arrivals.csv"
"""


def arrived(series):
    return np.diff(series["admitted"] + series["refused"], prepend=0).tolist()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        b"3 0\n\n1200   7\n0 2",
        b'Requests, by type\n\nslot;noise;air\n0;3,0;0\n1;"1.200,0";7\n;;\n2;0;2\n',
        b',noise,air\n0,3.0,0.0\n1,"1,200",7\n2,0,2\n',
        b"noise,air,time\n/slot,/slot,h\n3,0,08:00\n1200,7,09:00\n0,2,10:00\n",
        b"Arrivals in 2024\nslot,1,2\n0,3,0\n1,1200,7\n2,0,2\n",
        b"# counts\n3\t0\t\n1200\t7\t\n0\t2\t\n",
    ],
)
def test_arrivals_come_from_a_file_as_people_save_it(data):
    Path("arrivals.csv").write_bytes(data)
    assert arrived(run(write("mine.toml", FROM_FILE)).series) == list(map(sum, ROWS))


def test_a_longer_run_repeats_the_file_in_every_mode():
    write("arrivals.csv", CLEAN)
    keys = {"slots": 7, "protocol.load": 2, "phones.0.count": 3}
    in_sim = run(write("mine.toml", FROM_FILE), keys)
    assert arrived(in_sim.series) == [6, 2414, 4, 6, 2414, 4, 6]
    assert in_sim.summary["phones"]["2"]["queue_bound"] == 100 + 2400
    in_procs = run("mine.toml", keys, mode="procs", workers=2)
    assert in_procs.summary["digest"] == in_sim.summary["digest"]


@pytest.mark.parametrize(
    ("text", "keys", "problem"),
    [
        ("a,b\n1,2\n3,-4\n", {}, "line 3: found '-4'; expected a whole number"),
        ("a,b\n#N/A,2\n3,4\n", {}, "line 2: found '#N/A'"),
        ("a,b,c\n1,2,\n", {}, "line 2: found ''"),
        ("1,2\n3,4.5\n", {}, "line 2: found '4.5'"),
        ("1,2\n3\n", {}, "line 2: found 1 counts; expected 2"),
        ("a,b\n", {}, "no row of whole numbers"),
        ("1,2,3\n", {}, "has 3 columns for 2 types"),
        ("1,2000000\n", {}, "the limit is 1,000,000"),
        (CLEAN, {"protocol.arrivals": 3}, "protocol.arrivals .*no effect"),
        (CLEAN, {"protocol.arrivals_file": "none.csv"}, "none.csv: No such file"),
        (CLEAN, {"events": [{"kind": "change", "at": 0, "arrivals": 1}]}, "change `load`"),
        (CLEAN, {"protocol.beta": [1, 2, 3]}, "found 3 values for 2 types"),
        (CLEAN, {"protocol.hoard": True}, "applies only to"),
        (CLEAN, {"phones.0.most_gap": 5}, "below least_gap"),
    ],
)
def test_bad_input_is_refused_by_cause(text, keys, problem):
    write("arrivals.csv", text)
    with pytest.raises(testbed.InputError, match=problem):
        testbed.load(write("mine.toml", FROM_FILE), keys)


def test_arrivals_change_over_time_and_are_the_same_for_every_policy():
    events = [{"kind": "change", "at": "400 slots", "arrivals": [0.3, 0, 20, 0]}]
    keys = {"slots": 800, "phones.0.count": 3, "series.every": 1, "events": events}
    counts = [
        arrived(run("poc", keys | {"protocol.policy": policy}).series)
        for policy in ("paper", "lean", "random")
    ]
    assert counts[0] == counts[1] == counts[2]
    assert np.mean(counts[0][:400]) == pytest.approx(140, rel=0.05)
    assert np.mean(counts[0][400:]) == pytest.approx(20.3, rel=0.08)


def test_the_baselines_fill_their_queues_and_hoard_only_if_allowed():
    keys = {"slots": 300, "protocol.V": 5, "phones": [{"count": 3, "least_gap": 1, "most_gap": 9}]}
    greedy, random = (metrics("poc", keys | {"protocol.policy": p}) for p in ("greedy", "random"))
    assert greedy["backlog_now"] == pytest.approx((65 + 110 + 75 + 80) / 4, abs=1)
    assert random["completed"] == pytest.approx(greedy["completed"] / 2, rel=0.1)
    hoarding = keys | {"protocol.policy": "greedy", "protocol.hoard": True}
    assert broken(run("poc", hoarding).summary) == ["time_bound"]
