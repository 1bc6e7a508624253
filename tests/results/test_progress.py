"""The bar of a long solve, and what is announced above it."""

import io
import sys
import threading

import pytest

from optrel.execution.budget import Budget
from optrel.formulations import progress


class Terminal(io.StringIO):
    """Tells when a bar has shown the calls."""

    def __init__(self):
        super().__init__()
        self.has_bar = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "1,200 calls" in text:
            self.has_bar.set()
        return super().write(text)


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_the_bar_shows_the_time_left_and_is_wiped(kind, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := kind())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    (budget := Budget()).charge(1200)
    with progress.reporter(None, budget) as report:
        report(3, 22)
        assert stream.has_bar.wait(60)
        progress.announcer(None)("This takes an hour.")
    before, _, after = stream.getvalue().partition("\roptrel: This takes an hour.\n")
    assert "3/22 bounds" in before and " left, 1,200 calls" in before
    assert "3/22 bounds" in after and not after.split("\r")[-2].strip()


def test_a_log_file_gets_announcements_and_no_bar(capsys):
    with progress.reporter(None, Budget()) as report:
        report(1, 2)
        progress.announcer(None)("Long.")
        progress.announcer(False)("Silenced.")
    assert capsys.readouterr() == ("", "optrel: Long.\n")
