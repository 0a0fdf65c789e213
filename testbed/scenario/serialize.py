"""Converts typed settings back to plain values, for TOML or for another process."""

from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, inspect

from protocols.api import SettingError
from testbed.scenario import units
from testbed.scenario.fields import LISTS, allowed_types, fields_of
from testbed.scenario.toml import Table

S = TypeVar("S", bound=Struct)


def to_table(settings: Struct) -> Table:
    """The inverse of `SettingsReader.table`, with every default filled in."""
    return {
        name: to_value(getattr(settings, name), field.info)
        for name, field in fields_of(type(settings)).items()
        if getattr(settings, name) is not None
    }


def to_value(value: Any, info: inspect.Type) -> Any:
    if isinstance(value, Struct):
        return to_table(value)
    if isinstance(value, Path):
        return str(value)
    for option, unit in allowed_types(info):
        if unit:
            return units.write(unit, value)
        if isinstance(option, LISTS) and isinstance(value, list | tuple):
            return [to_value(item, option.item_type) for item in value]
        if isinstance(option, inspect.TupleType) and isinstance(value, list | tuple):
            return list(map(to_value, value, option.item_types))
        if isinstance(option, inspect.DictType) and isinstance(value, dict):
            return {name: to_value(item, option.value_type) for name, item in value.items()}
    return msgspec.json.decode(msgspec.json.encode(value)) if isinstance(value, tuple) else value


def to_builtins(settings: object) -> Any:
    """Converts settings for another process. Quantities stay in their base units."""
    return msgspec.to_builtins(settings, enc_hook=str)


def from_builtins(value: object, kind: Any) -> Any:
    return msgspec.convert(value, kind, strict=False, dec_hook=lambda cls, text: cls(text))


def normalised(settings: list[S], key: str) -> list[S]:
    """Give defaults their declared types, as they will have in another process or a saved run."""
    kind: Any = type(settings[0])
    try:
        result: list[S] = from_builtins(to_builtins(settings), list[kind])
    except msgspec.ValidationError as error:
        raise SettingError(key, f"a default of {kind.__name__} is not valid: {error}") from None
    return result
