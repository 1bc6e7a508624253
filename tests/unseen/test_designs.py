"""The measure of designs has to tell an unsafe one."""

import json
from dataclasses import replace

import pytest
from unseen import designs

import optrel


@pytest.mark.slow
def test_a_design_that_is_too_light_is_found_and_a_run_resumes(tmp_path, monkeypatch, capsys):
    solve, output = optrel.Design.solve, tmp_path / "designs.jsonl"
    words = ["--seeds", "0", "--as", "black-box", "--output", str(output)]
    assert designs.main(words) == 0
    assert json.loads(output.read_text("utf-8"))["outcome"] == "met"

    def too_light(self, **options):
        best = solve(self, **options)
        sizes = {name: 0.9 * size for name, size in best.design.items()}
        return replace(best, cuts=(replace(best.cuts[0], design=sizes),))

    monkeypatch.setattr(optrel.Design, "solve", too_light)
    assert designs.main(words) == 0  # from the file
    output.unlink()
    assert designs.main(words) == 1 and "met but not so" in capsys.readouterr().out
