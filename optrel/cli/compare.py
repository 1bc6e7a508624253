"""`optrel compare`: a solver study."""

import argparse
import sys
from pathlib import Path

from optrel.cli.streams import emit, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="the study, a TOML file")
    parser.add_argument(
        "--output",
        metavar="FOLDER",
        required=True,
        help="where runs.csv, bounds.csv and report.html go; a study resumes from it",
    )
    parser.add_argument(
        "--workers",
        metavar="N",
        type=int,
        default=1,
        help="runs side by side (default 1); with 0 they run in this process, for debugging",
    )
    parser.add_argument("--fresh", action="store_true", help="repeat the runs that are done")
    parser.epilog = (
        "Exit status: 0 every run was made, however it ended; 1 interrupted; 2 bad input."
    )


def run(arguments: argparse.Namespace) -> int:
    from optrel.studies import Study

    findings = Study.load(arguments.study).run(
        arguments.output,
        workers=arguments.workers,
        resume=not arguments.fresh,
        progress=_Progress(),
    )
    emit(str(findings))
    if not findings.is_complete:
        tell("interrupted. To resume, give the command again, without --fresh.")
        return 1
    tell(f"the report is {Path(arguments.output, 'report.html')}")
    return 0


class _Progress:
    """A count on a terminal. Elsewhere it only says that the study resumes."""

    has_begun = False

    def __call__(self, done: int, total: int) -> None:
        if done and not self.has_begun:
            tell(f"{done:,} of {total:,} runs are already done; --fresh repeats them")
        self.has_begun = True
        if sys.stderr is not None and sys.stderr.isatty():
            end = "\n" if done == total else ""
            print(f"\r{done:,}/{total:,} runs", end=end, file=sys.stderr, flush=True)
