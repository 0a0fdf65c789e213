from pathlib import Path

import numpy as np
import pytest

import testbed

from support import plugin, read_csv, read_summary, run, write

SHORT = {"slots": 30}


def test_the_folder_holds_what_python_returns():
    result = run("echo", SHORT | {"link.delay": "2s"}, out="out")
    assert read_summary("out") == result.summary
    rows = read_csv("out/series.csv")
    assert list(rows[0]) == list(result.series)
    assert rows[0]["round_trip_seconds"] == ""
    for name, column in result.series.items():
        np.testing.assert_array_equal([float(row[name] or "nan") for row in rows], column)
    assert result.series["network_sent"][-1] == result.summary["network"]["sent"]


def test_the_saved_scenario_gives_the_same_digest_from_anywhere():
    write("study/t.up", "5\n9\n")
    source = write("study/s.toml", """
        slots = 200
        slot = "0.7s"
        protocol = {name = "correlated", values = [1, 2, 4]}
        link = {up.trace = "t.up", burst = {p = 0.1, r = 0.5}, jitter = "0.01 slots"}
        phones = [{name = 'a"b', budget = [0.1, 0.3]}, {count = 2, link.down.loss = 0.2}]
        events = [{kind = "degrade", nodes = 0.5, at = "9 slots", up.rate = "300B/s"},
                  {kind = "partition", nodes = 'a"b', at = "1min", until = "2min"}]
    """)  # fmt: skip
    first = run(source, {"protocol.V": 20}, seed=9, out="out")
    Path("out").rename("moved")
    assert run("moved/scenario.toml").summary["digest"] == first.summary["digest"]


def test_nothing_is_written_unless_asked():
    run("echo", SHORT)
    assert not list(Path().iterdir())


def test_another_run_is_replaced_only_when_forced():
    run("correlated", SHORT, out="out", log_messages=True)
    notes = write("out/notes.txt", "mine")
    with pytest.raises(testbed.InputError, match="holds another run"):
        run("echo", SHORT, out="out")
    assert read_summary("out")["protocol"] == "correlated"
    run("echo", SHORT, out="out", force=True)
    assert read_summary("out")["protocol"] == "echo"
    assert notes.exists()
    assert not Path("out/regions.csv").exists()
    assert not Path("out/messages.csv").exists()


def test_a_users_own_files_are_never_replaced():
    mine = write("scenario.toml", 'protocol.name = "echo"  # mine')
    with pytest.raises(testbed.InputError, match="not from a run"):
        run(mine, out=".", force=True)
    assert "# mine" in mine.read_text()

    table = write("out/regions.csv", "mine")
    summary = run("correlated", SHORT, out="out").summary
    assert table.read_text() == "mine"
    assert read_summary("out") == summary
    assert read_csv(f"out/{summary['tables'][0]}.csv")[0]["region"] == "main"


def test_an_interrupt_in_python_finishes_the_folder_and_is_raised():
    keys = plugin("""
        class Stopper(Role):
            def on_slot(self, slot):
                if slot == 7:
                    raise KeyboardInterrupt
        class Mine(Protocol):
            platform_role = Stopper
    """)
    with pytest.raises(KeyboardInterrupt):
        run("echo", keys, out="out")
    assert (read_summary("out")["complete"], len(read_csv("out/series.csv"))) == (False, 7)
