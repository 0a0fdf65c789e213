"""Lists the files of a GeoLife tree or a T-Drive folder, within the limits on size."""

import os
from pathlib import Path

from testbed.traces.files.text import MAX_TRACE_BYTES, file_error

MAX_FOLDER_FILES = 100_000
MAX_FOLDER_DEPTH = 8

_ENDINGS = {"geolife": (".plt",), "tdrive": (".txt", ".csv")}


def trace_files(path: Path, format: str) -> list[Path]:
    """The format's files, sorted by name. Hidden files and links to folders are skipped."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can raise)
        return [path]
    files, folders = [], [(path, 0)]
    seen = size = 0
    try:
        while folders:
            folder, depth = folders.pop()
            if depth > MAX_FOLDER_DEPTH:
                problem = f"folders nest deeper than the limit of {MAX_FOLDER_DEPTH}"
                raise file_error(folder, problem)
            for entry in folder.iterdir():
                if (seen := seen + 1) > MAX_FOLDER_FILES:
                    problem = f"found more files than the limit of {MAX_FOLDER_FILES:,}"
                    raise file_error(path, problem)
                if entry.name.startswith("."):
                    continue
                if entry.is_dir():
                    folders += [] if entry.is_symlink() else [(entry, depth + 1)]
                elif entry.name.lower().removesuffix(".gz").endswith(_ENDINGS[format]):
                    files.append(entry)
                    size += entry.stat().st_size
    except OSError as error:
        raise file_error(error.filename or path, str(error.strerror)) from None
    if size > MAX_TRACE_BYTES:
        problem = f"the files pass the limit of {MAX_TRACE_BYTES // 10**6:,} MB in all"
        raise file_error(path, problem)
    return sorted(files)
