"""Loads a scenario: reads the file, applies overrides, and checks every key."""

import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import Struct, structs

from nodes.failure import failure
from nodes.faults.kinds import Fault
from protocols.api import Protocol, SettingError
from testbed.errors import InputError, RunError
from testbed.scenario.events import EventReader
from testbed.scenario.fields import fields_of
from testbed.scenario.files import FileReader
from testbed.scenario.links import DEFAULT_PROFILE, LinkBuilder, LinkKeys
from testbed.scenario.map.config import MapConfig
from testbed.scenario.model import FORMAT, Origin, RunKeys, Scenario, SeriesKeys
from testbed.scenario.phones import GroupKeys, read_groups
from testbed.scenario.plugins import ProtocolType, built_in_names, find_protocol, split_file_name
from testbed.scenario.schema import SettingsReader, as_table, bad_value
from testbed.scenario.serialize import normalised
from testbed.scenario.shipped import find_scenario
from testbed.scenario.toml import Table, as_toml, override, parse_setting, read_toml

Overrides = Mapping[str, object] | Iterable[str]

_SECTIONS = ("protocol", "phones", "link", "map", "mobility", "cells", "events", "series")
_LONGEST_RUN = 10**18


def load(name_or_path: str | Path, overrides: Overrides | None = None) -> Scenario:
    """Read and check a scenario file, or a shipped scenario by name.

    `overrides` maps dotted keys to values, or lists "KEY=VALUE" as `--set` takes them.
    Raises `InputError`, naming the key at fault.
    """
    path = find_scenario(name_or_path)
    if path.suffix == ".py":
        raise InputError(
            f"{name_or_path}: is Python, not a scenario; write a .toml file beside it that has "
            f'protocol.name = "{path.name}:YourClass"'
        )
    return _load(Origin(str(name_or_path), path, read_toml(path), ()), overrides)


def amend(scenario: Scenario, overrides: Overrides | None) -> Scenario:
    """Returns the scenario as if it had been loaded with these overrides too."""
    if not overrides:
        return scenario
    origin = scenario.origin
    document = deepcopy(origin.document) | {"seed": scenario.run.seed}
    return _load(origin._replace(document=document), overrides)


def load_text(text: str, locate: Callable[[str], Path]) -> Scenario:
    """Loads the text that `Scenario.to_toml` wrote. `locate` finds the files that it names."""
    origin = Origin("the scenario", Path("scenario"), tomllib.loads(text), ())
    return _check(origin, lambda _, path: locate(path))


def _load(origin: Origin, overrides: Overrides | None) -> Scenario:
    if isinstance(overrides, Mapping):
        settings = list(overrides.items())
    else:
        texts = [overrides] if isinstance(overrides, str) else overrides or ()
        settings = [parse_setting(text) for text in texts]
    origin = origin._replace(overridden=(*origin.overridden, *(key for key, _ in settings)))
    return _check(origin, partial(_locate, origin.path.parent, origin.overridden), settings)


def _check(
    origin: Origin, locate: Callable[[str, str], Path], settings: Iterable[tuple[str, object]] = ()
) -> Scenario:
    try:
        for key, value in settings:
            override(origin.document, key, value)
        return _resolve(origin, SettingsReader(locate))
    except SettingError as error:
        note = " (overridden)" if _is_within(error.key, origin.overridden) else ""
        raise InputError(f"{origin.name}: {error.key}{note}: {error.problem}") from None


def with_seed(scenario: Scenario, seed: object) -> Scenario:
    document = {"seed": as_toml(seed)}
    try:
        checked = SettingsReader(lambda _, text: Path(text)).table(RunKeys, document, "").seed
    except SettingError as error:
        raise InputError(str(error)) from None
    return replace(scenario, run=structs.replace(scenario.run, seed=checked))


def _is_within(key: str, keys: Collection[str]) -> bool:
    return any(f"{key}.".startswith(f"{other}.") for other in keys)


def _locate(folder: Path, overridden: Collection[str], key: str, text: str) -> Path:
    """Resolves a path against the scenario's folder; in an override, the working one first."""
    try:
        path = Path(text).expanduser()
        if "\\" in text and not (folder / path).exists():  # written on Windows
            path = Path(text.replace("\\", "/"))
        if _is_within(key, overridden) and (path.exists() or not (folder / path).exists()):
            return path.resolve()
        return (folder / path).resolve()
    except (OSError, ValueError, RuntimeError):
        raise bad_value(key, text, "a file's path") from None


def _check_top_level(document: Table, reader: SettingsReader) -> None:
    """Refuses unknown top-level keys, and suggests the section for one such as `loss`."""
    known = [*_SECTIONS, *fields_of(RunKeys)]
    for name in (name for name in document if name not in known):
        sections: list[tuple[str, type[Struct]]] = [("link", LinkKeys), ("phones.0", GroupKeys)]
        with suppress(SettingError):
            _, protocol = _read_protocol(as_table(document.get("protocol", {}), "protocol"), reader)
            sections += [("protocol", protocol.settings_type)]
            sections += [("phones.0", protocol.phone_settings_type)]
        if meant := [f"{section}.{name}" for section, kind in sections if name in fields_of(kind)]:
            raise SettingError(name, f"unknown key; did you mean {' or '.join(meant)}?")
    as_table(document, "", known)


def _resolve(origin: Origin, reader: SettingsReader) -> Scenario:
    document = origin.document
    if (found := document.get("format", FORMAT)) != FORMAT:
        later = "; a later format needs a later release of the testbed"
        raise bad_value("format", found, f"the number {FORMAT}{later * isinstance(found, int)}")
    _check_top_level(document, reader)
    protocol_table = as_table(document.get("protocol", {}), "protocol")
    protocol_name, protocol_type = _read_protocol(protocol_table, reader)
    slots_given = "slots" in document
    document = _defaults(protocol_type, document) | document
    run = reader.table(RunKeys, document, "", others=_SECTIONS)
    reader = replace(reader, slot=run.slot)
    settings = reader.table(protocol_type.settings_type, protocol_table, "protocol", ["name"])
    [settings] = normalised([settings], "protocol")

    warnings: list[str] = []
    files = FileReader(warnings)
    with _protocol_errors(protocol_name):
        survey = protocol_type.survey(settings, run.slot, run.slots if slots_given else None, files)
    if survey.slots and not slots_given:
        run = structs.replace(run, slots=survey.slots)
    if run.end > _LONGEST_RUN:
        raise bad_value("slots", run.slots, "a run of at most 31 years")

    links = LinkBuilder(
        run.slot, warnings, "capacity" in as_table(document.get("cells", {}), "cells")
    )
    link = reader.table(LinkKeys, document.get("link", {}), "link")
    link = structs.replace(link, profile=link.profile or DEFAULT_PROFILE)
    shared = links.lay_over(links.blank, link, "link")
    map_config = MapConfig(document, reader, run.slot, warnings)
    listed = document.get("phones", [{}])
    groups = read_groups(listed, protocol_type, reader, links, shared, map_config, survey.count)
    geography = map_config.build()
    cells = geography.cells if geography else None
    event_reader = EventReader(reader, links, protocol_type, groups, cells, run.end, run.slot)
    events = event_reader.read(document.get("events", []))
    series = reader.table(SeriesKeys, document.get("series", {}), "series")

    scenario = Scenario(
        origin, warnings, run, series, protocol_name, protocol_type, settings, link, shared, groups,
        events, map_config.keys, geography, files, reader.paths,
    )  # fmt: skip
    with _protocol_errors(protocol_name):
        protocol = scenario.new_protocol()
        warnings += protocol.warnings
        for event in events:
            _check_change(protocol, event.fault)
    return scenario


def _defaults(protocol: ProtocolType, document: Table) -> Table:
    """The protocol's defaults, without its map and mobility if the scenario gives either."""
    groups = document.get("phones")
    tables = [document, *(groups if isinstance(groups, list) else ())]
    has_map = "map" in document or any(isinstance(t, dict) and "mobility" in t for t in tables)
    replaced = ("map", "mobility") if has_map else ()
    return {key: value for key, value in protocol.defaults.items() if key not in replaced}


@contextmanager
def _protocol_errors(protocol_name: str) -> Iterator[None]:
    """Reports an exception in the protocol's own code as a `RunError`."""
    try:
        yield
    except SettingError:
        raise
    except Exception as error:
        error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
        raise RunError(str(failure(f"preparing {protocol_name}", error))) from error


def _check_change(protocol: Protocol[Any, Any], fault: Fault) -> None:
    try:
        for name, value in {**fault.settings, **fault.phone_settings}.items():
            protocol.check_change(name, value)
    except SettingError as error:
        raise SettingError(f"events.{fault.index}.{error.key}", error.problem) from None


def _read_protocol(table: Table, reader: SettingsReader) -> tuple[str, ProtocolType]:
    key, name = "protocol.name", table.get("name")
    if not isinstance(name, str):
        expected = f'one of {", ".join(built_in_names())}, or "my_protocol.py:MyProtocol"'
        if name is None:
            raise SettingError(key, f"missing; expected {expected}")
        raise bad_value(key, name, expected)
    if parts := split_file_name(name):
        name = f"{reader.path(key, parts[0])}:{parts[1]}"
    protocol = find_protocol(name)
    for kind, reserved in (
        (protocol.settings_type, {"name"}),
        (protocol.phone_settings_type, {"name", "count", "link", "mobility"}),
    ):
        try:
            taken = reserved & fields_of(kind).keys()
        except (TypeError, NameError) as error:
            raise SettingError(key, f"{kind!r} is not a usable Settings class: {error}") from None
        if taken:
            raise SettingError(key, f"{kind.__name__} may not use the key {min(taken)!r}")
    return name, protocol
