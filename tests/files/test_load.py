"""Every key of a problem file, and the messages for wrong ones."""

import copy
import json
import random
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

import optrel
from optrel import Ellipsoid, Fuzzy, InputError, Interval, JointRandomSet, Normal, RandomSet
from optrel.files.problem_file import read
from optrel.problem import resolved

EXAMPLES = Path(__file__).parents[2] / "examples"
FULL = """
format = 1
title = "Beam on a spring"
limit_state = "margin + z + gap + σ"
model_variables = ["z"]

[definitions]
margin = "resistance - load/span - e1*e2 + wear"

[parameters]
spread.interval = [0.2, 0.6]

[variables]
span = 3
wear.fuzzy = [[0, -1, 0.5], [0.5, -0.2, 0.4], [1, 0, 0]]
"σ".random_set = [[0, 1, 0.25], [1, 2, 0.75]]
z = { distribution = "normal", mean = "shift", std = "spread", pbox = "free" }
load = { distribution = "gumbel", mean = 30, cov = 0.2 }
resistance = { distribution = "lognormal", mean.fuzzy = [19, 21, 22], std = 2 }

[[ellipsoids]]
variables = ["e1", "e2"]
center = [1, 2]
radii = [0.1, 0.3]

[[random_sets]]
names = ["shift", "gap"]
focal_sets = [[[0, 1], [2, 3], 0.4], [[1, 2], [3, 5], 0.6]]

[[correlations]]
between = ["resistance", "load"]
rho = 0.2

[analysis]
levels = 6
max-calls = 1000
csv = "out.csv"
"""
JOINT = JointRandomSet(["shift", "gap"], [([(0, 1), (2, 3)], 0.4), ([(1, 2), (3, 5)], 0.6)])


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def load(text, **others):
        for name, content in {"p_toml": text, **others}.items():
            (tmp_path / name.replace("_", ".")).write_text(content, encoding="utf-8")
        return optrel.load(tmp_path / "p.toml")

    return load


def test_every_key(load, tmp_path):
    problem = load(FULL)
    assert dict(problem.variables) == {
        "span": 3,
        "wear": Fuzzy.from_cuts([(0, -1, 0.5), (0.5, -0.2, 0.4), (1, 0, 0)]),
        "σ": RandomSet([(0, 1, 0.25), (1, 2, 0.75)]),
        "z": Normal("shift", "spread", pbox="free"),
        "load": optrel.Gumbel(30, cov=0.2),
        "resistance": optrel.Lognormal(Fuzzy(19, 21, 22), 2),
    }
    assert dict(problem.parameters) == {"spread": Interval(0.2, 0.6)}
    assert problem.ellipsoids == (Ellipsoid(["e1", "e2"], [1, 2], [0.1, 0.3]),)
    assert problem.random_sets == (JOINT,)
    assert dict(problem.correlations) == {("resistance", "load"): 0.2}
    assert (problem.title, problem.model_variables) == ("Beam on a spring", ("z",))
    settings = {"levels": 6, "max_calls": 1000, "csv": tmp_path / "out.csv"}
    assert read(tmp_path / "p.toml").settings == settings


def test_the_file_in_the_manual_loads(load):
    page = (EXAMPLES.parent / "docs" / "problem-files.md").read_text("utf-8")
    problem = load(page.split("```toml\n")[1].split("```")[0])
    assert set(problem.imprecise) == {"spread", "wear", "resistance.mean", "e1", "e2"}


def test_the_example_problems_load():
    texts = {path: path.read_text("utf-8") for path in EXAMPLES.rglob("*.toml")}
    formulas = [path for path, text in texts.items() if "\nlimit_state = " in text]
    assert len(formulas) >= 40
    assert all(resolved(optrel.load(path)).transform.inputs for path in formulas)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ('"NORMAL", mean = "2,5", std = 1', Normal(2.5, 1)),
        ('"Gaussian", mean = 2, cov.interval = [0.1, 0.2]', Normal(2, cov=Interval(0.1, 0.2))),
        ('"Log-Normal", mean = 2, std = 1', optrel.Lognormal(2, 1)),
        ('"log normal", mean = 2, std = 1', optrel.Lognormal(2, 1)),
        ('"uniform", low = 2, high = 3', optrel.Uniform(2, 3)),
        ('"exponential", mean = 2', optrel.Exponential(2)),
        ('"scipy.stats.gamma", a = 2', optrel.SciPyDistribution("gamma", a=2)),
        ('"t", df.interval = [3, 5]', optrel.SciPyDistribution("t", df=Interval(3, 5))),
    ],
)
def test_distributions(load, typed, meant):
    problem = load(f'limit_state = "x"\nvariables.x = {{ distribution = {typed} }}')
    assert problem.variables["x"] == meant


def test_tables_from_csv_files(load):
    problem = load(
        'limit_state = "a + b + shift + gap"\n'
        'variables = { a.random_set = "a.csv", b.fuzzy = "b.csv" }\n'
        'random_sets = [{ names = ["shift", "gap"], focal_sets = "c.csv" }]',
        a_csv="low;high;mass\n0;1;0,25\n1;2;0,75",
        b_csv="α,low,high\n1,2,2\n0,1,4",
        c_csv="mass,gap low,gap high,shift.low,shift_max\n0.4,2,3,0,1\n0.6,3,5,1,2",
    )
    assert problem.variables["a"] == RandomSet([(0, 1, 0.25), (1, 2, 0.75)])
    assert problem.variables["b"] == Fuzzy(1, 2, 4)
    assert problem.random_sets == (JOINT,)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "format 2.*upgrade"),
        ("format = 1", 'format = "1"', "whole number"),
        ("title", "titel", "'titel'. Did you mean 'title'"),
        ("[[ellipsoids]]", "[[ellipsoid]]", "Did you mean 'ellipsoids'"),
        ("center", "centre", "ellipsoids, entry 1: .*Did you mean 'center'"),
        ("spread.interval", "spread.intervall", "parameters.spread: .*Did you mean 'interval'"),
        ("std = 2", "sigma = 2", "variables.resistance: .*Did you mean 'std'"),
        ("std = 2", "std = 2, cov = 0.1", "resistance: .*exactly one of std and cov"),
        ("mean = 30, ", "", "variables.load: the key 'mean' is missing"),
        ('distribution = "gumbel", ', "", "variables.load: it needs a `distribution`"),
        ('"gumbel"', '"gumble"', "Did you mean 'gumbel'"),
        ('"gumbel"', '"scipy.stats.wishart"', "no family of scipy"),
        ('std = "spread"', 'std = "spred"', "'z'.*Did you mean 'spread'"),
        ("span = 3", "span = [2, 3]", "variables.span: a bare list"),
        ("span = 3", "span = true", "variables.span: .*number"),
        ("span = 3", "span = nan", "variables.span: .*finite"),
        ("span = 3", 'span = "1,250"', "variables.span: .*thousands"),
        ("[19, 21, 22]", "[19, 21]", "resistance: mean: .*3 or 4 points"),
        ("[19, 21, 22]", '"cuts.csv"', "resistance: mean: .*cuts.csv: there is no such file"),
        ("[2, 3], 0.4]", "0.4]", "random_sets, entry 1: each focal set"),
        ("rho = 0.2", "rho = 1", "between -1 and 1"),
        ("levels = 6", "level = 6", "analysis: .*Did you mean 'levels'"),
        ("levels = 6", "levels = 6\nalpha = [0]", "either levels or alpha"),
        ('"out.csv"', '".profile"', "must end in .csv"),
        ('limit_state = "', '# "', "needs a limit_state"),
    ],
)
def test_refusals_name_the_file_and_the_key(load, old, new, cause):
    assert old in FULL
    with pytest.raises(InputError, match=f"p.toml: .*{cause}"):
        load(FULL.replace(old, new, 1))


def test_a_limit_state_below_a_table(load):
    with pytest.raises(InputError, match=r"stands in \[variables.x\]; move it above"):
        load('[variables.x]\ninterval = [0, 1]\nlimit_state = "x"')


def test_a_missing_file_gets_a_suggestion(load, tmp_path):
    load(FULL)
    with pytest.raises(InputError, match=r"Did you mean 'p\.toml'"):
        optrel.load(tmp_path / "p.tml")


PYTHON = 'limit_state.python = "model.py:g"\nvariables.x.interval = [1, 2]\n'


def test_a_model_imports_its_neighbours_and_follows_edits(load):
    model = "from deck import K\ndef g(x): return K * x + 1"
    first = load(PYTHON, model_py=model, deck_py="K = 2")
    second = load(PYTHON, model_py=model.replace("+ 1", "+ 5"))
    del sys.modules["deck"]
    assert [p.limit_state.function(x=1) for p in (first, second)] == [3, 7]


def test_the_options_of_a_model(load):
    text = PYTHON + 'limit_state.vectorized = true\nlimit_state.gradient = "model.py:slope"'
    box = load(text, model_py="def g(x): return x**2\ndef slope(x): return [2 * x]").limit_state
    assert box.vectorized
    assert box.gradient(x=3) == [6]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("def G(x): return x", "no function 'g'. Did you mean 'G'"),
        ("def g(x) return x", "SyntaxError.*line 1"),
        ("\nimport no_such_package", "ModuleNotFoundError.*line 2"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def g(y): return y", "'y', which is no variable"),
    ],
)
def test_a_model_that_does_not_load(load, model, cause):
    with pytest.raises(InputError, match=cause):
        load(PYTHON, model_py=model)


def test_a_command_starts_from_the_files_folder(load, tmp_path):
    problem = load('limit_state.command = ["solver"]\nvariables.x.interval = [1, 2]')
    assert problem.limit_state.function.folder == tmp_path


MODES = '[variables]\nx.interval = [1, 2]\n[modes]\na = "x"\nb = "3 - x"\n'
PROGRAM = 'limit_state.command = ["solver"]\n'


def test_modes_a_target_and_a_design(load, tmp_path):
    problem = load(f'system = "parallel"\n{MODES}[target]\npf = 1e-4\n[design]\nanything = 1')
    assert (dict(problem.limit_state), problem.system) == ({"a": "x", "b": "3 - x"}, "parallel")
    assert problem.target == optrel.Target(pf=1e-4)
    assert read(tmp_path / "p.toml").design == {"anything": 1}
    assert load(MODES).target is read(tmp_path / "p.toml").design is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'limit_state = "x"\n{MODES}', "either limit_state or .modes."),
        (f'limit_state.python = "m.py:g"\n{MODES}', "returning a dictionary"),
        (PROGRAM + MODES, "formulas of its `outputs`"),
        (f'{PROGRAM}limit_state.formula = "x"\n{MODES}', "either limit_state.formula or"),
        (f'{MODES}system = "parallel"', "'system' stands in .modes.; move it"),
        ('modes = "x"', "modes: expected a table"),
        (f"{MODES}[target]\nbeat = 3", "target: unknown key 'beat'. Did you mean 'beta'"),
        (f"system = 2\n{MODES}", "system must be"),
    ],
)
def test_modes_that_do_not_fit(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize(
    ("name", "lower", "upper"),
    [("portal_frame", 9.063e-5, 0.06856), ("concrete_beam", 1.541e-7, 4.001e-4)],
)
def test_the_structures_agree_with_importance_sampling(name, lower, upper):
    problem = optrel.load(EXAMPLES / "structures" / f"{name}.toml")
    cut = optrel.FailureProbability(problem).solve(alpha=0, rng=1).cut(0)
    assert (cut.lower.value, cut.upper.value) == pytest.approx((lower, upper), rel=0.06)


def _toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{json.dumps(k)} = {_toml(v)}' for k, v in value.items())}}}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _slots(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _slots(value[key])


ODD = [0, -1, 1e308, 1e-320, 10**350, True, "", "z", "a\0", [], [[]], [0], ["z"], {}, {"fuzzy": 1}]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [150, pytest.param(6000, marks=pytest.mark.slow)])
def test_a_damaged_file_is_read_or_refused(load, count):
    rng, read_count = random.Random(0), 0
    for _ in range(count):
        document = tomllib.loads(FULL)
        holder, key = rng.choice(list(_slots(document)))
        if rng.random() < 0.1:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(rng.choice(ODD))
        with suppress(InputError):
            load("\n".join(f"{key} = {_toml(value)}" for key, value in document.items()))
            read_count += 1
    assert 0 < read_count < count / 2
