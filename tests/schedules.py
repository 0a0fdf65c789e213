"""Random schedules of every kind of event, for property tests."""

from hypothesis import strategies as st

MAX_SKEW_SLOTS = 6

# Four phones cross two regions and four towers, with holes in the coverage.
MOVING = {
    "map": {"size": ["400m", "400m"], "regions": [2, 1]},
    "mobility": {"model": "waypoint", "speed": "5m/s", "top_speed": "25m/s"},
    "cells": {"grid": [2, 2], "reach": "130m", "handover": "1.3s", "capacity": "40kbit/s"},
}
STILL = {"cells": {"grid": [2, 2]}}

_phones = st.sampled_from([["1"], ["2", "3"], 0.5, 1.0])
_nodes = _phones | st.sampled_from([["platform"], ["platform", "1"]])
_tenths = st.integers(-10 * MAX_SKEW_SLOTS, 10 * MAX_SKEW_SLOTS).filter(bool)


def _kind(kind, **keys):
    return st.fixed_dictionaries({"kind": st.just(kind), **keys})


def kinds(changes, changed=_phones):
    """One strategy for each kind. `changes` are the keys of a `change`, if there are any."""
    every = {
        "partition": _kind(
            "partition", nodes=_nodes, direction=st.sampled_from(["both", "up", "down"])
        ),
        "degrade": _kind(
            "degrade",
            nodes=_nodes,
            loss=st.sampled_from([0.3, 1]),
            delay=st.sampled_from(["0s", "2.5s"]),
            reorder=st.sampled_from([0, 0.5]),
            duplicate=st.sampled_from([0, 0.5]),
        ),
        "crash": _kind("crash", nodes=_nodes),
        "pause": _kind("pause", nodes=_nodes),
        "skew": _kind("skew", nodes=_nodes, offset=_tenths.map(lambda n: f"{n / 10} slots")),
        "leave": _kind("leave", nodes=_phones),
        "join": _kind("join", nodes=_phones),
        "outage": _kind("outage", towers=st.sampled_from([["1"], ["2", "4"], ["gateway1"], "all"]))
        | _kind("outage", edges=st.sampled_from([[["1", "2"]], "all"])),
        "change": _kind("change", nodes=changed).map(lambda event: event | changes),
    }
    return {name: kind for name, kind in every.items() if changes or name != "change"}


def timed(kind, end):
    """Scripted or recurring, and over by slot `end`. Many times fall on a slot's edge."""

    def build(event, first, second, recurs):
        at, until = sorted((first, second))
        return event | {"at": f"{at / 10} slots", "until": f"{(until + 1) / 10} slots"} | recurs

    times = st.integers(0, 10 * end - 1) | st.integers(0, end - 1).map(lambda slot: 10 * slot)
    recurs = st.sampled_from(
        [{}, {}, {"mtbf": "9 slots", "mttr": "4 slots"}, {"mtbf": "1 slots", "mttr": "0.4 slots"}]
    )
    return st.builds(build, kind, times, times, recurs)


def schedules(changes, end, changed=_phones):
    return st.lists(
        timed(st.one_of(*kinds(changes, changed).values()), end), min_size=2, max_size=8
    )
