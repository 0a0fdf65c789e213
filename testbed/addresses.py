"""Network addresses and lists of nodes, as people type them."""

import ipaddress
import re
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import NamedTuple

from nodes.failure import node_name
from protocols.api import PLATFORM
from testbed.errors import InputError
from testbed.text import shorten

Nodes = str | Iterable[str | int]


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"tcp://{host}:{self.port}"


def parse_address(text: str | int, option: str) -> Address:
    """[tcp://][HOST:]PORT. The host is loopback unless given, and port 0 is any that is free."""
    pattern = r"(?:tcp://)?(?:(?:\[([0-9a-fA-F:.]+)\]|([\w.*-]+)):)?([0-9]{1,5})"
    match = re.fullmatch(pattern, str(text).strip(), re.ASCII)
    if match is None or int(match[3]) > 65535:
        raise InputError(
            f"{option}: found {shorten(str(text))!r}; expected a port, or HOST:PORT such as "
            "127.0.0.1:5600"
        )
    host = match[1] or match[2] or "localhost"
    return Address({"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), int(match[3]))


def parse_nodes(nodes: Nodes, option: str, phones: int, groups: Mapping[str, range]) -> list[int]:
    """Ids from names such as "platform,2,5-9"."""
    chosen: set[int] = set()
    for item in nodes.split(",") if isinstance(nodes, str) else nodes:
        name = str(item).strip()
        span = re.fullmatch("([0-9]{1,9})(?:-([0-9]{1,9}))?", name)
        if name == "platform":
            chosen.add(PLATFORM)
        elif name in groups:
            chosen.update(groups[name])
        elif span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= phones:
            chosen.update(range(int(span[1]), int(span[2] or span[1]) + 1))
        else:
            names = " or ".join(["platform", *list(groups)[:5]])
            raise InputError(
                f"{option}: found {shorten(name)!r}; expected phones from 1 to {phones}, "
                f"as in 2 or 2-4, or {names}, with commas between"
            )
    if not chosen:
        raise InputError(f"{option}: expected at least one node")
    return sorted(chosen)


def write_nodes(nodes: Iterable[int]) -> str:
    """The inverse of `parse_nodes`."""
    ordered = sorted(nodes)
    parts = ["platform"] if PLATFORM in ordered else []
    phones = (node for node in ordered if node != PLATFORM)
    for _, pairs in groupby(enumerate(phones), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (phone for _, phone in pairs)
        parts.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(parts)


def name_nodes(nodes: Iterable[int]) -> str:
    """For a sentence: "the platform and phones 1-3,5"."""
    ordered = sorted(nodes)
    phones = [node for node in ordered if node != PLATFORM]
    parts = [node_name(PLATFORM)] if PLATFORM in ordered else []
    if phones:
        parts.append(f"phone{'s' * (len(phones) > 1)} {shorten(write_nodes(phones))}")
    return " and ".join(parts)
