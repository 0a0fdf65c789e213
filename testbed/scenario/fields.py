"""Inspects settings classes: the values that each key allows, and how errors describe them."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct, inspect, structs

from testbed.scenario import units
from testbed.scenario.toml import literal

LISTS = (inspect.ListType, inspect.VarTupleType)


class Field(NamedTuple):
    annotation: Any
    info: inspect.Type
    required: bool


@lru_cache(maxsize=64)
def fields_of(kind: type[Struct]) -> dict[str, Field]:
    return {
        field.name: Field(field.type, inspect.type_info(field.type), field.required)
        for field in structs.fields(kind)
    }


def allowed_types(info: inspect.Type) -> list[tuple[inspect.Type, str | None]]:
    """The types other than None that a value may have, each with its kind of unit."""
    if isinstance(info, inspect.UnionType):
        return [option for member in info.types for option in allowed_types(member)]
    if isinstance(info, inspect.Metadata):
        own = (info.extra or {}).get("unit")
        return [(option, own or unit) for option, unit in allowed_types(info.type)]
    return [] if isinstance(info, inspect.NoneType) else [(info, None)]


def is_path(info: inspect.Type) -> bool:
    return isinstance(info, inspect.CustomType) and info.cls is Path


def list_depth(info: inspect.Type) -> int:
    """How deeply lists are nested in one value of this type."""
    depths = [0]
    for option, _ in allowed_types(info):
        if isinstance(option, LISTS):
            depths.append(1 + list_depth(option.item_type))
        elif isinstance(option, inspect.TupleType):
            depths.append(1)
    return max(depths)


def describe(info: inspect.Type) -> str:
    return ", or ".join(_describe(option, unit) for option, unit in allowed_types(info))


def _describe(info: inspect.Type, unit: str | None) -> str:
    match info:
        case inspect.IntType() if unit:
            limits = _limits(info, lambda limit: units.write(unit, int(limit)))
            plain = info.le is None and info.gt is None and not info.ge
            return units.DESCRIPTIONS[unit] + ("" if plain else f",{limits}")
        case inspect.IntType() | inspect.FloatType():
            noun = "a whole number" if isinstance(info, inspect.IntType) else "a number"
            return noun + _limits(info, lambda limit: f"{limit:,}")
        case inspect.StrType():
            return "text" + (f" of 1 to {info.max_length} characters" if info.max_length else "")
        case inspect.BoolType():
            return "true or false"
        case inspect.LiteralType():
            return "one of " + ", ".join(map(literal, info.values))
        case inspect.ListType() | inspect.VarTupleType():
            size = f" of {info.min_length or 0} to {info.max_length:,}" if info.max_length else ""
            if info.min_length and info.min_length == info.max_length:
                size = f" of {info.min_length}"
            return f"a list{size}, each {describe(info.item_type)}"
        case inspect.TupleType():
            return f"a list of {len(info.item_types)}, each {describe(info.item_types[0])}"
        case inspect.StructType():
            return "a table of " + ", ".join(field.name for field in info.fields)
        case inspect.DictType():
            return f"a table, each value {describe(info.value_type)}"
    return "a file's path" if is_path(info) else "a finite value of the type declared"


def _limits(info: inspect.IntType | inspect.FloatType, show: Callable[[float], str]) -> str:
    if info.ge is not None and info.le is not None:
        return f" from {show(info.ge)} to {show(info.le)}"
    limits = {"above": info.gt, "at least": info.ge, "below": info.lt, "at most": info.le}
    return " and".join(f" {word} {show(n)}" for word, n in limits.items() if n is not None)
