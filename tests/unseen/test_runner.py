"""The runner must tell a wrong bound from a right one, and blame the right party."""

import json
from dataclasses import replace

import numpy as np
import pytest
from unseen import references, run, trial
from unseen.generator import generate
from unseen.integral import evaluate

from optrel import Bound

SEED = 11  # two random variables and one interval


@pytest.fixture(scope="module")
def case():
    return generate(SEED)


@pytest.fixture(scope="module")
def cut(case):
    return references.cuts_of(case, references.read()[SEED])[0]


@pytest.mark.parametrize(
    ("side", "factor", "verdict"),
    [
        ("upper", 1.05, "right"),
        ("upper", 0.9, "narrow"),
        ("upper", 1.1, "wide"),
        ("lower", 1.1, "narrow"),
        ("lower", 0.9, "wide"),
        ("lower", np.nan, "missing"),
    ],
)
def test_a_bound_is_judged_by_its_side(case, cut, side, factor, verdict):
    bound = Bound(cut[side].value * factor, "converged", cut[side].at)
    record = trial.judged(case, 0, side, bound, cut[side], 0.06)
    assert (record["verdict"], record["reference_missed"]) == (verdict, False)


def test_a_better_theta_corrects_the_reference(case, cut):
    bound = Bound(cut["upper"].value, "converged", cut["upper"].at)
    poor = replace(cut["upper"], value=cut["upper"].value / 2)
    record = trial.judged(case, 0, "upper", bound, poor, 0.06)
    assert (record["verdict"], record["reference_missed"]) == ("right", True)


@pytest.mark.parametrize("seed", range(8))
def test_the_function_is_zero_at_each_root_and_fails_on_the_pivots_side(seed):
    case, scope = generate(seed), {}
    theta = dict(zip(case.quantities, case.cut(0).mean(axis=0), strict=True))
    point = {name: theta[name] for name in case.inputs} | case.constants
    for name, variable in case.variables.items():
        first = next(iter(variable.parameters.values()))
        point[name] = 1 if variable.outcomes else theta.get(first, first)
    for name, mode in case.modes.items():
        alone = replace(case, cut_sets=[[name]], modes={name: mode}, features=set())
        exec(alone.python(), scope)
        if (root := float(evaluate(mode.root, point))) > 0:
            safe, failed = (root * (1 + case.sign * step) for step in (-1e-6, 1e-6))
            assert scope["g"](**point | {case.pivot: safe}) > 0
            assert scope["g"](**point | {case.pivot: failed}) < 0


def test_a_run_resumes_from_its_output_even_if_that_was_cut_short(tmp_path, capsys):
    output = tmp_path / "run.jsonl"
    words = ["--seeds", str(SEED), "--alpha", "0", "--output", str(output)]
    output.write_text('{"seed": 3, "sett')
    assert run.main(words) == 0
    record = json.loads(output.read_text().splitlines()[1])
    record["bounds"][1]["verdict"] = "narrow"
    output.write_text(json.dumps(record) + "\n")
    capsys.readouterr()
    assert run.main(words) == 1
    printed = " ".join(capsys.readouterr().out.split())
    assert f"seed {SEED} (" in printed
    assert "1 problems, 2 bounds silently too narrow 1 50.0% silently too wide 0" in printed
