import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.scenario import units
from testbed.scenario.shipped import shipped_scenarios
from testbed.scenario.toml import write_toml

from support import run, write


def resolved(source, overrides=None):
    return tomllib.loads(testbed.load(source, overrides).to_toml())


def test_keys_left_out_take_the_papers_values():
    bare = resolved(write("bare.toml", 'protocol.name = "correlated"'))
    assert bare == resolved("correlated")
    assert bare["phones"][0]["trust"] == [0.4, 0.3, 0.2, 0.1, 0.1]
    assert bare["link"] == {"profile": "lte"}


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_resolves_to_a_fixed_point(name):
    scenario = testbed.load(name)
    assert not scenario.warnings
    assert testbed.load(write("again.toml", scenario.to_toml())).to_toml() == scenario.to_toml()


@pytest.mark.parametrize(
    ("kind", "text", "amount"),
    [
        ("duration", "40ms", 40_000_000),
        ("duration", "0.1 s", 100_000_000),
        ("duration", "100min", 6 * 10**12),
        ("duration", "1.5h", 5400 * 10**9),
        ("duration", "200 slots", 1400),
        ("duration", "1e3us", 10**6),
        ("duration", 0, 0),
        ("size", "64kB", 64_000),
        ("size", "1MiB", 1_048_576),
        ("rate", "500B/s", 4000),
        ("rate", "1.6 Mbps", 1_600_000),
        ("rate", "2MB", None),
        ("duration", "5m", None),
        ("duration", "-1s", None),
        ("duration", "40", None),
        ("duration", "1e99h", None),
        ("duration", False, None),
    ],
)
def test_quantities(kind, text, amount):
    assert units.parse(kind, text, slot=7) == amount


@given(st.sampled_from(["duration", "size", "rate"]), st.integers(0, 10**9), st.integers(0, 9))
def test_a_quantity_is_written_exactly(kind, digits, zeros):
    assert units.parse(kind, units.write(kind, digits * 10**zeros)) == digits * 10**zeros


values = st.recursive(
    st.text() | st.integers() | st.booleans() | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


@pytest.mark.slow
@given(st.dictionaries(st.text(), values, max_size=4))
def test_any_table_is_written_as_toml_reads_it(table):
    document = {"seed": 1, "protocol": table, "phones": [table, table]}
    assert tomllib.loads(write_toml(document, {})) == document


def test_set_takes_toml_or_else_text_and_the_last_wins():
    settings = ["protocol.V=5", "phones.0.count=7", "link.delay=80ms", "link.profile=3g",
                "phones.1.trust=[0.5, 0.6]", "slots=1e4", "protocol.V = 100"]  # fmt: skip
    document = resolved("correlated", settings)
    assert (document["protocol"]["V"], document["slots"]) == (100, 10_000)
    assert document["link"] == {"profile": "3g", "delay": "80ms"}
    assert [group["count"] for group in document["phones"]] == [7, 2]


def test_overrides_from_python_may_be_numpy_and_are_left_unchanged():
    link = {"loss": np.float64(0.25)}
    keys = {"link": link, "link.jitter": "1ms", "phones.0.trust": np.arange(5), "seed": np.int64(4)}
    document = resolved("correlated", keys)
    assert (document["link"]["loss"], document["seed"]) == (0.25, 4)
    assert document["phones"][0]["trust"] == [0, 1, 2, 3, 4]
    assert list(link) == ["loss"]


def test_a_list_valued_key_takes_one_list_for_all_or_one_a_phone():
    keys = {"phones": [{"count": 3, "context": [0, 0, 1]}, {"context": [[1, 0, 0], [0, 1, 0]]}]}
    phones = run("correlated", keys | {"slots": 1}).summary["phones"]
    assert [phone["context"] for phone in phones.values()] == [2, 2, 2, 0, 1]


def test_paths_are_relative_to_the_file_but_an_overrides_to_the_working_folder():
    beside, here = write("study/t.up", "1"), write("t.up", "2")
    source = write("study/s.toml", 'protocol.name = "echo"\nlink.up.trace = "t.up"')
    link = resolved(source, ["link.down.trace=t.up"])["link"]
    assert link["up"]["trace"] == str(beside.resolve())
    assert link["down"]["trace"] == str(here.resolve())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", "\n\n"])
def test_a_scenario_reads_the_same_however_it_was_saved(encoding, ending):
    text = shipped_scenarios()["correlated-lossy"].read_text() + "# caf\xe9"
    Path("saved.toml").write_bytes(text.replace("\n", ending).encode(encoding))
    assert resolved("saved.toml") == resolved("correlated-lossy")


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"link.burst": 3}, "link.burst has no effect"),
        ({"link": {"profile": "ideal", "buffer": "1kB"}}, "link.buffer has no effect"),
        ({"link.reorder_delay": "1s"}, "link.reorder_delay has no effect"),
        ({"link.loss": 0.1, "link.up.loss": 0, "link.down.loss": 0}, "link.loss has no effect"),
        ({"protocol.exchange_every": 8}, "exchange_every is too slow for D = 10"),
        ({"link.delay": "6s"}, "the link is too slow for D = 10"),
    ],
)
def test_a_doubtful_scenario_runs_with_a_warning(keys, problem):
    with pytest.warns(UserWarning, match=problem):
        result = testbed.run(testbed.load("correlated", keys | {"slots": 5}))
    assert result.summary["complete"]
