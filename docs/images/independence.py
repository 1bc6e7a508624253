"""Draws independence.png, beside this file."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from optrel import FailureProbability, Normal, load

HERE = Path(__file__).parent
problem = load(HERE.parents[1] / "examples" / "evidence" / "four_notions.toml")
figure = Figure((9, 3.4), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[1.15, 1])

x = np.linspace(-4.5, 4.5, 181)
pf = FailureProbability(problem, independence="irrelevance")
envelope = pf.conditional_probability({"x": x}).upper
left.fill_between(
    x, envelope, color="C1", alpha=0.3, linewidth=0, label="irrelevance: both at once"
)
z = problem.variables["z"].parameters
for end, word, style in ((0, "low", "-"), (1, "high", "--")):
    q = 0
    for *ends, mass in z["mean"].focal_sets:
        one = problem.replace(variables={**problem.variables, "z": Normal(ends[end], z["std"])})
        given = FailureProbability(one, independence="irrelevance")
        q += mass * given.conditional_probability({"x": x}).upper
    left.plot(x, q, style, color="C0", label=f"strong: the model errs {word}")
left.set(xlabel="basic variable x", ylabel="failure probability given x", ylim=(0, 1.4))
left.set(yticks=[0, 0.5, 1], title="One model error, or the worst for each x")
left.legend(loc="upper center", fontsize="small", frameon=False)

for row, (notion, result) in enumerate(pf.solve_all(rng=1).results.items()):
    low, high = result.cut(0).lower.value, result.cut(0).upper.value
    right.barh(notion, high - low, 0.5, low, color="C1" if "irrelevance" in notion else "C0")
    right.text(high + 0.003, row, f"{high:.3f}", va="center")
right.invert_yaxis()
right.set(xlabel="failure probability", xlim=(0, 0.22), title="The bounds that follow")
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(HERE / "independence.png")
