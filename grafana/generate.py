"""Writes dashboards/: an overview, the network, and one for each built-in protocol.

A protocol's dashboard follows from the metrics that its judge declares. Run this after changing
them; a test fails until the committed files match.
"""

import json
from pathlib import Path
from typing import NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

from testbed.scenario.plugins.protocol import built_in_names, find_protocol
from testbed.storage.catalog import Catalog, Plot

# Provisioning does not fill in a dashboard's inputs, so the data source has a fixed uid.
PROMETHEUS = kinds.DataSourceRef(type_val="prometheus", uid="testbed-prometheus")

Panel = stat.Panel | timeseries.Panel


class Query(NamedTuple):
    expr: str
    legend: str
    is_limit: bool = False


def select(name: str, *matchers: str) -> str:
    return f"testbed_{name}{{{', '.join(['run=' + json.dumps('$run'), *matchers])}}}"


def with_queries(panel: Panel, title: str, text: str, queries: tuple[Query, ...]) -> Panel:
    panel.title(title).description(text).datasource(PROMETHEUS)
    for letter, query in zip("ABCDEFGHIJKLMNOP", queries, strict=False):
        target = prometheus.Dataquery().expr(query.expr).legend_format(query.legend).range()
        panel.with_target(target.ref_id(letter).datasource(PROMETHEUS))
        if query.is_limit:
            dashes = {"fill": "dash", "dash": [10, 10]}
            panel.override_by_query(letter, [models.DynamicConfigValue("custom.lineStyle", dashes)])
    return panel


def red_above(limit: float | None, colour: str = "green") -> dashboard.ThresholdsConfig:
    steps = [models.Threshold(None, colour)]
    if limit is not None:  # Grafana's steps include their start, and meeting a bound is allowed
        steps.append(models.Threshold(limit + 1e-9, "red"))
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)


def figure(
    title: str, text: str, *queries: Query, unit: str = "none", limit: float | None = None
) -> Panel:
    """Shows the last value in the time range, so that it outlives the run."""
    panel = stat.Panel().span(4).height(4).unit(unit).graph_mode(kinds.BigValueGraphMode.NONE)
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    panel.thresholds(red_above(limit, "text" if limit is None else "green"))
    return with_queries(panel, title, text, queries)


def graph(
    title: str, text: str, *queries: Query, unit: str = "none", limit: float | None = None
) -> Panel:
    panel = timeseries.Panel().span(12).height(8).unit(unit).axis_soft_min(0)
    panel.show_points(kinds.VisibilityMode.NEVER)
    panel.legend(
        common.VizLegendOptions()
        .show_legend(True)
        .display_mode(kinds.LegendDisplayMode.LIST)
        .placement(kinds.LegendPlacement.BOTTOM)
    )
    panel.tooltip(
        common.VizTooltipOptions()
        .mode(kinds.TooltipDisplayMode.MULTI)
        .sort(kinds.SortOrder.DESCENDING)
    )
    if limit is not None:
        style = common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(red_above(limit)).thresholds_style(style).axis_soft_max(limit)
    return with_queries(panel, title, text, queries)


def variable(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
        .datasource(PROMETHEUS)
        .query(query)
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(
            models.VariableSort.NUMERICAL_DESC
            if name == "run"
            else models.VariableSort.NUMERICAL_ASC
        )
    )


def board(name: str, title: str, panels: list[Panel], protocol: str | None = None) -> str:
    runs = "testbed_run_info" + (f'{{protocol="{protocol}"}}' if protocol else "")
    phones = 'label_values({__name__=~"testbed_phone_.+", run="$run"}, phone)'
    faults = (
        dashboard.AnnotationQuery()
        .name("Faults")
        .datasource(PROMETHEUS)
        .enable(True)
        .icon_color("orange")
        .expr(f"{select('events_active')} > 0")
        .step("1s")
        .title_format("{{kind}}")
        .tag_keys("kind")
    )
    others = dashboard.DashboardLink("Dashboards").type(models.DashboardLinkType.DASHBOARDS)
    builder = (
        dashboard.Dashboard(f"Testbed: {title}")
        .uid(f"testbed-{name}")
        .tags(["testbed"])
        .time("now-30m", "now")
        .refresh("5s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(variable("run", f"label_values({runs}, run)"))
        .annotation(faults)
        .link(others.tags(["testbed"]).include_vars(True).keep_time(True))
    )
    if name != "network":
        builder.with_variable(
            variable("phone", phones).multi(True).include_all(True).all_value(".+")
        )
    for number, panel in enumerate(panels, start=1):
        builder.with_panel(panel.id(number))
    document = json.loads(JSONEncoder().encode(builder.build()))
    for control in (*document["links"], *document["annotations"]["list"]):
        del control["placement"]  # the SDK always sets one, which hides the control in a menu
    return json.dumps(document, sort_keys=True, indent=2) + "\n"


def by_name(prefix: str, *matchers: str) -> str:
    """Every metric with this prefix, so that a plug-in's appear with no dashboard of their own."""
    selector = ", ".join([f'__name__=~"testbed_{prefix}_.+"', 'run="$run"', *matchers])
    return f'label_replace({{{selector}}}, "metric", "$1", "__name__", "testbed_{prefix}_(.+)")'


OBJECTIVE = Query(select("objective"), "{{metric}}")
REFERENCE = Query(select("objective_reference"), "{{metric}}", is_limit=True)
GUARANTEES = Query(select("guarantee_ratio"), "{{guarantee}}")
RATIO = "The worst value so far over its bound. Above 1, the guarantee is broken."
THE_PHONES = 'phone=~"$phone"'


def overview() -> list[Panel]:
    worst = Query(f"max({select('guarantee_ratio')})", "worst")
    return [
        figure("Worst guarantee", RATIO, worst, unit="percentunit", limit=1),
        figure("Objective", "The protocol's first metric.", OBJECTIVE),
        figure("Emulated time", "", Query(select("emulated_seconds"), "time"), unit="s"),
        figure("Nodes up", "Present, running and connected.", Query(select("nodes_up"), "up")),
        figure("Faults in force", "", Query(f"sum({select('events_active')})", "faults"), limit=0),
        figure(
            "Lag", "Emulated time behind the clock.", Query(select("lag_seconds"), "lag"), unit="s"
        ),
        graph("Objective", "Beside its optimum, where there is one.", OBJECTIVE, REFERENCE),
        graph("Guarantees", RATIO, GUARANTEES, limit=1),
        graph(
            "Protocol metrics",
            "All that its judge declares.",
            Query(by_name("protocol"), "{{metric}}"),
        ),
        graph(
            "Worst phone",
            "Of all phones, however many.",
            Query(select("worst_phone"), "{{metric}}"),
        ),
        graph(
            "Phone metrics",
            "For the first few phones; see series.phones.",
            Query(by_name("phone", THE_PHONES), "{{metric}}, phone {{phone}}"),
        ).span(24),
    ]


def network() -> list[Panel]:
    def plain(name: str, legend: str, *, is_limit: bool = False) -> Query:
        return Query(select(name), legend, is_limit)

    return [
        graph(
            "Messages dropped",
            "For any reason, in the last 20 slots.",
            plain("recent_loss_ratio", "dropped"),
            unit="percentunit",
        ),
        graph(
            "Latency",
            "One way.",
            plain("recent_latency_seconds", "last 20 slots"),
            plain("latency_seconds", "whole run"),
            unit="s",
        ),
        graph("Faults in force", "", plain("events_active", "{{kind}}")),
        graph(
            "Time to recover", "From the latest fault.", plain("recovery_seconds", "time"), unit="s"
        ),
        graph("Handovers", "Since the start.", plain("handovers_total", "handovers")),
        graph(
            "Nodes up",
            "Present, running and connected.",
            plain("nodes_up", "up"),
            plain("nodes", "all", is_limit=True),
        ),
        graph(
            "Messages by outcome",
            "Since the start.",
            plain("messages_sent_total", "sent", is_limit=True),
            plain("messages_total", "{{outcome}}"),
            plain("messages_duplicated_total", "duplicated"),
            plain("messages_in_flight", "in flight"),
            unit="short",
        ),
        graph(
            "Bytes",
            "Since the start.",
            plain("sent_bytes_total", "sent"),
            plain("delivered_bytes_total", "delivered"),
            unit="decbytes",
        ),
        graph(
            "Radio energy",
            "All phones together.",
            plain("radio_joules_total", "{{state}}"),
            unit="joule",
        ),
        graph("Lag", "Emulated time behind the clock.", plain("lag_seconds", "lag"), unit="s"),
    ]


def declared(plot: Plot) -> Panel:
    queries = []
    for metric in (*plot.values, *plot.limits):
        words, is_limit = metric.name.replace("_", " "), metric in plot.limits
        if not metric.per_phone:
            queries.append(Query(select(f"protocol_{metric.name}"), words, is_limit))
            continue
        each = select(f"phone_{metric.name}", THE_PHONES)
        queries.append(Query(each, words + ", phone {{phone}}", is_limit))
        if not (is_limit or metric.versus):
            worst = select("worst_phone", f'metric="{metric.name}"')
            queries.append(Query(worst, f"{words}, worst of all"))
    text = "\n\n".join(f"{m.name}: {m.help}" for m in (*plot.values, *plot.limits))
    return graph(plot.title, text, *queries)


def protocol_panels(name: str) -> list[Panel]:
    catalog = Catalog.of(find_protocol(name).judge)
    whole = [declared(plot) for plot in catalog.plots(per_phone=False)]
    phones = [declared(plot) for plot in catalog.plots(per_phone=True)]
    if any(plot.limits for plot in catalog.plots(per_phone=True)):
        ratios = Query(select("worst_phone_ratio"), "{{metric}}")
        phones.append(graph("Worst phone against its limit", "Of all phones.", ratios, limit=1))
    return [*whole[:1], graph("Guarantees", RATIO, GUARANTEES, limit=1), *phones, *whole[1:]]


def dashboards() -> dict[str, str]:
    """Each file's name and text."""
    boards = {
        "overview": board("overview", "overview", overview()),
        "network": board("network", "network and faults", network()),
        **{name: board(name, name, protocol_panels(name), name) for name in built_in_names()},
    }
    return {f"{name}.json": text for name, text in boards.items()}


if __name__ == "__main__":
    for file, text in dashboards().items():
        (Path(__file__).parent / "dashboards" / file).write_text(text, "utf-8")
