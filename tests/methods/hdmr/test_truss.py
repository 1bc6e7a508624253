"""The 80-bar truss of the examples."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from optrel.cli import main

FOLDER = Path(__file__).parents[3] / "examples" / "truss"
LOADS, AREAS = np.array([12, 15, 18, 20, 22]) * 1e3, np.array([10, 9, 7, 5, 3]) * 1e-4


def test_the_bars_of_the_lowest_storey_carry_the_shear_and_the_moment():
    tower = runpy.run_path(str(FOLDER / "tower.py"))
    nodes, bars = tower["nodes"], tower["bars"]
    assert len({frozenset(bar) for bar in bars.tolist()}) == 80
    moves = np.vstack([np.zeros((4, 3)), tower["displacements"](LOADS, AREAS)])
    feet, heads = bars[bars.min(axis=1) < 4].T
    spans = nodes[heads] - nodes[feet]
    lengths = np.linalg.norm(spans, axis=1, keepdims=True)
    strains = (moves[heads] * spans).sum(axis=1, keepdims=True) / lengths**2
    pulls = 210e9 * AREAS[0] * strains * spans / lengths
    assert pulls.sum(axis=0) == pytest.approx([LOADS.sum(), 0, 0], abs=1e-3)
    assert np.cross(nodes[feet], pulls).sum(axis=0)[1] == pytest.approx(LOADS @ [5, 10, 15, 20, 25])


def test_one_command_bounds_it(capsys):
    assert main(["solve", str(FOLDER / "truss.toml"), "--alpha", "0", "--seed", "1", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    found = [result["cuts"][0][side]["value"] for side in ("lower", "upper")]
    # By direct convolution of the exact sway, as solvers/surrogate_table.py makes it.
    assert found == pytest.approx([3.080e-05, 1.805e-03], rel=0.05)
    assert result["method"] == "hdmr" and not result["warnings"]
