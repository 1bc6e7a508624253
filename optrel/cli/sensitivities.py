"""`optrel sensitivities`: every sensitivity and importance factor, ranked."""

import argparse

from optrel.cli.flags import FLAG_KEYS, add_flags
from optrel.errors import InputError, suggest

_FOR_SOLVE = ("method", "cov", "samples", "options", "side")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(
        parser,
        (key for key in FLAG_KEYS if key not in ("quantity", "independence", "side", "prove")),
    )
    parser.epilog = (
        "The methods are form (the default) and importance. --option frozen=true freezes the "
        "hyperplane of the core. The default levels are 0 and 1."
    )


def run(arguments: argparse.Namespace) -> int:
    from optrel.cli.job import job_of
    from optrel.formulations.sensitivities import Sensitivities

    job = job_of(arguments)
    # The file's method and outputs belong to the quantity that `optrel solve` gives for it.
    outputs, settings = job.outputs(unused=(*_FOR_SOLVE, *job.FILES)), job.flags
    options = settings.get("options", {})
    for key in options.keys() - {"frozen"}:
        raise InputError(f"the sensitivities have no option '{key}'.{suggest(key, ['frozen'])}")
    given = {key: settings[key] for key in ("method", "cov", "samples") if key in settings}
    sensitivities = Sensitivities(job.problem, **given, **options)
    with job.solving() as keywords:
        keywords.pop("side", None)
        keywords.pop("prove", None)
        table = sensitivities.solve(**keywords)
    return outputs.deliver(job.signed(table, list(table.results.values())), table.is_complete)
