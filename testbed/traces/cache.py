"""A small LRU cache, so that an experiment does not read a trace again for each scenario."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_CAPACITY = 4
_cache: ContextVar[dict[str, Any] | None] = ContextVar("traces", default=None)


@contextmanager
def caching_traces() -> Iterator[None]:
    """Turns the cache on. Use it only while the files are known not to change."""
    token = _cache.set({})
    try:
        yield
    finally:
        _cache.reset(token)


def cached(key: str, read: Callable[[], T]) -> T:
    cache = _cache.get()
    if cache is None:
        return read()
    found: T = cache.pop(key) if key in cache else read()
    cache[key] = found
    if len(cache) > _CAPACITY:
        del cache[next(iter(cache))]
    return found
