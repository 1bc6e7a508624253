"""`optrel show`: a stored result, printed, plotted or reported without its model."""

import argparse
import json
from pathlib import Path
from typing import Any

from optrel.cli.flags import OUTPUT_KEYS, add_settings, flags_of
from optrel.cli.outputs import Outputs
from optrel.errors import InputError
from optrel.files.keys import within


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="RESULT.json", help="what another command's --json printed")
    add_settings(parser, OUTPUT_KEYS)
    parser.epilog = "The exit status is that of the command that made the result."


def run(arguments: argparse.Namespace) -> int:
    from optrel.results.records import damage_reported
    from optrel.results.stored import answer_of

    path = Path(arguments.file)
    outputs = Outputs(flags_of(arguments), [path])
    with within(path), damage_reported():
        answer = answer_of(_record(path))
        return outputs.deliver(answer, answer.is_complete)


def _record(path: Path) -> Any:
    try:
        # From bytes, JSON finds its encoding: PowerShell redirects into UTF-16.
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"it is not JSON ({error}). Store a result with: optrel solve FILE --json > RESULT.json"
        ) from None
