"""Describes a trace for `testbed trace`, as JSON or as text."""

from typing import Any

from nodes.network.link_trace import LinkTrace
from testbed.traces.data import Streets, Towers, Tracks, Visits
from testbed.traces.reader import AnyTrace


def describe(trace: AnyTrace) -> dict[str, Any]:
    """The facts that `--json` prints. A key that does not apply to this kind is null."""
    keys = ("format", "kind", "tracks", "points", "dropped", "start", "end", "bbox")
    facts: dict[str, Any] = dict.fromkeys(keys)
    if isinstance(trace, LinkTrace):
        facts.update(format="mahimahi", kind="link", points=len(trace.chances), dropped={})
        facts.update(start=trace.chances[0] / 1000, end=trace.chances[-1] / 1000)
        return facts | {"mean_mbit_s": trace.mean_rate / 1e6}

    facts.update(format=trace.format, kind=type(trace).__name__.lower(), dropped=trace.dropped)
    if trace.x is not None and trace.y is not None:
        a, b = (trace.y, trace.x) if trace.geographic else (trace.x, trace.y)
        sides = "south west north east" if trace.geographic else "min_x min_y max_x max_y"
        edges = map(float, (a.min(), b.min(), a.max(), b.max()))
        facts.update(points=len(a), bbox=dict(zip(sides.split(), edges, strict=True)))
    if isinstance(trace, Streets | Towers):
        return facts

    from testbed.traces.clipping import time_span

    start, end = time_span(trace.time, trace.dated)
    facts.update(tracks=len(trace.names), points=len(trace.time), start=start, end=end)
    return facts


def _counts(trace: AnyTrace) -> dict[str, int]:
    match trace:
        case Tracks():
            absences = int((~trace.joined).sum()) - len(trace.names)
            return {"track": len(trace.names), "point": len(trace.time), "absence": absences}
        case Visits():
            return {"user": len(trace.names), "record": len(trace.time), "place": len(trace.places)}
        case Towers():
            return {"tower": len(trace.names)}
        case Streets():
            return {"node": len(trace.x), "edge": len(trace.edges)}
        case LinkTrace():
            return {"delivery chance": len(trace.chances)}


def describe_as_text(trace: AnyTrace) -> str:
    facts = describe(trace)
    counts = [f"{n:,} {noun}{'s' * (n > 1)}" for noun, n in _counts(trace).items() if n]
    rows = {"Format": facts["format"], "Holds": ", ".join(counts)}
    if isinstance(facts["start"], str):
        rows["Period"] = f"{facts['start']} to {facts['end']}"
    elif facts["start"] is not None:
        rows["Period"] = f"{facts['start']:,.10g} to {facts['end']:,.10g} s"
    if box := facts["bbox"]:
        degrees = "latitude {south:.5f} to {north:.5f}, longitude {west:.5f} to {east:.5f}"
        metres = "x {min_x:,.1f} to {max_x:,.1f} m, y {min_y:,.1f} to {max_y:,.1f} m"
        rows["Area"] = (degrees if "south" in box else metres).format_map(box)
    if "mean_mbit_s" in facts:
        rows["Rate"] = f"{facts['mean_mbit_s']:.4g} Mbit/s on average"
    if facts["dropped"]:
        rows["Dropped"] = ", ".join(f"{n:,} ({reason})" for reason, n in facts["dropped"].items())
    return "\n".join(f"{label:<9}{text}" for label, text in rows.items())
