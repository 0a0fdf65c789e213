"""From usable records to tracks, visits or towers: ordered, without repeats, and clipped."""

import re

import numpy as np
import polars as pl

from testbed.traces.clipping import clip_area, clip_period, cut_legs
from testbed.traces.data import Bools, Ints, Towers, Tracks, Visits
from testbed.traces.keys import DEFAULT_GAP, TraceKeys
from testbed.traces.records import Records


def to_tracks(records: Records, format: str, keys: TraceKeys, *, held: bool = False) -> Tracks:
    _sort(records)
    _drop_repeats(records, ["x", "y"])
    records.drop(_tied(records), "two places at one time")
    _join(records, keys.gap if keys.gap is not None or held else DEFAULT_GAP)
    if held:
        cut_legs(records, keys)
    clip_period(records, keys)
    clip_area(records, keys)
    names, track = _in_use(records, "id")
    return Tracks(
        format=format,
        geographic=records.geographic,
        dropped=dict(records.dropped),
        names=names,
        offsets=_offsets(track),
        time=records["time"],
        dated=records.dated,
        x=records["x"],
        y=records["y"],
        joined=records["joined"],
        held=held and "outside the area" not in records.dropped,
    )


def to_visits(records: Records, format: str, keys: TraceKeys) -> Visits:
    _sort(records)
    _rank(records, "place")
    _drop_repeats(records, [role for role in ("place", "x", "y") if role in records.arrays])
    _join(records, DEFAULT_GAP if keys.gap is None else keys.gap)
    clip_period(records, keys)
    clip_area(records, keys)
    names, user = _in_use(records, "id")
    places, place = _in_use(records, "place")
    return Visits(
        format=format,
        geographic=records.geographic,
        dropped=dict(records.dropped),
        names=names,
        offsets=_offsets(user),
        time=records["time"],
        dated=records.dated,
        places=places,
        place=place,
        x=records.arrays.get("x"),
        y=records.arrays.get("y"),
        joined=records["joined"],
    )


def to_towers(records: Records, keys: TraceKeys) -> Towers:
    records.drop(~pl.Series(records["id"]).is_first_distinct().to_numpy(), "repeated")
    clip_area(records, keys)
    reach = records.arrays.get("reach", np.zeros(len(records["id"])))
    return Towers(
        format="towers",
        geographic=records.geographic,
        dropped=dict(records.dropped),
        names=[records.labels["id"][code] for code in records["id"]],
        x=records["x"],
        y=records["y"],
        reach=np.where((reach > 0) & np.isfinite(reach), reach, np.nan),
    )


def _rank(records: Records, role: str) -> None:
    """Renumbers the labels in natural order, in which 2 comes before 10."""
    labels = records.labels[role]
    padded = [re.sub("[0-9]+", lambda digits: digits[0].zfill(20), label) for label in labels]
    order = sorted(range(len(labels)), key=lambda code: (padded[code], labels[code]))
    records.labels[role] = [labels[code] for code in order]
    records.arrays[role] = np.argsort(order).astype(np.int32)[records[role]]


def _sort(records: Records) -> None:
    """Records of one id and time keep the file's order."""
    _rank(records, "id")
    records.take(np.lexsort((records["time"], records["id"])))


def _tied(records: Records) -> Bools:
    """Which records have the id and time of the one before."""
    return np.append(False, (np.diff(records["id"]) == 0) & (np.diff(records["time"]) == 0))


def _drop_repeats(records: Records, roles: list[str]) -> None:
    tied = _tied(records)
    rows = np.flatnonzero(tied | np.roll(tied, -1))
    suspects = pl.DataFrame({role: records[role][rows] for role in ("id", "time", *roles)})
    repeated = np.zeros_like(tied)
    repeated[rows] = ~suspects.to_struct().is_first_distinct().to_numpy()
    records.drop(repeated, "repeated")


def _join(records: Records, gap: int | None) -> None:
    joined = np.diff(records["id"]) == 0
    if gap is not None:
        joined &= np.diff(records["time"]) <= gap
    if "part" in records.arrays:
        joined &= np.diff(records.arrays.pop("part")) == 0
    records.arrays["joined"] = np.append(joined, False)


def _in_use(records: Records, role: str) -> tuple[list[str], Ints]:
    """The labels that still have records, and each record's index among them."""
    used = np.bincount(records[role]) > 0
    labels = [records.labels[role][code] for code in np.flatnonzero(used)]
    return labels, (np.cumsum(used, dtype=np.int64) - 1)[records[role]]


def _offsets(owners: Ints) -> Ints:
    return np.append(0, np.cumsum(np.bincount(owners))).astype(np.int64)
