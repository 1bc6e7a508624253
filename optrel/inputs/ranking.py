"""The usual families fitted to the same data, in the order of Akaike's (1974) criterion."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from optrel.errors import InputError
from optrel.inputs.distributions.named import FAMILIES
from optrel.inputs.distributions.scipy_family import SciPyDistribution
from optrel.inputs.family import Distribution
from optrel.inputs.fits.record import SIGNIFICANCE, few_values
from optrel.inputs.measurements import Measurements
from optrel.inputs.numbers import share
from optrel.results.summary import what_was_read
from optrel.results.table import Grid, as_text
from optrel.results.writing import write_csv

FORMAT = 1
_ALIKE = 2.0  # a difference in AIC within which the data do not prefer one family
_PANEL = (4.2, 3.4)  # inches
_COLUMNS = 3
_ENDS = ("value", "low", "high")
# The criterion holds only for a likelihood with a smooth maximum.
_FITS: dict[str, Callable[..., Distribution]] = {
    **{name: family.from_data for name, family in FAMILIES.items() if family.is_regular},
    "scipy.stats.genextreme": partial(SciPyDistribution.from_data, "genextreme"),
}
_SHAPED = ("c", "loc", "scale")  # the parameters of that last one, the GEV family


class Ranking:
    """Each family's fit, with its quantiles at `tail` and 1 − `tail` and their ranges."""

    def __init__(self, data: Measurements, confidence: float, tail: float) -> None:
        self.data, self.confidence = data, share("confidence", confidence)
        self.tails = sorted((share("tail", tail), 1 - tail))
        self.left_out: dict[str, str] = {}
        self._fitted: dict[str, Distribution] = {}
        data.check_scatter()
        for name, fit in _FITS.items():
            try:
                self._fitted[name] = fit(data, confidence=confidence)
            except InputError as error:
                self.left_out[name] = str(error)
        if not self._fitted:
            raise InputError(self.left_out["normal"])
        self.rows = sorted(map(self._row, self._fitted), key=lambda row: row["aic"])
        self.best: str = self.rows[0]["distribution"]

    def _row(self, name: str) -> dict[str, Any]:
        family = self._fitted[name]
        fit: dict[str, Any] = family.fit | {"distribution": name}
        plain, _ = family.quantile_bounds(self.tails, 1.0)
        quantiles = np.transpose([plain, *family.quantile_bounds(self.tails)]).tolist()
        return {
            **{
                k: fit[k]
                for k in ("distribution", "estimates", "ranges", "log_likelihood", "p_value")
            },
            "aic": 2 * len(fit["estimates"]) - 2 * fit["log_likelihood"],
            "quantiles": [
                {"probability": p, **dict(zip(_ENDS, ends, strict=True))}
                for p, ends in zip(self.tails, quantiles, strict=True)
            ],
        }

    def _warnings(self) -> list[str]:
        doubts = [*self.data.notes, *few_values(self.data, self.confidence)]
        if all(row["p_value"] < SIGNIFICANCE for row in self.rows):
            doubts.append("The data reject every family. Look for outliers or for mixed batches.")
        return doubts

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **self.data.record(),
            "confidence": self.confidence,
            "fits": self.rows,
            "left_out": self.left_out,
            "warnings": self._warnings(),
        }

    def to_csv(self, path: Path) -> None:
        keys = ("distribution", "log_likelihood", "aic", "p_value")
        rows = [[*keys, "mean", "std", "cov", *(f"q{p:g}_{e}" for p in self.tails for e in _ENDS)]]
        rows[0] += _SHAPED
        for row in self.rows:
            estimates = [row["estimates"].get(key) for key in ("mean", "std", "cov")]
            quantiles = [quantile[end] for quantile in row["quantiles"] for end in _ENDS]
            rows.append([*(row[key] for key in keys), *estimates, *quantiles])
            rows[-1] += [row["estimates"].get(key) for key in _SHAPED]
        write_csv(path, rows)

    def plot(self, ax: Any) -> None:
        """Fill the figure of `ax` with a panel for each family."""
        figure, count = ax.figure, len(self.rows)
        ax.remove()
        columns, lines = min(count, _COLUMNS), -(-count // _COLUMNS)
        figure.set_size_inches(_PANEL[0] * columns, _PANEL[1] * lines)
        for place, row in enumerate(self.rows, 1):
            panel = self._fitted[row["distribution"]].plot_fit(
                figure.add_subplot(lines, columns, place)
            )
            panel.set_title(f"{place}. {row['distribution']}, p = {row['p_value']:.2g}")

    def __str__(self) -> str:
        least = self.rows[0]["aic"]
        header = ["family", "AIC", "p", "estimates"]
        header += [f"{p:g} quantile [{100 * self.confidence:g}% range]" for p in self.tails]
        cells = [
            [
                row["distribution"],
                f"+{row['aic'] - least:.1f}",
                f"{row['p_value']:.2f}" + " rejected" * (row["p_value"] < SIGNIFICANCE),
                ", ".join(f"{key} {value:.4g}" for key, value in row["estimates"].items()),
                *("{value:.4g} [{low:.4g}, {high:.4g}]".format(**q) for q in row["quantiles"]),
            ]
            for row in self.rows
        ]
        notes = [f"The {self.best} family fits best."]
        if alike := [r["distribution"] for r in self.rows[1:] if r["aic"] < least + _ALIKE]:
            notes.append(
                f"The data cannot tell it from: {', '.join(alike)}. "
                "Choose on physical grounds, or solve with each."
            )
        notes += [f"Left out {name}: {why}" for name, why in self.left_out.items()]
        notes += [f"Warning: {doubt}" for doubt in self._warnings()]
        heading = [what_was_read(self.data.record())]
        return as_text([heading, Grid(header, cells), notes])
