import json
import subprocess
import sys

import pytest

from protocols.api.files import TraceKeys
from testbed.scenario.schema import SettingsReader

from support import ROOT, cli, write


@pytest.mark.slow
def test_every_option_reaches_the_reader():
    write(
        "day.csv",
        """
        who,when,lat,lon,place
        a,02/06/2019 14:00,48.5,2.25,p
        a,02/06/2019 15:15,48.5,2.25,p
        a,02/06/2019 15:16,48.75,2.5,p
        a,02/06/2019 15:17,10,10,p
        a,02/06/2019 19:00,48.5,2.25,p
        """,
    )
    options = (
        "--format positions --columns id=who,time=when --timezone Europe/Paris --date-order dmy "
        "--area 48,-2,49,3 --start 2019-06-02T15:00 --end 2019-06-02T14:00Z --gap 1h --json"
    )
    assert json.loads(cli("trace", "day.csv", *options.split()).stdout) == {
        "format": "positions",
        "kind": "tracks",
        "tracks": 1,
        "points": 2,
        "dropped": {"outside the period": 2, "outside the area": 1},
        "start": "2019-06-02T13:15:00Z",
        "end": "2019-06-02T13:16:00Z",
        "bbox": {"south": 48.5, "west": 2.25, "north": 48.75, "east": 2.5},
    }


def test_the_manual_shows_the_real_output():
    page = (ROOT / "docs" / "how-to" / "traces.md").read_text()
    write("walk.csv", page.partition("<<END\n")[2].partition("END\n")[0])
    assert f"```text\n{cli('trace', 'walk.csv').stdout}```" in page


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--gap=5", "--area=north", "--columns=id", "--date-order=ymd"])
def test_a_bad_option_gets_one_line(option):
    result = cli("trace", write("link.up", "6\n"), option)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert option.partition("=")[0] in result.stderr


def test_the_keys_can_be_read_from_a_scenario():
    table = {"area": [1, 2, 3, 4], "start": 5, "end": "2019-06-02", "gap": "2min"}
    keys = SettingsReader(locate=None).table(TraceKeys, table, "mobility")
    assert keys == TraceKeys(area=(1, 2, 3, 4), start=5, end="2019-06-02", gap=120 * 10**9)


def test_the_command_line_and_the_keys_import_nothing_heavy():
    program = "import sys, testbed.cli, testbed.scenario.map.keys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"polars", "pyproj", "numpy"}.isdisjoint(loaded)
