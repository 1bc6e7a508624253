"""The `[design]` table of a problem file."""

from typing import Any

from optrel.errors import InputError
from optrel.files.keys import keyed, numeric, table_of, within
from optrel.formulations.design import Design
from optrel.inputs.numbers import vector
from optrel.inputs.sets.fuzzy import Interval
from optrel.problem import Problem


def design_of(problem: Problem, table: dict[str, Any] | None, **settings: Any) -> Design:
    """The Design that a file's table states. `settings` are further keywords of it."""
    if table is None:
        raise InputError(
            'the file has no [design], such as: minimize = "b*h" and variables.b.range = '
            "[150, 350]. For a whole file, see: optrel example design"
        )
    with within("design"):
        given = keyed(table, ("minimize", "variables", "constraints"), ("minimize", "variables"))
        with within("variables"):
            variables = table_of(given["variables"])
    for name, entry in variables.items():
        with within(f"design.variables.{name[:60]}"):
            variables[name] = _variable(entry)
    return Design(problem, given["minimize"], variables, given.get("constraints", ()), **settings)


def _variable(entry: Any) -> Interval | list[float]:
    if not isinstance(entry, dict) or len(entry := keyed(entry, ("range", "choices"))) != 1:
        raise InputError("give either range = [low, high] or choices = [a, b, ...]")
    if "range" in entry:
        return Interval(*vector("range", numeric(entry["range"]), 2))
    return list(vector("choices", numeric(entry["choices"])))
