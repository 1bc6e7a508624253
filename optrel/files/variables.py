"""Constants, imprecise quantities, distributions and joint sets in a problem file."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optrel.errors import InputError, suggest
from optrel.files.keys import keyed, numeric, within
from optrel.files.tables.columns import read_measurements, read_points
from optrel.files.tables.sets import read_rows
from optrel.files.tables.table import Source
from optrel.files.text import beside
from optrel.inputs.distributions.by_ends import Exponential
from optrel.inputs.distributions.named import FAMILIES, ByMoments
from optrel.inputs.distributions.scipy_family import SciPyDistribution, family_names
from optrel.inputs.family import Distribution, Imprecise, Options
from optrel.inputs.measurements import Measurements, measurements
from optrel.inputs.notes import noted
from optrel.inputs.numbers import finite, listed, names_of, vector
from optrel.inputs.sets.ellipsoid import Ellipsoid
from optrel.inputs.sets.fuzzy import Fuzzy, Interval
from optrel.inputs.sets.random_sets import JointRandomSet, RandomSet

_SETS = ("interval", "fuzzy", "random_set")
_OPTIONS = tuple(Options.__annotations__)
_READING = ("sheet", "decimal")
_COLUMNS = ("column", "censored", "failed", "counts")
_DATA = ("data", *_COLUMNS, *_READING)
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
        keys = entry.keys() - set(_READING) if isinstance(entry, dict) else None
        if keys is None or (keys and keys <= set(_SETS)):
            return self.quantity(entry)
        if "distribution" not in entry:
            usual = ("mean", "std", "cov", "low", "high", *_OPTIONS, *_DATA, "confidence")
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
        kinds = [key for key in keyed(entry, (*_SETS, *_READING)) if key in _SETS]
        if len(kinds) != 1:
            raise InputError(f"it needs exactly one of: {', '.join(_SETS)}")
        if "interval" in entry:
            _refuse_file_keys(entry, _READING)
            return Interval(*vector("an interval [low, high]", numeric(entry["interval"]), 2))
        if "random_set" in entry:
            rows, notes = self._rows(entry, "random_set", ["low", "high", "mass"])
            return noted(RandomSet(rows), notes)
        rows, notes = self._rows(entry, "fuzzy", ["alpha", "low", "high"])
        rows = listed("a fuzzy number", rows)
        if rows and isinstance(rows[0], list):
            return noted(Fuzzy.from_cuts(rows), notes)
        if len(rows) not in (3, 4):
            raise InputError(f"a fuzzy number needs 3 or 4 points, not {len(rows)}")
        return Fuzzy(*rows)

    def ellipsoid(self, entry: Any) -> Ellipsoid:
        if isinstance(entry, dict) and "data" in entry:
            table = keyed(entry, ("variables", "data", *_READING), ["variables"])
            names, data = names_of("variables", table["variables"]), table["data"]
            if not isinstance(data, str):
                return Ellipsoid.from_data(names, numeric(data))
            points, notes = read_points(self._source(table, "data"), names)
            return noted(Ellipsoid.from_data(names, points), notes)
        needed = ("variables", "center")
        table = keyed(entry, (*needed, "radii", "matrix", "size", "data"), needed)
        return Ellipsoid(table.pop("variables"), **{k: numeric(v) for k, v in table.items()})

    def joint_set(self, entry: Any) -> JointRandomSet:
        table = keyed(entry, ("names", "focal_sets", *_READING), ("names", "focal_sets"))
        names, given = names_of("names", table["names"]), table["focal_sets"]
        columns = [*(f"{name}.{end}" for name in names for end in ("low", "high")), "mass"]
        rows, notes = self._rows(table, "focal_sets", columns)
        rows = listed("focal_sets", rows)
        if isinstance(given, str):
            rows = [[*zip(row[:-1:2], row[1::2], strict=True), row[-1]] for row in rows]
        for row in rows:
            if not isinstance(row, list) or len(row) != len(names) + 1:
                raise InputError(
                    f"each focal set is a list of one [low, high] for each name, and then the "
                    f"mass, not {row!r:.60}"
                )
        return noted(JointRandomSet(names, [(row[:-1], row[-1]) for row in rows]), notes)

    def _rows(self, table: dict[str, Any], key: str, columns: list[str]) -> tuple[Any, list[str]]:
        """The rows that `key` lists or names the file of, and the reader's notes."""
        if isinstance(table[key], str):
            return read_rows(self._source(table, key), columns)
        _refuse_file_keys(table, _READING)
        return numeric(table[key]), []

    def _source(self, table: dict[str, Any], key: str) -> Source:
        self.sources.append(beside(self.folder, table[key]))
        return Source(self.sources[-1], table[key], table.get("sheet"), table.get("decimal"))

    def _measurements(self, table: dict[str, Any]) -> Measurements:
        columns = {key: table.get(key) for key in _COLUMNS}
        if isinstance(table["data"], str):
            return read_measurements(self._source(table, "data"), **columns)
        _refuse_file_keys(table, ("column", *_READING))
        return measurements(table["data"], **columns | {"counts": numeric(columns["counts"])})

    def _distribution(self, table: dict[str, Any]) -> Distribution | RandomSet:
        family = _family(table.pop("distribution"))
        if family is RandomSet:
            needed = ("data", "lower", "upper")
            keyed(table, (*_DATA, "confidence", *needed[1:], "maximum_of"), needed)
        elif "data" not in table and (idle := [k for k in (*_DATA, "confidence") if k in table]):
            raise InputError(f"'{idle[0]}' needs `data`: a file or a list of measurements")
        elif not isinstance(family, str):
            _check_parameters(family, table)
        source = {key: table.pop(key) for key in _DATA if key in table}
        given = {}
        for key, entry in table.items():
            with within(key):
                given[key] = (
                    self.quantity(entry) if isinstance(entry, dict | list) else numeric(entry)
                )
        name = [family] if isinstance(family, str) else []
        kind: Any = SciPyDistribution if name else family
        if source:
            return kind.from_data(*name, self._measurements(source), **given)
        return kind(*name, **given)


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


def _refuse_file_keys(table: dict[str, Any], keys: tuple[str, ...]) -> None:
    if unused := [key for key in keys if key in table]:
        raise InputError(f"'{unused[0]}' belongs to a file, and these data are a list")


def _family(name: Any) -> Any:
    """A named family's class, or the name of one of SciPy's."""
    if not isinstance(name, str):
        raise InputError(f'distribution must be a name such as "normal", not {name!r:.60}')
    word = name.strip().casefold()
    if word.startswith("scipy."):
        return word.removeprefix("scipy.").removeprefix("stats.")
    if word == "empirical":
        return RandomSet
    letters = re.sub(r"[\W_]", "", word)
    if family := FAMILIES.get(_OTHER_NAMES.get(letters, letters)):
        return family
    if word in family_names():
        return word
    raise InputError(
        f"unknown distribution '{name[:60]}'."
        f"{suggest(name, [*FAMILIES, 'empirical']) or suggest(name, family_names())} "
        f"The choices are: {', '.join(FAMILIES)}, empirical, or scipy.stats.NAME."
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
    is_fitted = "data" in table
    fitting = (*_DATA, "confidence") if is_fitted else ["data"]
    keyed(table, ["distribution", *known, *_OPTIONS, *fitting], [] if is_fitted else needed)
