"""The plot of a membership function."""

import io
import math

import pytest
from matplotlib.figure import Figure

from optrel import Bound

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    figure = Figure(figsize=(3, 2), dpi=40)
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_outline_runs_up_the_lower_and_down_the_upper_bounds(result_of, ax):
    assert result_of((0.0, 1e-6, 1e-2), (1.0, 1e-4, 2e-4)).plot(ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[1e-6, 0], [1e-4, 1], [2e-4, 1], [1e-2, 0]]
    assert ax.get_xscale() == "log"


def test_one_cut_for_every_level_is_a_rectangle(result_of, ax):
    result_of((0.0, -1.0, 2.0), quantity="g", details={"same_at_every_level": True}).plot(ax)
    assert ax.lines[0].get_xydata().tolist() == [[-1, 0], [-1, 1], [2, 1], [2, 0]]
    assert ax.get_xscale() == "linear"


def test_an_overlay_with_zeros(result_of, ax):
    result_of((0.0, 0.0, 0.0)).plot(ax, "safe")
    result_of((0.0, 0.0, 1e-9), (1.0, 1e-11, 1e-10)).plot(ax, "nearly")
    assert legend(ax) == ["safe", "nearly", "0, off the axis"]
    low, high = ax.get_xlim()
    assert 1e-13 < low < 1e-11 < 1e-9 < high < 1e-7


def test_what_is_marked(result_of, ax):
    stopped, failed = Bound(0.5, "stopped", ci=(0.4, 0.6)), Bound(None, "failed")
    result_of((0.0, stopped, math.inf), (1.0, failed, 2.0), quantity="eta").plot(ax)
    marks = {"stopped early", "failed: no value", "95% interval", "∞, off the axis", "η = 1"}
    assert set(legend(ax)) == marks
    assert [0.4, 0.6] in [list(line.get_xdata()) for line in ax.lines]


def test_titles_and_labels_are_no_mathematics(result_of, ax):
    result_of((0.0, 0.1, 0.2), title=r"$\nonsense{$").plot(ax, label="_$a^$")
    assert ax.get_title() == r"\$\nonsense{\$"
    assert legend(ax) == [r" _\$a^\$"]


def test_one_side_is_one_branch(result_of, ax):
    result_of((0.0, None, 1e-2), (1.0, None, 2e-4)).plot(ax)
    assert ax.lines[0].get_xydata().tolist() == [[2e-4, 1], [1e-2, 0]]


def test_a_probability_has_an_axis_in_beta_and_the_line_of_its_target(result_of, ax):
    target = {"quantity": "beta", "value": 3.0, "each_mode": False}
    for _ in range(2):
        result_of((0.0, 1e-9, 1.0), problem={"target": target}).plot(ax)
    ax.figure.draw_without_rendering()
    (second,) = ax.child_axes
    ticks = {label.get_text(): label.get_position()[0] for label in second.get_xticklabels()}
    assert (ticks["0"], ticks["4"]) == pytest.approx((0.5, 3.1671e-5), rel=1e-4)
    assert legend(ax) == ["target β ≥ 3"]
    assert ax.lines[1].get_xdata()[0] == pytest.approx(1.3499e-3, rel=1e-4)
