"""External programs as limit states."""

import json
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from optrel.limit_states.black_box import BlackBox


class Command(BlackBox):
    """A program that reads its inputs as JSON and prints g."""

    def __init__(self, command: Sequence[str], *, folder: Any = ".") -> None:
        def run(**inputs: float) -> float:
            done = subprocess.run(
                command, input=json.dumps(inputs), cwd=folder, capture_output=True, text=True, check=True
            )
            return float(done.stdout.splitlines()[-1])

        super().__init__(run)


def from_table(table: Mapping[str, Any], folder: Path) -> BlackBox:
    """The command that a problem file's `limit_state` table describes."""
    return Command(table["command"], folder=folder)
