"""CURVE keys, in ZeroMQ's certificate format so that other languages can read them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from testbed.errors import InputError
from testbed.text import read_text

PUBLIC, SECRET = ".key", ".key_secret"

_KEY = r"""^\s*{}-key\s*=\s*["']([-0-9a-zA-Z.:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})["']"""


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write the public file and the secret one, which only its owner can read."""
    import zmq

    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}{PUBLIC}"), Path(f"{stem}{SECRET}")
    shared = f'curve\n    public-key = "{public}"\n'
    texts = shared, f'{shared}    secret-key = "{secret}"\n'
    try:
        for path in paths:
            if path.exists():
                raise InputError(f"{path}: exists already; choose another name")
        stem.parent.mkdir(parents=True, exist_ok=True)
        for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"{stem}: {error.strerror}") from None
    return paths


def _read(path: Path, kind: str) -> bytes:
    match = re.search(_KEY.format(kind), read_text(path, 1_000_000), re.MULTILINE)
    if match is None:
        suffix = SECRET if kind == "secret" else PUBLIC
        raise InputError(f"{path}: holds no {kind} key; expected a {suffix} from `testbed keys`")
    return match[1].encode()


def read_public(path: str | Path) -> bytes:
    return _read(Path(path), "public")


def read_pair(path: str | Path) -> KeyPair:
    return KeyPair(read_public(path), _read(Path(path), "secret"))


def read_allowed(paths: Iterable[str | Path]) -> frozenset[bytes]:
    """Public keys, from files or from folders of them."""
    files = []
    for path in map(Path, paths):
        found = sorted(path.glob(f"*{PUBLIC}")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: holds no {PUBLIC} file; make one with `testbed keys`")
        files += found
    return frozenset(map(read_public, files))
