"""Every case of Fetz's section 6, beside the upper probability that the paper prints.

With a file name as its argument, it also draws the four uncertain limit states (figures 2 to 5).
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from optrel import FailureProbability, load

HERE = Path(__file__).parent
PRINTED = [
    ("6.1", "spring_interval_shifted", "strong", 0),
    ("6.1", "spring_interval_shifted", "irrelevance", 0),
    ("6.1", "spring_random_set_shifted", "strong", 0.5),
    ("6.1", "spring_random_set_shifted", "irrelevance", 0.7),
    ("6.2", "spring_random_set_offset", "irrelevance", 0.82),
    ("6.2", "spring_random_set_offset", "random-set", 0.82),
    ("6.3", "spring_interval_noise", "irrelevance", 0.1222),
    ("6.3", "spring_random_set_noise", "irrelevance", 0.3635),
    ("6.3", "spring_gaussian_noise", "irrelevance", 0.5976),
    ("6.3", "spring_interval_imprecise_noise", "irrelevance", 0.3192),
    ("6.3", "spring_random_set_imprecise_noise", "irrelevance", 0.6817),
    ("6.3", "spring_gaussian_imprecise_noise", "irrelevance", 0.9387),
]
DRAWN = ["interval_shifted", "random_set_offset", "interval_noise", "interval_imprecise_noise"]


def formulation(name: str, notion: str) -> FailureProbability:
    return FailureProbability(load(HERE / f"{name}.toml"), independence=notion)


def tabulate() -> None:
    print(f"{'section':9}{'problem':35}{'independence':14}{'lower':11}{'upper':9}paper")
    for section, name, notion, printed in PRINTED:
        cut = formulation(name, notion).solve(rng=1).cut(0)
        bounds = f"{cut.lower.value:<11.4g}{cut.upper.value:<9.4f}"
        print(f"{section:9}{name:35}{notion:14}{bounds}{printed}")


def draw(path: str) -> None:
    figure, x = Figure((11, 11), layout="constrained"), {"x": np.linspace(15, 40, 251)}
    for name, axes in zip(DRAWN, figure.subplots(len(DRAWN), 3), strict=True):
        pf = formulation(f"spring_{name}", "irrelevance")
        pf.limit_states(x).plot(axes[0])
        pf.conditional_probability(x).plot(axes[1]).set_title(pf.problem.title, fontsize="medium")
        pf.distribution(x={"x": 20}).plot(axes[2])
    figure.savefig(path)


if __name__ == "__main__":
    tabulate()
    if sys.argv[1:]:
        draw(sys.argv[1])
