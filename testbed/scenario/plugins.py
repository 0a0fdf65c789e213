"""Finds a protocol: built in, installed as an entry point, or in a user's file."""

import importlib
import pkgutil
import sys
import traceback
from hashlib import sha256
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, TypeGuard

import protocols
from protocols.api import Protocol, SettingError
from testbed.scenario.schema import suggest

ENTRY_POINT_GROUP = "crowdsensing_testbed.protocols"

ProtocolType = type[Protocol[Any, Any]]

_KEY = "protocol.name"


def split_file_name(name: str) -> tuple[str, str] | None:
    """The two parts of "file.py:Class", or None for any other name."""
    file, _, attribute = name.rpartition(":")
    return (file, attribute) if file.endswith(".py") else None


def find_protocol(name: str) -> ProtocolType:
    if parts := split_file_name(name):
        return _from_file(Path(parts[0]).absolute(), parts[1])
    if name in _module_names() and (built_in := _built_in(name)):
        return built_in
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name in installed.names:
        try:
            return _checked(installed[name].load(), installed[name].value)
        except SettingError:
            raise
        except Exception as error:
            raise SettingError(_KEY, f"{name!r} failed to load: {error!r}") from error
    known = [*built_in_names(), *sorted(installed.names)]
    hint = suggest(name, known)
    raise SettingError(_KEY, f'found {name!r}; {hint}, or "my_protocol.py:MyProtocol"')


def source_digest(name: str) -> str | None:
    """Hashes a plug-in's file, ignoring line ends, so that two copies can be compared."""
    parts = split_file_name(name)
    return parts and sha256(Path(parts[0]).read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def built_in_names() -> list[str]:
    return [name for name in _module_names() if _built_in(name)]


def _module_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(protocols.__path__)]


def _built_in(name: str) -> ProtocolType | None:
    return getattr(importlib.import_module(f"protocols.{name}"), "PROTOCOL", None)


def _from_file(path: Path, attribute: str) -> ProtocolType:
    """Runs the file afresh each time, so that a notebook sees an edit at once."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise SettingError(_KEY, f"{path}: {error.strerror}") from None
    module = ModuleType(f"_testbed_plugin_{sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and msgspec look types up there
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that it can import its neighbours
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}: line {lines[-1]}" if lines else path
        raise SettingError(_KEY, f"{where}: {type(error).__name__}: {error}") from error
    if attribute not in vars(module):
        offered = [name for name, item in vars(module).items() if _is_protocol(item)]
        hint = suggest(attribute, offered) if offered else "it defines no subclass of Protocol"
        raise SettingError(_KEY, f"{path} has no {attribute!r}; {hint}")
    return _checked(vars(module)[attribute], f"{path}:{attribute}")


def _is_protocol(item: object) -> TypeGuard[ProtocolType]:
    return isinstance(item, type) and issubclass(item, Protocol) and item is not Protocol


def _checked(item: object, origin: str) -> ProtocolType:
    if not _is_protocol(item):
        raise SettingError(_KEY, f"{origin} is not a subclass of protocols.api.Protocol")
    return item
