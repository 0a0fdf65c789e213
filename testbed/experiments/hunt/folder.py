"""Writes a hunt's folder: hunt.json, and the counterexample as a scenario."""

import json
from pathlib import Path

from testbed.errors import InputError
from testbed.experiments.hunt.search import Finding, Hunt
from testbed.storage.sweep.runs import FORMAT
from testbed.text import printable, replace_file


class HuntFolder:
    """A hunt's folder. The counterexample is written when found, and again as it shrinks."""

    def __init__(self, path: Path, hunt: Hunt, *, force: bool) -> None:
        self.file = path / "counterexample.toml"
        self._hunt = hunt
        try:
            if self.file.exists() and not force:
                raise InputError(f"{path}: holds a counterexample; choose another, or use --force")
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

    def write(self, found: Finding | None) -> None:
        hunt = self._hunt
        record = {
            "format": FORMAT,
            "scenario": hunt.scenario.name,
            "seed": hunt.scenario.run.seed,
            "trials": hunt.tried,
            "refused": len(hunt.refused),
            "found": found and found.description,
        }
        replace_file(self.file.with_name("hunt.json"), json.dumps(record, indent=2).encode())
        if found is None:
            self.file.unlink(missing_ok=True)
            return
        about = printable(found.description).replace("\n", " ")
        text = f"# Found by a hunt in {hunt.scenario.name!r}: {about}\n"
        replace_file(self.file, (text + hunt.trials.text(found.trial)).encode(errors="replace"))
