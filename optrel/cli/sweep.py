"""`optrel sweep`: the bounds against a constant or a parameter."""

import argparse

from optrel.cli.flags import add_flags, assignment
from optrel.errors import InputError
from optrel.files.keys import numeric


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)
    parser.add_argument(
        "subject",
        metavar="NAME=A,B,...",
        help="what --set could change, and its values; or NAME=LOW:HIGH:COUNT, evenly spaced",
    )
    parser.epilog = (
        "The default levels are 0 and 1. --max-calls and --time-limit hold for the whole sweep."
    )


def run(arguments: argparse.Namespace) -> int:
    from optrel.cli.job import job_of, wants_all_notions
    from optrel.formulations.parameter_sweep import Sweep

    name, text = assignment(
        "what is swept", "NAME=A,B,... or NAME=LOW:HIGH:COUNT", arguments.subject
    )
    values, job = _values(text), job_of(arguments)
    if name in job.flags.get("set", ()):
        raise InputError(f"'{name}' is both swept and set; leave out --set {name}")
    if wants_all_notions(job.settings):
        raise InputError("a sweep takes one notion of independence; name it")
    outputs = job.outputs(unused=job.FILES)
    sweep = Sweep(job.problem, name, values, job.formulator())
    with job.solving() as options:
        found = sweep.solve(**options)
    return outputs.deliver(job.signed(found, found.results), found.is_complete)


def _values(text: str) -> list[float]:
    """With semicolons between them, values may have decimal commas."""
    from optrel.formulations.parameter_sweep import MOST_VALUES
    from optrel.inputs.numbers import finite, whole

    if ":" not in text:
        words = text.strip("[] ").split(";" if ";" in text else ",")
        return numeric([word.strip() for word in words if word.strip()])
    parts = numeric(text.split(":"))
    if len(parts) != 3:
        raise InputError(f"a range is written LOW:HIGH:COUNT, such as 0:50:11, not '{text:.60}'")
    low, high = finite("LOW", parts[0]), finite("HIGH", parts[1])
    count = whole("COUNT, the number of values,", parts[2], least=2)
    if count > MOST_VALUES:
        raise InputError(f"a sweep takes up to {MOST_VALUES:,} values, not {count:,}")
    # Rounded, so that 0.1:0.5:5 holds 0.3 as it would be typed.
    return [float(f"{(low * (count - 1 - i) + high * i) / (count - 1):.15g}") for i in range(count)]
