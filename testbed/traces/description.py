"""What `testbed trace` says of a trace."""

from typing import Any

from nodes.capacity import LinkTrace
from testbed.traces.data import Streets, Towers, Visits
from testbed.traces.reader import AnyTrace

_NOUNS = {
    "tracks": {"tracks": "track", "points": "point"},
    "visits": {"tracks": "user", "points": "record", "places": "place"},
    "towers": {"points": "tower"},
    "streets": {"points": "node", "edges": "edge"},
    "link": {"points": "delivery chance"},
}


def describe(trace: AnyTrace) -> dict[str, Any]:
    """Every kind has the same first keys, null where they do not apply."""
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
    if isinstance(trace, Streets):
        return facts | {"edges": len(trace.edges)}
    if isinstance(trace, Towers):
        return facts

    from testbed.traces.clipping import moment

    start, end = (moment(int(time), trace.dated) for time in (trace.time.min(), trace.time.max()))
    facts.update(tracks=len(trace.names), points=len(trace.time), start=start, end=end)
    return facts | ({"places": len(trace.places)} if isinstance(trace, Visits) else {})


def in_words(facts: dict[str, Any]) -> str:
    counts = [
        f"{facts[key]:,} {noun}{'' if facts[key] == 1 else 's'}"
        for key, noun in _NOUNS[facts["kind"]].items()
    ]
    rows = {"Format": facts["format"], "Holds": ", ".join(counts)}
    if isinstance(facts["start"], str):
        rows["Period"] = f"{facts['start']} to {facts['end']}"
    elif facts["start"] is not None:
        rows["Period"] = f"{facts['start']:,.10g} to {facts['end']:,.10g} s"
    if (box := facts["bbox"]) and "south" in box:
        rows["Area"] = "latitude {south:.5f} to {north:.5f}, longitude {west:.5f} to {east:.5f}"
    elif box:
        rows["Area"] = "x {min_x:,.1f} to {max_x:,.1f} m, y {min_y:,.1f} to {max_y:,.1f} m"
    if box:
        rows["Area"] = rows["Area"].format_map(box)
    if "mean_mbit_s" in facts:
        rows["Rate"] = f"{facts['mean_mbit_s']:.4g} Mbit/s on average"
    if facts["dropped"]:
        rows["Dropped"] = ", ".join(f"{n:,} ({reason})" for reason, n in facts["dropped"].items())
    return "\n".join(f"{label:<9}{text}" for label, text in rows.items())
