import gc
from pathlib import Path

import pytest

import testbed
from testbed.runner.outputs import Outputs
from testbed.runner.run import Run
from testbed.runtimes.deployment import plan_deployment

from support import read_csv, read_summary, run


@pytest.mark.parametrize("options", [{}, {"mode": "procs", "workers": 2}], ids=["sim", "procs"])
def test_a_run_advanced_in_pieces_equals_one_advanced_at_once(options):
    keys = {"slots": 40, "link.loss": 0.2}
    reached = []
    with Run(testbed.load("correlated", keys), plan_deployment(5, {}, **options)) as stepped:
        while not stepped.done:
            stepped.advance(len(reached) + 1)
            reached.append(stepped.slots_done)
    assert reached == [1, 3, 6, 10, 15, 21, 28, 36, 40]
    whole = run("correlated", keys).summary
    for name in ("complete", "digest", "metrics", "phones", "network", "radio"):
        assert stepped.summary[name] == whole[name]


def test_a_run_left_early_keeps_its_results_so_far():
    thresholds = gc.get_threshold()
    with Run(testbed.load("echo"), outputs=Outputs(out=Path("out"))) as stepped:
        stepped.advance(3)
        assert gc.get_threshold() == thresholds
    summary = read_summary("out")
    assert (summary["complete"], summary["slots"], summary["metrics"]["answered"]) == (False, 3, 1)
    assert len(read_csv("out/series.csv")) == 3
