"""`optrel solve`: the bounds of one quantity."""

import argparse
from typing import Any

from optrel.cli.flags import add_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)
    parser.epilog = "Exit status: 0 done; 1 some bound stopped early or failed; 2 bad input."


def run(arguments: argparse.Namespace) -> int:
    from optrel.cli.job import job_of, wants_all_notions

    job = job_of(arguments)
    outputs = job.outputs()
    formulation: Any = job.formulation()
    with job.solving() as options:
        if wants_all_notions(job.settings) and formulation.quantity == "pf":
            findings = formulation.solve_all(**options)
            results = list(findings.results.values())
        else:
            findings = formulation.solve(**options)
            results = [findings]
    return outputs.deliver(job.signed(findings, results), findings.is_complete)
