"""Draws modes.png, beside this file: the README's plot, at a size that fits its first screen."""

from pathlib import Path

from matplotlib.figure import Figure

from optrel import FailureProbability, load

HERE = Path(__file__).parent
problem = load(HERE.parents[1] / "examples" / "starters" / "modes.toml")
figure = Figure((6.4, 2.6), dpi=100, layout="constrained")
FailureProbability(problem).solve(levels=3, rng=1).plot(figure.subplots()).set_title("")
figure.savefig(HERE / "modes.png")
