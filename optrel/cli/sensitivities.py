"""`optrel sensitivities`: every sensitivity and importance factor, ranked."""

import argparse

from optrel.cli.flags import add_flags
from optrel.cli.outputs import Outputs
from optrel.cli.streams import tell
from optrel.errors import InputError, suggest
from optrel.files.settings import KEYS

_FOR_SOLVE = ("method", "cov", "samples", "options", "csv", "plot")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, (key for key in KEYS if key not in ("quantity", "independence")))
    parser.epilog = (
        "The methods are form (the default) and importance. --option frozen=true freezes the "
        "hyperplane of the core. The default levels are 0 and 1."
    )


def run(arguments: argparse.Namespace) -> int:
    from optrel.cli.job import job_of
    from optrel.formulations.sensitivities import Sensitivities

    job = job_of(arguments)
    # The file's method and outputs belong to the quantity that `optrel solve` gives for it.
    outputs = Outputs(
        {k: v for k, v in job.settings.items() if k in job.flags or k not in _FOR_SOLVE},
        job.sources,
    )
    settings = job.flags
    if unused := [key for key in _FOR_SOLVE if key in job.inherited and key not in settings]:
        tell(f"note: the file's {' and '.join(unused)} would not apply, and was left out")
    options = settings.get("options", {})
    for key in options.keys() - {"frozen"}:
        raise InputError(f"the sensitivities have no option '{key}'.{suggest(key, ['frozen'])}")
    given = {key: settings[key] for key in ("method", "cov", "samples") if key in settings}
    sensitivities = Sensitivities(job.problem, **given, **options)
    with job.solving() as keywords:
        table = sensitivities.solve(**keywords)
    return outputs.deliver(table, table.is_complete)
