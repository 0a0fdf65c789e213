"""Writes out the configuration of the Prometheus and Grafana stack."""

from pathlib import Path

from testbed.errors import InputError
from testbed.scenario.shipped import shipped_folder

DEFAULT_PORT = 9464


def write_stack(folder: Path, port: int, *, force: bool) -> None:
    """Copies the stack's files to `folder`. It refuses to replace edited ones, unless `force`."""
    source = shipped_folder("grafana")
    shipped = (path for path in sorted(source.rglob("*")) if path.suffix in (".json", ".yml"))
    texts = {folder / path.relative_to(source): path.read_text("utf-8") for path in shipped}
    files = {path: text.replace(f":{DEFAULT_PORT}", f":{port}") for path, text in texts.items()}
    try:
        for path, text in files.items():
            if not force and path.exists() and path.read_bytes() != text.encode():
                advice = "choose another folder, or use --force"
                raise InputError(f"{path}: exists and differs; {advice}")
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
