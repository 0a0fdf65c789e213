"""Every panel's query, against a real Prometheus: scraping live runs, and then backfilled.

Every built-in protocol joins by itself, with its own dashboard.
"""

import json
import re
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

import testbed
from testbed.scenario.plugins.protocol import built_in_names

from support import ROOT, cli, free_port, get, read_summary, started, tool, wait_for

FAULTS = (
    'events=[{kind="degrade", at="50 slots", until="150 slots", delay="300ms"},'
    '{kind="partition", at="170 slots", nodes=["2"]}]'
)
SETTINGS = ["slots=200", "link.loss=0.1", "link.duplicate=0.05", FAULTS]
SETTINGS += ["phones.0.count=6", "series.phones=4"]
BOARDS = {p.stem: json.loads(p.read_text()) for p in (ROOT / "grafana/dashboards").glob("*.json")}


@contextmanager
def prometheus(config, database):
    """Yields a function that calls its HTTP API."""
    address = f"127.0.0.1:{free_port()}"
    options = [f"--config.file={config}", f"--storage.tsdb.path={database}"]
    options += [f"--web.listen-address={address}", "--storage.tsdb.retention.time=100y"]

    def ask(endpoint, **parameters):
        return json.loads(get(f"http://{address}/api/v1/{endpoint}?{urlencode(parameters)}"))[
            "data"
        ]

    def ready():
        try:
            return get(f"http://{address}/-/ready")
        except OSError:
            return False

    with started(*options, "--log.level=error", command=[tool("prometheus")]):
        wait_for(ready)
        yield ask


def expected(summary, expr, labels):
    """What the summary says that a series' last value is."""
    network, phones = summary["network"], summary["phones"].values()
    ratios = {verdict["name"]: verdict["ratio"] for verdict in summary["guarantees"]}
    if expr.startswith("max(testbed_guarantee_ratio"):
        return max(ratios.values())
    if expr.startswith("sum(testbed_events_active"):
        return sum(summary["active_events"].values())
    name = labels["__name__"].removeprefix("testbed_")
    if name.startswith("worst_phone"):
        [metric] = (m for m in summary["catalog"]["metrics"] if m["name"] == labels["metric"])
        worst = max if metric["worst"] == "highest" else min
        ratio = name.endswith("ratio")
        return worst(p[metric["name"]] / (p[metric["versus"]] if ratio else 1) for p in phones)
    if name.startswith("phone_"):
        return summary["phones"][labels["phone"]][name.removeprefix("phone_")]
    if name.startswith(("protocol_", "objective")):
        return summary["metrics"][labels.get("metric", name.removeprefix("protocol_"))]
    outcomes = {"delivered": network["delivered"], **network["dropped"]}
    return {
        "guarantee_ratio": ratios.get(labels.get("guarantee")),
        "emulated_seconds": summary["slots"] * summary["slot_seconds"],
        "nodes": len(phones) + 1,
        "nodes_up": summary["nodes_up"],
        "handovers_total": summary["handovers"],
        "recovery_seconds": summary["faults"]["last_recovery_seconds"],
        "events_active": summary["active_events"].get(labels.get("kind")),
        "lag_seconds": summary["lag"]["last_seconds"],
        "messages_total": outcomes.get(labels.get("outcome"), 0),
        "messages_sent_total": network["sent"],
        "messages_duplicated_total": network["duplicated"],
        "messages_in_flight": network["in_flight"],
        "sent_bytes_total": network["bytes_sent"],
        "delivered_bytes_total": network["bytes_delivered"],
        "latency_seconds": network["latency_seconds"],
        "recent_latency_seconds": network["recent_latency_seconds"],
        "recent_loss_ratio": network["recent_loss"],
        "radio_joules_total": summary["radio"].get(f"{labels.get('state')}_joules"),
    }[name]


def check_dashboards(ask, folder):
    answered, asked = set(), set()
    for name in built_in_names():
        summary = read_summary(folder / name)
        assert (summary["nodes_up"], summary["active_events"]["partition"]) == (6, 1)

        def fill(expr, name=name):
            return expr.replace("$run", name).replace("$phone", ".+")

        def history(expr):
            return ask("query", query=f"({fill(expr)})[2h:1s]")["result"]

        for board in (BOARDS["overview"], BOARDS["network"], BOARDS[name]):
            for panel in board["panels"]:
                found = {t["expr"]: history(t["expr"]) for t in panel["targets"]}
                assert any(found.values()), (name, panel["title"])
                asked |= found.keys()
                for target in panel["targets"]:
                    for series in found[target["expr"]]:
                        answered.add(target["expr"])
                        value = expected(summary, target["expr"], series["metric"])
                        assert float(series["values"][-1][1]) == pytest.approx(value), series[
                            "metric"
                        ]
                        assert set(re.findall("{{(.*?)}}", target["legendFormat"])) <= {
                            *series["metric"]
                        }

            [annotation] = board["annotations"]["list"]
            kinds = {series["metric"]["kind"] for series in history(annotation["expr"])}
            assert kinds == {"degrade", "partition"}
            for variable in board["templating"]["list"]:
                selector, label = re.fullmatch(
                    r"label_values\((.*), (\w+)\)", variable["query"]
                ).groups()
                values = ask(f"label/{label}/values", **{"match[]": fill(selector)})
                assert name in values if label == "run" else len(values) == 4
    assert answered == asked


@pytest.mark.slow
def test_every_panel_agrees_with_the_summary_live_and_backfilled(tmp_path):
    promtool, names = tool("promtool"), built_in_names()
    ports = {name: free_port() for name in names}
    assert cli("stack", "stack", "--metrics", ports[names[0]]).returncode == 0
    path = Path("stack/prometheus/linux.yml")
    config = yaml.safe_load(path.read_text())
    config["scrape_configs"][0]["static_configs"][0]["targets"] += [
        f"127.0.0.1:{ports[name]}" for name in names[1:]
    ]
    path.write_text(yaml.safe_dump(config))

    with prometheus(path, "live") as ask, ExitStack() as runs:

        def count(expr):
            return len(ask("query", query=expr)["result"])

        wait_for(lambda: count("up") == len(names))
        for name, port in ports.items():
            slot = testbed.load(name).run.slot / 1e9
            options = [f"--metrics={port}", f"--speed={25 * slot}", "--linger=120", f"--out={name}"]
            runs.enter_context(started("run", name, *options, *(f"--set={s}" for s in SETTINGS)))
        wait_for(lambda: count("testbed_run_complete offset 2s == 1") == len(names))
        assert count("changes(testbed_emulated_seconds[5m]) >= 3") == len(names)  # seen under way
        assert count('ALERTS{alertname="FeedbackStale", run="correlated"}') == 1
        for port in ports.values():
            page = get(f"http://127.0.0.1:{port}/metrics")
            subprocess.run([promtool, "check", "metrics"], input=page, text=True, check=True)
        check_dashboards(ask, tmp_path)

    samples = 0
    for name in names:
        assert cli("export", name, "--out", f"{name}.om").returncode == 0
        samples += len(re.findall("^testbed_", Path(f"{name}.om").read_text(), re.MULTILINE))
        create = [promtool, "tsdb", "create-blocks-from", "openmetrics", f"{name}.om", "past"]
        subprocess.run(create, check=True, capture_output=True)
    Path("empty.yml").touch()
    with prometheus("empty.yml", "past") as ask:
        stored = ask("query", query='{__name__=~"testbed_.+"}[2h]')["result"]
        assert sum(len(series["values"]) for series in stored) == samples  # promtool drops silently
        check_dashboards(ask, tmp_path)
