"""Failure probabilities with random sets and free p-boxes, and under irrelevance (Fetz)."""

from optrel.formulations.evidence.analysis import analyse
from optrel.formulations.evidence.checks import Options, check

__all__ = ["Options", "analyse", "check"]
