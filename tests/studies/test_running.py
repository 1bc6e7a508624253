"""Workers, and studies that resume."""

import json
import os
import threading
import time

import pytest

from optrel import BlackBox, Fuzzy, InputError, Interval, Problem
from optrel.solvers import DE, Solution, Solver
from optrel.studies import Case, Study

pytestmark = pytest.mark.usefixtures("no_report")


def untimed(findings):
    return [{k: v for k, v in row.items() if "seconds" not in k} for row in findings.runs]


def already_done(study, folder, **options):
    counts = []
    study.run(folder, workers=0, progress=lambda done, _: counts.append(done), **options)
    return counts[0]


@pytest.mark.slow
def test_workers_give_the_rows_of_one_process(square):
    study = Study(square, solvers=["de", "random"], seeds=3)
    assert untimed(study.run(workers=2)) == untimed(study.run(workers=0))


def test_the_study_goes_on_after_a_back_end_hangs_or_ends_its_process(square):
    class Hangs(Solver):
        def solve(self, task):
            time.sleep(600)

    class Dies(Solver):
        def solve(self, task):
            os._exit(9)

    rows = Study(square, solvers=[Hangs(), Dies(), "vertex"], time_limit=2).run().runs
    assert [row["status"] for row in rows[:2]] == ["timed-out", "crashed"]
    assert "exit status 9" in rows[1]["message"]
    assert rows[2]["calls"] is not None


def test_what_cannot_go_to_a_worker_runs_in_this_process():
    lock = threading.Lock()

    def g(x):
        with lock:
            return x

    study = Study(Problem(BlackBox(g), {"x": Interval(1, 2)}), solvers="vertex")
    with pytest.raises(InputError, match="With 0 workers"):
        study.run()
    assert [row["value"] for row in study.run(workers=0).bounds] == [1, 2]


def test_an_interrupted_study_resumes_to_the_same_rows(square, tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    study = Study(square, solvers="de", seeds=5)
    first = study.run(tmp_path, workers=0, progress=interrupt)
    assert not first.is_complete and "2 of its 5 runs" in str(first)
    assert (tmp_path / "runs.partial.csv").exists() and not (tmp_path / "runs.csv").exists()
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('{"format": 1, "key": "cut sh')
    second = study.run(tmp_path, workers=0)
    assert second.runs[:2] == first.runs  # to the very seconds
    assert untimed(second) == untimed(study.run(workers=0))
    assert not (tmp_path / "runs.partial.csv").exists()
    assert already_done(study, tmp_path) == 5
    assert already_done(study, tmp_path, resume=False) == 0


def test_ctrl_c_inside_a_run_leaves_no_row_of_it(square, tmp_path):
    class Interrupted(Solver):
        def solve(self, task):
            raise KeyboardInterrupt

    findings = Study(square, solvers=["vertex", Interrupted(), "de"]).run(tmp_path, workers=0)
    assert [row["solver"] for row in findings.runs] == ["vertex"]
    assert len((tmp_path / "journal.jsonl").read_text().splitlines()) == 1


def test_only_what_bears_on_a_run_repeats_it(square, tmp_path):
    def done(case=square, **options):
        return already_done(Study(case, **{"solvers": DE(generations=2), **options}), tmp_path)

    assert done() == 0
    assert done(Case(square.problem, name="other"), tolerance=0.5, seeds=2) == 1
    assert done(solvers={"label": DE(generations=2)}) == 1
    assert done(solvers=DE(generations=3)) == 0
    assert done(square.problem.replace(variables={"x": Fuzzy(-1, 1, 3)})) == 0
    assert done(square.problem.replace(limit_state="x**4")) == 0
    assert done(square.problem.replace(limit_state=lambda x: x + 1)) == 0
    assert done(square.problem.replace(limit_state=lambda x: x + 1)) == 1
    assert done(square.problem.replace(limit_state=lambda x: x + 2)) == 0
    assert done(levels=2) == done(max_calls=50) == done(black_box=True) == 0


def test_an_edited_back_end_runs_again(square, tmp_path):
    def made(count):
        class Scatter(Solver):
            def solve(self, task):
                task.merits(task.sample(count))
                return Solution(task.best)

        return Study(square, solvers=Scatter())

    assert [already_done(made(count), tmp_path) for count in (5, 5, 6)] == [0, 1, 0]


def test_a_journal_of_a_later_format_is_refused(square, tmp_path):
    (tmp_path / "journal.jsonl").write_text(json.dumps({"format": 2}) + "\n")
    with pytest.raises(InputError, match="upgrade optrel"):
        Study(square).run(tmp_path, workers=0)


@pytest.mark.parametrize("obstacle", ["", "report.html", "journal.jsonl"])
def test_an_output_that_cannot_be_written_is_found_first(square, tmp_path, obstacle):
    folder = tmp_path / "out"
    (folder / obstacle).mkdir(parents=True) if obstacle else folder.touch()
    with pytest.raises(InputError, match="cannot"):
        Study(square).run(folder, workers=0, progress=lambda *_: pytest.fail("it began"))
