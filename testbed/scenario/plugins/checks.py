"""Finds the slips in a user's classes that Python would pass over in silence."""

import inspect
from collections.abc import Iterator
from difflib import get_close_matches
from types import CodeType
from typing import Any

from msgspec import inspect as types

from protocols.api import Judge, Protocol, Role, SettingError
from protocols.api.judge import declared_metrics
from testbed.scenario.fields import fields_of
from testbed.scenario.plugins.neighbours import OWN_PACKAGES

_CONSTRAINTS = ("gt", "ge", "lt", "le", "multiple_of", "min_length", "max_length", "pattern", "tz")
_PARTS = ("types", "type", "item_type", "item_types", "key_type", "value_type", "fields")


def check_protocol(protocol: type[Protocol[Any, Any]]) -> list[str]:
    """Returns warnings, and raises `SettingError` for what cannot work."""
    key = "protocol.name"
    warnings = check_class(protocol, Protocol, key)
    for name, base in {"phone_role": Role, "platform_role": Role, "judge": Judge}.items():
        part = getattr(protocol, name)
        if not (isinstance(part, type) and issubclass(part, base)):
            problem = f"{protocol.__name__}.{name} is {part!r}, not a subclass of {base.__name__}"
            raise SettingError(key, problem)
        warnings += check_class(part, base, key)
        for declared in ("receives", "keeps", "briefed"):
            _check_type(getattr(part, declared, Any), f"{part.__name__}.{declared}", key)
    check_settings(protocol.settings_type, {"name"}, key)
    check_settings(protocol.phone_settings_type, {"name", "count", "link", "mobility"}, key)
    keys = fields_of(protocol.settings_type).keys() | fields_of(protocol.phone_settings_type)
    for declared in ("workload", "phone_defaults"):
        for name in set(getattr(protocol, declared)) - keys:
            warnings.append(f"{protocol.__name__}.{declared} has {name!r}, which is not a key")
    return list(dict.fromkeys(warnings + _check_metrics(protocol.judge)))


def check_class(cls: type, base: type, key: str) -> list[str]:
    """Look at what a user has written in `cls`, which subclasses `base`."""
    written = [c for c in cls.__mro__[:-1] if c.__module__.partition(".")[0] not in OWN_PACKAGES]
    members = {name: item for each in reversed(written) for name, item in vars(each).items()}
    known = [name for name in dir(base) if not name.startswith("_")]
    used = {name for item in members.values() for name in _names_used(item)}
    warnings = []
    for name, item in members.items():
        where = f"{cls.__name__}.{name}"
        if name in known:
            _check_hook(name, item, where, key)
            is_called = name != "run" or name in used or inspect.isgeneratorfunction(item)
            if issubclass(base, Role) and not is_called:
                warnings.append(f"{where} is never started, because it has no `yield`")
        elif not (name.startswith("_") or name in used or hasattr(item, "_metric")):
            unwritten = [each for each in known if each not in members]
            for meant in get_close_matches(name.lower(), unwritten, n=1, cutoff=0.8):
                warnings.append(f"{where} is never used; did you mean {meant}?")
    if missing := sorted(getattr(cls, "__abstractmethods__", ())):
        hint = "".join(f"; {warning}" for warning in warnings)
        raise SettingError(key, f"{cls.__name__} must define {' and '.join(missing)}{hint}")
    return warnings


def _check_hook(name: str, item: object, where: str, key: str) -> None:
    if inspect.iscoroutinefunction(item) or inspect.isasyncgenfunction(item):
        problem = f"{where} is async, so its code would never run; remove `async`"
        raise SettingError(key, f"{problem}. To wait, yield in a role's `run`")
    returns_nothing = name.startswith("on_") or name in ("prepare", "check_change")
    if returns_nothing and inspect.isgeneratorfunction(item):
        problem = f"{where} has a `yield`, so its code would never run"
        raise SettingError(key, f"{problem}. To wait, yield in a role's `run`")


def _names_used(item: object) -> Iterator[str]:
    """The attributes and globals that a function's code mentions."""
    function = getattr(item, "fget", None) or getattr(item, "__func__", item)
    code = getattr(function, "__code__", function)
    if isinstance(code, CodeType):
        yield from code.co_names
        for inner in code.co_consts:
            yield from _names_used(inner)


def _check_metrics(judge: type[Judge[Any]]) -> list[str]:
    metrics = declared_metrics(judge)
    names = {(metric.name, metric.per_phone) for metric in metrics}
    warnings = [
        f"{judge.__name__}.{m.name} is set against {m.versus!r}, which is no metric of its kind"
        for m in metrics
        if m.versus and (m.versus, m.per_phone) not in names
    ]
    for guarantee, metric in judge.safeguards.items():
        if guarantee not in judge.guarantees or (metric, False) not in names:
            pair = f"{guarantee!r}: {metric!r}"
            warnings.append(f"{judge.__name__}.safeguards has {pair}, not a guarantee and a metric")
    return warnings


def check_settings(kind: Any, reserved: set[str], key: str) -> None:
    try:
        fields = fields_of(kind)
    except (TypeError, NameError) as error:
        raise SettingError(key, f"{kind!r} is not a usable Settings class: {error}") from error
    if taken := reserved & fields.keys():
        raise SettingError(key, f"{kind.__name__} may not use the key {min(taken)!r}")
    for name, field in fields.items():
        _check_type(field.annotation, f"{kind.__name__}.{name}", key)


def _check_type(annotation: Any, where: str, key: str) -> None:
    """msgspec crashes Python on a union of a fixed-length tuple and a type with limits."""
    try:
        unseen, seen = [types.type_info(annotation)], set()
    except (TypeError, NameError):  # msgspec will say so itself, if the type is ever used
        return
    while unseen:
        info = unseen.pop()
        if id(info) in seen:
            continue
        seen.add(id(info))
        if isinstance(info, types.UnionType):
            members = [
                each.type if isinstance(each, types.Metadata) else each for each in info.types
            ]
            limited = any(
                getattr(m, name, None) is not None for m in members for name in _CONSTRAINTS
            )
            if limited and any(isinstance(member, types.TupleType) for member in members):
                raise SettingError(
                    key,
                    f"{where} is a union of a fixed-length tuple and a type with limits, on which "
                    "msgspec crashes; use a list in place of the tuple",
                )
        for part in (getattr(info, name, ()) for name in _PARTS):
            unseen += part if isinstance(part, tuple) else [part]
