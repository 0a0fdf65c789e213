"""Every command and example in the docs runs, and the references miss no key or name."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import protocols.api
import testbed
from protocols.api.judge import declared_metrics
from testbed.scenario import events, links, model, phones
from testbed.scenario.fields import fields_of
from testbed.scenario.map import keys as places
from testbed.scenario.plugins import built_in_names, find_protocol

from support import ROOT, cli, free_port, tool, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ROOT / "docs" / "examples"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for script in blocks(page, "sh"):
        if script.startswith("make"):  # this test runs under them
            for line in script.splitlines():
                assert line.partition("#")[0].strip() in (ROOT / ".ci" / "run").read_text()
            continue
        script = re.sub(r"python (benchmarks/\S+)", rf"python '{ROOT}'/\1 --quick", script)
        script = script.replace("testbed reproduce", "testbed reproduce poc --quick --no-report")
        for port in ("5600", "8786", "9464"):
            script = script.replace(port, str(free_port()))
        if "promtool" in script:
            tool("promtool")
        # Reports take seconds, and have tests of their own.
        script = re.sub(r"testbed (run|sweep) (?!mine)", r"testbed \1 --no-report ", script)
        subprocess.run(["bash", "-ec", script], check=True, env=os.environ | {"PATH": path})
    for program in blocks(page, "python"):
        subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)
    for text in blocks(page, "toml"):
        whole = text if "[protocol]" in text else f'protocol.name = "echo"\n{text}'
        assert testbed.run(write("example.toml", whole)).summary["complete"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_manual_shows_the_real_output():
    assert cli("run", "correlated").stdout.startswith(
        blocks(ROOT / "docs" / "running.md", "text")[0]
    )


def test_the_tutorial_shows_the_example_files():
    page = ROOT / "docs" / "write-a-protocol.md"
    assert (EXAMPLES / "freshness.py").read_text() in blocks(page, "python")
    assert (EXAMPLES / "freshness.toml").read_text() in blocks(page, "toml")


def test_every_key_metric_and_public_name_is_documented():
    kinds = [model.RunKeys, model.SeriesKeys, links.LinkKeys, phones.GroupKeys, events.EventKeys]
    kinds += [*events.OWN_KEYS.values(), places.MapKeys, places.MobilityKeys, places.CellKeys]
    names = {*testbed.__all__, *protocols.api.__all__}
    for protocol in map(find_protocol, built_in_names()):
        kinds += [protocol.settings_type, protocol.phone_settings_type]
        names |= {metric.name for metric in declared_metrics(protocol.judge)}
        names |= set(protocol.judge.guarantees)
    names |= {name for kind in kinds for name in fields_of(kind)}
    text = "".join(page.read_text() for page in PAGES)
    assert {name for name in names if not re.search(rf"`@?{name}\b", text)} == set()
