"""Between TOML values and typed settings, with errors that say what was found and is allowed.

msgspec does the checking. This adds units and paths, and words its refusals.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from itertools import chain, repeat
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, inspect, structs

from protocols.api import SettingError
from testbed.scenario import units
from testbed.scenario.toml import Table, literal
from testbed.text import shorten

S = TypeVar("S", bound=Struct)

_LISTS = (inspect.ListType, inspect.VarTupleType)


@dataclass(frozen=True)
class Field:
    name: str
    annotation: Any
    info: inspect.Type
    required: bool


@lru_cache(maxsize=64)
def fields_of(kind: type[Struct]) -> dict[str, Field]:
    return {
        field.name: Field(field.name, field.type, inspect.type_info(field.type), field.required)
        for field in structs.fields(kind)
    }


def suggest(word: str, known: Collection[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower()[:100], by_lower, n=1)
    listing = f"one of {', '.join(known)}"
    return (
        f"did you mean {by_lower[close[0]]}? Expected {listing}" if close else f"expected {listing}"
    )


def join(key: str, part: str | int) -> str:
    return f"{key}.{part}" if key else str(part)


def refuse(key: str, found: object, expected: str) -> SettingError:
    return SettingError(key, f"found {shorten(literal(found))}; expected {expected}")


def as_table(value: object, key: str, known: Collection[str] | None = None) -> Table:
    """Check that `value` is a table, with no key outside `known`."""
    if not isinstance(value, dict):
        raise refuse(key, value, "a table of keys")
    for name in value if known is not None else ():
        if known is not None and name not in known:
            raise SettingError(join(key, shorten(name)), f"unknown key; {suggest(name, known)}")
    return value


def as_tables(value: object, key: str, most: int) -> list[Table]:
    if not isinstance(value, list):
        raise SettingError(key, f"expected a list of tables: write [[{key}]], with two brackets")
    if len(value) > most:
        raise SettingError(key, f"found {len(value):,}; the limit is {most:,}")
    return [as_table(item, join(key, number)) for number, item in enumerate(value)]


@dataclass(frozen=True)
class Reader:
    """`locate(key, text)` gives the file that a path means. `slot` is None until it is known."""

    locate: Callable[[str, str], Path]
    slot: int | None = None
    paths: set[Path] = dataclasses.field(default_factory=set)
    """Those of every file named so far."""

    def path(self, key: str, text: str) -> Path:
        self.paths.add(path := self.locate(key, text))
        return path

    def table(self, kind: type[S], value: object, key: str, others: Iterable[str] = ()) -> S:
        """Read a struct's keys. `others` may be there too, and are left for another reader."""
        fields = fields_of(kind)
        table = as_table(value, key, [*others, *fields])
        values = {}
        for name, field in fields.items():
            if name in table:
                values[name] = self.value(field, table[name], join(key, name))
            elif field.required:
                raise SettingError(join(key, name), f"missing; expected {describe(field.info)}")
        return kind(**values)

    def value(self, field: Field, value: object, key: str) -> Any:
        try:
            return msgspec.convert(self._prepare(value, field.info, key), field.annotation)
        except (msgspec.ValidationError, OverflowError):
            raise refuse(key, value, describe(field.info)) from None

    def _prepare(self, value: object, info: inspect.Type, key: str) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            raise SettingError(
                key, f"found {value}, which is not finite; expected {describe(info)}"
            )
        for option, unit in _options(info):
            if unit:
                amount = units.parse(unit, value, self.slot)
                if amount is None:
                    raise refuse(key, value, describe(info))
                return amount
            if isinstance(option, inspect.StructType) and isinstance(value, dict):
                return self.table(option.cls, value, key)
            if isinstance(option, _LISTS) and isinstance(value, list):
                kind = option.item_type
                return [self._prepare(item, kind, join(key, n)) for n, item in enumerate(value)]
            if isinstance(option, inspect.TupleType) and isinstance(value, list):
                kinds = chain(option.item_types, repeat(inspect.AnyType()))
                return [
                    self._prepare(item, kind, key) for item, kind in zip(value, kinds, strict=False)
                ]
            if isinstance(option, inspect.DictType) and isinstance(value, dict):
                kind = option.value_type
                return {n: self._prepare(item, kind, join(key, n)) for n, item in value.items()}
            if _is_path(option) and isinstance(value, str):
                return self.path(key, value)
            if isinstance(option, inspect.IntType) and isinstance(value, float) and not value % 1:
                return int(value)  # 1e4
        return value


def _options(info: inspect.Type) -> list[tuple[inspect.Type, str | None]]:
    """The types that a value may have, None aside, each with its kind of unit."""
    if isinstance(info, inspect.UnionType):
        return [option for member in info.types for option in _options(member)]
    if isinstance(info, inspect.Metadata):
        return [
            (option, (info.extra or {}).get("unit", unit)) for option, unit in _options(info.type)
        ]
    return [] if isinstance(info, inspect.NoneType) else [(info, None)]


def _is_path(info: inspect.Type) -> bool:
    return isinstance(info, inspect.CustomType) and info.cls is Path


def list_depth(info: inspect.Type) -> int:
    """How many lists deep a single value of this type goes."""
    depths = [0]
    for option, _ in _options(info):
        if isinstance(option, _LISTS):
            depths.append(1 + list_depth(option.item_type))
        elif isinstance(option, inspect.TupleType):
            depths.append(1)
    return max(depths)


def describe(info: inspect.Type) -> str:
    return ", or ".join(_describe(option, unit) for option, unit in _options(info))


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
    return "a file's path" if _is_path(info) else "a finite value of the type declared"


def _limits(info: inspect.IntType | inspect.FloatType, show: Callable[[float], str]) -> str:
    if info.ge is not None and info.le is not None:
        return f" from {show(info.ge)} to {show(info.le)}"
    limits = {"above": info.gt, "at least": info.ge, "below": info.lt, "at most": info.le}
    return " and".join(f" {word} {show(n)}" for word, n in limits.items() if n is not None)


def plain_table(settings: Struct) -> Table:
    """The inverse of `Reader.table`, with every default filled in."""
    return {
        name: plain(getattr(settings, name), field.info)
        for name, field in fields_of(type(settings)).items()
        if getattr(settings, name) is not None
    }


def plain(value: Any, info: inspect.Type) -> Any:
    if isinstance(value, Struct):
        return plain_table(value)
    if isinstance(value, Path):
        return str(value)
    for option, unit in _options(info):
        if unit:
            return units.write(unit, value)
        if isinstance(option, _LISTS) and isinstance(value, list | tuple):
            return [plain(item, option.item_type) for item in value]
        if isinstance(option, inspect.TupleType) and isinstance(value, list | tuple):
            return list(map(plain, value, option.item_types))
        if isinstance(option, inspect.DictType) and isinstance(value, dict):
            return {name: plain(item, option.value_type) for name, item in value.items()}
    return msgspec.json.decode(msgspec.json.encode(value)) if isinstance(value, tuple) else value


def to_builtins(settings: object) -> Any:
    """For another process. Quantities stay in their base units."""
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
