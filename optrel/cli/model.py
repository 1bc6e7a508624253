"""`optrel model`: the program of one bound."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from optrel.cli.flags import add_flags
from optrel.cli.outputs import check_writable
from optrel.cli.streams import emit, tell
from optrel.errors import InputError
from optrel.files.keys import numeric

if TYPE_CHECKING:
    from optrel.cli.job import Job
    from optrel.formulations.base import Formulation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    of_method = ("method", "independence", "seed", "cov", "samples", "options")
    add_flags(parser, ("quantity", "set", "mode", *of_method))
    add = parser.add_argument
    add("--alpha", dest="level", metavar="A", default="0", help="the level (default: 0)")
    add("--side", metavar="lower|upper", default="upper", help="the bound (default: upper)")
    add("--output", metavar="FILE", type=Path, help="export the model as .nl or .gms")


def run(arguments: argparse.Namespace) -> int:
    from optrel.cli.job import job_of, wants_all_notions

    job, output = job_of(arguments), arguments.output
    if wants_all_notions(job.settings):
        raise InputError("a program belongs to one notion of independence; name it")
    if output is not None:
        if output.suffix.lower() not in (".nl", ".gms"):
            raise InputError(f"a model is exported as .nl or .gms, and '{output}' is neither")
        check_writable(output, job.sources)
    level, seed = numeric(arguments.level), job.settings.get("seed")
    program = _formulation(job).program(level, arguments.side, rng=seed)
    if output is None:
        emit(program.describe().rstrip())
    else:
        program.export(output)
        tell(f"wrote '{output}': {program.step}")
    return 0


def _formulation(job: "Job") -> "Formulation":
    """The default method for pf is a search with no model. Unasked, FORM's model serves better."""
    from optrel.formulations.failure_probability import FailureProbability
    from optrel.problem import resolved

    formulation, problem = job.formulation(), job.problem
    is_unasked = not {"method", "independence", "cov", "samples", "options"} & set(job.settings)
    has_form = resolved(problem).formula is not None and bool(resolved(problem).transform.random)
    if formulation.quantity != "pf" or not is_unasked or not has_form or resolved(problem).evidence:
        return formulation
    tell(
        "note: this is the model of the method form. The true probability is a search, which "
        "--method auto shows."
    )
    return FailureProbability(problem, "form")
