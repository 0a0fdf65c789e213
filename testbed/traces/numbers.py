"""Numbers as people write them: with decimal commas, and with their thousands grouped."""

import polars as pl

from testbed.errors import InputError
from testbed.text import shorten
from testbed.traces.source import refusal

_GROUPED = r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"


def cell_refusal(frame: pl.DataFrame, where: pl.Series, column: str, problem: str) -> InputError:
    """Quotes the first cell at fault."""
    row = frame.filter(where).row(0, named=True)
    return refusal(row["file"], row["line"], f"found {shorten(row[column] or '')!r}; {problem}")


def numbers(frame: pl.DataFrame, column: str, *, decimal_comma: bool) -> pl.Series:
    """Null for what is no number. Without `decimal_comma`, the cells must show what a comma is."""
    plain = frame[column].cast(pl.Float64, strict=False)
    if plain.null_count() == frame[column].null_count():
        return plain
    text = frame[column].str.replace_all(r"[\s'\u2019°]", "").str.replace("\N{MINUS SIGN}", "-")
    commas = text.str.contains(r"^[-+]?[\d.]*,[\d,.]+([eE][-+]?\d+)?$")
    grouped = text.str.contains(_GROUPED)
    surely_grouped = (grouped & text.str.contains(r",.*[,.]")).any()
    if (commas & ~grouped).any() or (decimal_comma and commas.any() and not surely_grouped):
        text = text.zip_with(~commas, text.str.replace_all(".", "", literal=True))
        text = text.str.replace(",", ".")
    elif surely_grouped or text.str.contains(r"^[-+]?\d*\.\d+$").any():
        text = text.str.replace_all(",", "")
    elif commas.any():
        problem = "its comma may mark decimals or thousands; save the file without digit grouping"
        raise cell_refusal(frame, commas, column, f"{problem} and with decimal points")
    return text.cast(pl.Float64, strict=False)
