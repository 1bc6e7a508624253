"""Solver studies: run back-ends and methods on problems, tabulate, and plot."""

from optrel.studies.case import Case
from optrel.studies.collection import collection
from optrel.studies.findings import Findings
from optrel.studies.method import Method
from optrel.studies.study import Study

__all__ = ["Case", "Findings", "Method", "Study", "collection"]
