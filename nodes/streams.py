"""Random streams. Each is named by the seed, a node and a purpose, and depends on nothing else."""

import struct
from collections.abc import Iterator
from hashlib import shake_128
from itertools import chain, count
from random import Random

DRAW_RANGE = 1 << 32

_BLOCK_BYTES = 672  # four rounds of SHAKE-128


def _name(seed: int, node: int, purpose: str) -> bytes:
    return f"{seed}/{node}/{purpose}/".encode()


def stream(seed: int, node: int, purpose: str) -> Random:
    return Random(_name(seed, node, purpose))


def draws(seed: int, node: int, purpose: str, columns: int) -> Iterator[tuple[int, ...]]:
    """Endless rows of independent integers below `DRAW_RANGE`.

    Links take one row a message and give each use its own column, so changing the loss rate
    leaves every jitter as it was. Hashing a counter needs a third of the memory of one `Random`.
    """
    name = _name(seed, node, purpose)
    row = f"<{columns}I"
    size = _BLOCK_BYTES - _BLOCK_BYTES % struct.calcsize(row)
    return chain.from_iterable(
        struct.iter_unpack(row, shake_128(b"%b%d" % (name, block)).digest(size))
        for block in count()
    )
