"""`optrel design`: the cheapest design that meets the target."""

import argparse
from dataclasses import replace

from optrel.cli.flags import add_flags
from optrel.errors import InputError

# Settings of `optrel solve` that say what to bound. A design's target says that.
_OF_BOUNDS = ("quantity", "independence", "side", "samples", "options")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)
    parser.epilog = (
        "The methods are auto, form and adaptive, and the default level is 0. Exit status: 0 done; "
        "1 no design meets the target, or the search stopped early; 2 bad input."
    )


def run(arguments: argparse.Namespace) -> int:
    from optrel.cli.job import job_of
    from optrel.files.design import design_of
    from optrel.formulations.design import METHODS

    job = job_of(arguments)
    for key in _OF_BOUNDS:
        if key in job.flags:
            raise InputError(f"a design does not use '{key}': it is checked by its cautious bound")
    # The file's [analysis] is for `optrel solve`: its levels and its files are left to that.
    is_foreign = job.inherited.get("method", "auto") not in METHODS
    foreign = ["method"] * is_foreign + ["cov"] * (is_foreign or "method" in job.flags)
    unused = (*_OF_BOUNDS, *job.FILES, "levels", "alpha", *foreign)
    outputs = job.outputs(unused)
    job = replace(job, inherited={k: v for k, v in job.inherited.items() if k not in unused})
    chosen = {key: job.settings[key] for key in ("method", "cov") if key in job.settings}
    design = design_of(job.problem, job.design, **chosen)
    with job.solving() as options:
        best = design.solve(**options)
    return outputs.deliver(job.signed(best, [best]), best.is_complete)
