"""`read`, `hunt`, and a result in a notebook."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import testbed

from support import ROOT, broken, plugin, run

FORMAT_1 = ROOT / "tests" / "formats" / "1"

TABLE = """
    class Rows(Judge):
        guarantees = {"<b>": "Markup."}
        def on_slot_end(self):
            self.check("<b>", self.slot, 1)
        def tables(self):
            columns = {
                "whole": [1, -2, None], "real": [0.1, 1e-30, 2.0], "flag": [True, False, None],
                "text": ["=1+1", "12", "a,\\\\nb"], "code": ["007", "1_0", "1e3"],
            }
            return {"rows": [dict(zip(columns, row)) for row in zip(*columns.values())], "no": []}
    class Mine(Protocol):
        judge = Rows
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tower-outage", "energy-tasks", "own"])
def test_a_stored_run_reads_back_as_it_was_returned(name):
    keys = plugin(TABLE) if name == "own" else {}
    returned = run("echo" if name == "own" else name, keys, out="out")
    Path("plugin.py").unlink(missing_ok=True)
    stored = testbed.read("out")
    assert (stored.summary, stored.tables) == (returned.summary, returned.tables)
    assert list(stored.series) == list(returned.series)
    for column, values in returned.series.items():
        np.testing.assert_array_equal(stored.series[column], values, column)


def test_a_stored_sweep_reads_back_as_it_was_returned():
    keys = {"overrides": {"slots": 5}, "jobs": 1, "out": "out", "report": False}
    returned = testbed.sweep("echo", {"link.loss": [0, 0.5]}, seeds=2, **keys)
    assert vars(testbed.read("out")) == vars(returned)


def test_what_release_1_stored_can_be_read_and_shown():
    result = testbed.read(FORMAT_1 / "run")
    assert len(result.series["slot"]) == 3
    assert [len(result.tables[name]) for name in ("plan", "tasks")] == [2, 1]
    assert "Every guarantee held." in result._repr_html_()
    assert len(testbed.read(FORMAT_1 / "sweep").rows) == 4


def test_a_folder_that_is_not_whole_is_refused():
    for folder, problem in (("nowhere", "no such folder"), (".", "not a run folder")):
        with pytest.raises(testbed.InputError, match=problem):
            testbed.read(folder)
    shutil.copytree(FORMAT_1 / "run", "run")
    with Path("run/plan.csv").open("a") as file:
        file.write("1\n")
    with pytest.raises(testbed.InputError, match=r"plan\.csv: expected \d+ cells"):
        testbed.read("run")


@pytest.mark.slow
def test_a_result_shows_its_verdict_and_plots_and_keeps_text_as_text():
    html = run("correlated", {"slots": 200})._repr_html_()
    assert "Every guarantee held." in html
    assert 'alt="Mean utility, by slot"' in html
    html = run("echo", plugin(TABLE) | {"slots": 3})._repr_html_()
    assert "Broken: &lt;b&gt;." in html
    assert "<b>" not in html
    with testbed.Simulation("echo") as simulation:
        assert "The run is incomplete." in simulation.result()._repr_html_()


@pytest.mark.slow
def test_a_hunt_returns_the_smallest_failing_scenario_or_none():
    tally = ROOT / "docs" / "examples" / "tally.toml"
    found = testbed.hunt(tally, trials=100, jobs=1, out="out")
    assert broken(testbed.run(found).summary)
    assert found.to_toml() == testbed.load("out/counterexample.toml").to_toml()
    assert len(testbed.run(found).summary["phones"]) == 1
    assert testbed.hunt(testbed.load("echo"), 5, jobs=1) is None
    with pytest.raises(testbed.InputError, match="1 or more"):
        testbed.hunt("echo", trials=0)
