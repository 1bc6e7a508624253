"""The sections that the reports share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from optrel.results import summary
from optrel.results.cuts import Cuts, cautious_bound
from optrel.results.reports import methods
from optrel.results.table import Grid
from optrel.results.templates import Code, Gallery, Section, drawn, picture
from optrel.results.verdict import PROOF, only_mode

_MOST_ROWS = 150  # three pages; the focal sets of a worst case can fill hundreds
_SMALL = (2.25, 1.6)  # inches, for three abreast on A4
_HALF = (3.4, 2.5)  # for two
_FITS = (
    "A fitted parameter is listed with its estimate, and its range over all that the data do not "
    "reject at this confidence. A small p says that the family does not fit."
)
_FACTORS = (
    "An importance factor is positive for a resistance and negative for a load. A partial factor "
    "is the characteristic value over the design value for a resistance, and for a load the "
    "inverse."
)


def problem(statement: Mapping[str, Any], qualifier: str = "") -> list[Section]:
    """The problem as it was understood."""
    if not statement:
        return [
            Section("Problem", [["This result was stored without a statement of its problem."]])
        ]
    return [
        Section("Problem", list(_formulas(statement))),
        Section(f"Inputs{qualifier}", list(_inputs(statement))),
        Section("Fits to data", list(_fits(statement))),
    ]


def _formulas(statement: Mapping[str, Any]) -> Iterator[Any]:
    steps = {**(statement.get("definitions") or {}), **(statement.get("modes") or {})}
    lines = [f"{name} = {formula}" for name, formula in steps.items()]
    if g := statement.get("limit_state"):
        lines.append(f"with {g}" if statement.get("modes") else f"g = {g}")
    yield Code(lines)
    yield [_failure(statement)]


def _failure(statement: Mapping[str, Any]) -> str:
    system = statement.get("system")
    if not system:
        return "Failure is g ≤ 0."
    if mode := only_mode(statement):
        return f"Only the mode {mode} counts here. It fails where it is ≤ 0."
    if system == "series" and not statement.get("modes"):
        return "Failure is g ≤ 0. If g gives several modes, any one of them fails the system."
    if system in ("series", "parallel"):
        which = "any" if system == "series" else "each"
        return f"The modes form a {system} system, which fails where {which} of them is ≤ 0."
    return f"The system of modes fails where {system} ≤ 0."


def _inputs(statement: Mapping[str, Any]) -> Iterator[Any]:
    from optrel.results.reports import input_plots

    rows = [[row["name"], row["kind"], row["given"]] for row in statement.get("inputs") or ()]
    yield Grid(["name", "kind", "given"], rows)
    yield list(statement.get("dependence") or ())
    if plots := statement.get("plots"):
        yield Gallery([picture(partial(input_plots.bands, p), p["name"], _SMALL) for p in plots])
        yield [input_plots.KEY]


def _fits(statement: Mapping[str, Any]) -> Iterator[Any]:
    from optrel.results.reports import input_plots

    rows = [
        {
            "name": name,
            "family": fit["distribution"],
            "data": ", ".join(str(fit[key]) for key in ("file", "column") if fit.get(key))
            or "a list",
            "values": f"{fit['count']:,}",
            "run-outs": f"{fit['run_outs']:,}",
            "confidence": f"{100 * fit['confidence']:g}%",
            "test of fit": f"p = {fit['p_value']:.2g}" if fit.get("p_value") is not None else "-",
        }
        for name, fit in (statement.get("fits") or {}).items()
    ]
    if rows:
        yield Grid.of(rows)
        yield summary.data_lines(statement)
    if papers := statement.get("papers"):
        yield [_FITS]
        yield Gallery([picture(partial(input_plots.paper, p), p["name"], _HALF) for p in papers])


def bounds(result: Cuts, plot: Callable[[Any], Any]) -> Section:
    """The membership function, drawn and listed."""
    membership = drawn(plot, f"The membership function of {result.quantity}")
    return Section("Bounds", [membership, summary.cuts_grid(result), summary.notes(result)])


def worst_case(result: Cuts, heading: str = "Worst case") -> Section:
    parts, bound = list(summary.worst_case(result, _MOST_ROWS)), cautious_bound(result)
    if bound and bound.importance:
        parts.append([_FACTORS])
    return Section(heading if bound else "Where the bounds are reached", parts)


def closing(results: Sequence[Cuts], command: str, calls: int) -> list[Section]:
    """The methods with their references, what the statuses promise, and how to repeat the run."""
    return [_method(results), _statuses(results), _repetition(results, command, calls)]


def _method(results: Sequence[Cuts]) -> Section:
    names = dict.fromkeys(name for result in results for name in result.method.split(", "))
    rows = [[name, *methods.METHODS.get(name, ("See the manual.", "-"))] for name in names]
    lines = [methods.LEVELS]
    if notions := dict.fromkeys(filter(None, (r.details.get("independence") for r in results))):
        lines.append(methods.INDEPENDENCE.format(", ".join(map(str, notions))))
    if any(result.quantity.startswith(("dpf/d", "importance:")) for result in results):
        lines.append(methods.SENSITIVITIES)
    reasons = list(dict.fromkeys(reason for result in results for reason in result.reasons))
    return Section("Method", [lines, Grid(["method", "what it does", "reference"], rows), reasons])


def _statuses(results: Sequence[Cuts]) -> Section:
    met = {b.status for result in results for cut in result.cuts for b in cut.bounds.values()}
    rows = [[status, promise] for status, promise in methods.PROMISES.items() if status in met]
    has_proof = any(PROOF in b.details for r in results for b in r.cuts[0].bounds.values())
    notes = [methods.SCOPE, *[methods.LIMIT] * has_proof]
    return Section("What the status promises", [Grid(["status", "promise"], rows), notes])


def _repetition(results: Sequence[Cuts], command: str, calls: int) -> Section:
    first = results[0]
    solvers = dict.fromkeys(name for result in results for name in result.solver.split(", "))
    versions = {name: v for result in results for name, v in result.versions.items()}
    facts = [
        f"Seed {first.seed}. Solver {', '.join(solvers)}. Calls of the limit state: {calls:,}.",
        f"Versions: {', '.join(map(' '.join, versions.items())) or 'not recorded'}.",
    ]
    again = f"No command is recorded. In Python, the same call with rng={first.seed} repeats it."
    return Section("To repeat it", [Code([command]) if command else [again], facts])
