"""Spares an experiment from reading the same trace for each of its scenarios."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_KEPT = 4
_memory: ContextVar[dict[str, Any] | None] = ContextVar("traces", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Only for as long as the files are known not to change."""
    token = _memory.set({})
    try:
        yield
    finally:
        _memory.reset(token)


def recalled(name: str, read: Callable[[], T]) -> T:
    memory = _memory.get()
    if memory is None:
        return read()
    found: T = memory.pop(name) if name in memory else read()
    memory[name] = found
    if len(memory) > _KEPT:
        del memory[next(iter(memory))]
    return found
