"""Constants, imprecise quantities, distributions and joint sets in a problem file."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optrel.errors import InputError, suggest
from optrel.files.keys import keyed, numeric, within
from optrel.files.sheets import read_sheet
from optrel.files.text import beside
from optrel.inputs.distributions import FAMILIES, ByMoments, Exponential
from optrel.inputs.ellipsoid import Ellipsoid
from optrel.inputs.family import Distribution, Imprecise, Options
from optrel.inputs.numbers import finite, listed, names_of, vector
from optrel.inputs.random_sets import JointRandomSet, RandomSet
from optrel.inputs.scipy_family import SciPyDistribution, family_names
from optrel.inputs.sets import Fuzzy, Interval

_SETS = ("interval", "fuzzy", "random_set")
_OPTIONS = tuple(Options.__annotations__)
_OTHER_NAMES = {"gaussian": "normal", "gauss": "normal", "rectangular": "uniform"}
_OTHER_KEYS = {
    **dict.fromkeys(("sd", "sigma", "σ", "stdev", "std_dev", "deviation"), "std"),
    **dict.fromkeys(("mu", "μ", "average"), "mean"),
    **dict.fromkeys(("min", "lower", "a"), "low"),
    **dict.fromkeys(("max", "upper", "b"), "high"),
    "cv": "cov",
}


@dataclass
class Entries:
    """Reads the entries of one file. `sources` collects the CSV files that they name."""

    folder: Path
    sources: list[Path]

    def variable(self, entry: Any) -> float | Imprecise | Distribution:
        if not isinstance(entry, dict) or (entry and entry.keys() <= set(_SETS)):
            return self.quantity(entry)
        if "distribution" not in entry:
            usual = ("mean", "std", "cov", "low", "high", *_OPTIONS)
            keyed(entry, ("distribution", *_SETS, *usual))
            raise InputError(f"it needs a `distribution`, or just one of: {', '.join(_SETS)}")
        return self._distribution(dict(entry))

    def quantity(self, entry: Any) -> float | Imprecise:
        if isinstance(entry, list):
            raise InputError(
                "a bare list has no meaning; say what it is with .interval, .fuzzy or .random_set"
            )
        if not isinstance(entry, dict):
            return finite("its value", numeric(entry))
        if len(keyed(entry, _SETS)) != 1:
            raise InputError(f"it needs exactly one of: {', '.join(_SETS)}")
        ((kind, given),) = entry.items()
        if kind == "interval":
            return Interval(*vector("an interval [low, high]", numeric(given), 2))
        if kind == "random_set":
            return RandomSet(self._rows(given, ["low", "high", "mass"]))
        rows = listed("a fuzzy number", self._rows(given, ["alpha", "low", "high"]))
        if rows and isinstance(rows[0], list):
            return Fuzzy.from_cuts(rows)
        if len(rows) not in (3, 4):
            raise InputError(f"a fuzzy number needs 3 or 4 points, not {len(rows)}")
        return Fuzzy(*rows)

    def ellipsoid(self, entry: Any) -> Ellipsoid:
        needed = ("variables", "center")
        table = keyed(entry, (*needed, "radii", "matrix", "size"), needed)
        return Ellipsoid(table.pop("variables"), **{k: numeric(v) for k, v in table.items()})

    def joint_set(self, entry: Any) -> JointRandomSet:
        table = keyed(entry, ("names", "focal_sets"), ("names", "focal_sets"))
        names, given = names_of("names", table["names"]), table["focal_sets"]
        columns = [*(f"{name}.{end}" for name in names for end in ("low", "high")), "mass"]
        rows = listed("focal_sets", self._rows(given, columns))
        if isinstance(given, str):
            rows = [[*zip(row[:-1:2], row[1::2], strict=True), row[-1]] for row in rows]
        for row in rows:
            if not isinstance(row, list) or len(row) != len(names) + 1:
                raise InputError(
                    f"each focal set is a list of one [low, high] for each name, and then the "
                    f"mass, not {row!r:.60}"
                )
        return JointRandomSet(names, [(row[:-1], row[-1]) for row in rows])

    def _rows(self, given: Any, columns: list[str]) -> Any:
        if not isinstance(given, str):
            return numeric(given)
        self.sources.append(beside(self.folder, given))
        return read_sheet(self.sources[-1], columns)

    def _distribution(self, table: dict[str, Any]) -> Distribution:
        family = _family(table.pop("distribution"))
        if not isinstance(family, str):
            _check_parameters(family, table)
        given = {}
        for key, entry in table.items():
            with within(key):
                given[key] = (
                    self.quantity(entry) if isinstance(entry, dict | list) else numeric(entry)
                )
        return SciPyDistribution(family, **given) if isinstance(family, str) else family(**given)


def correlation(entry: Any) -> tuple[tuple[str, str], Any]:
    """One item of a Problem's `correlations`."""
    table = keyed(entry, ("between", "rho"), ("between", "rho"))
    names = names_of("between", table["between"])
    if len(names) != 2:
        raise InputError(f"between needs two names, not {len(names)}")
    rho = table["rho"]
    if not isinstance(rho, dict | list):
        return (names[0], names[1]), finite("rho", numeric(rho))
    with within("rho"):
        if isinstance(rho, dict) and any(isinstance(given, str) for given in rho.values()):
            raise InputError("give its numbers here, not the name of a file")
        return (names[0], names[1]), Entries(Path(), []).quantity(rho)


def _family(name: Any) -> Any:
    """A named family's class, or the name of one of SciPy's."""
    if not isinstance(name, str):
        raise InputError(f'distribution must be a name such as "normal", not {name!r:.60}')
    word = name.strip().casefold()
    if word.startswith("scipy."):
        return word.removeprefix("scipy.").removeprefix("stats.")
    letters = re.sub(r"[\W_]", "", word)
    if family := FAMILIES.get(_OTHER_NAMES.get(letters, letters)):
        return family
    if word in family_names():
        return word
    raise InputError(
        f"unknown distribution '{name[:60]}'."
        f"{suggest(name, FAMILIES) or suggest(name, family_names())} "
        f"The choices are: {', '.join(FAMILIES)}, or scipy.stats.NAME."
    )


def _check_parameters(family: type[Distribution], table: dict[str, Any]) -> None:
    needed = ["mean"] if issubclass(family, ByMoments | Exponential) else ["low", "high"]
    known = [*needed, "std", "cov"] if issubclass(family, ByMoments) else needed
    for key in table:
        meant = _OTHER_KEYS.get(key.casefold())
        if meant in known and not (key in _OPTIONS and meant in table):
            raise InputError(
                f"unknown key '{key}'. Did you mean '{meant}'? "
                "The parameters describe the variable itself."
            )
    keyed(table, ["distribution", *known, *_OPTIONS], needed)
