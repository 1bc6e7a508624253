"""The back-ends, and the interface for writing another."""

from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.de import DE
from optrel.solvers.ga import GA
from optrel.solvers.ipopt import IPOPT
from optrel.solvers.lbfgsb import LBFGSB
from optrel.solvers.multistart import Multistart
from optrel.solvers.random_search import RandomSearch
from optrel.solvers.scip import SCIP
from optrel.solvers.slsqp import SLSQP
from optrel.solvers.task import Task
from optrel.solvers.vertex import Vertex

__all__ = [
    "DE",
    "GA",
    "IPOPT",
    "LBFGSB",
    "SCIP",
    "SLSQP",
    "Capabilities",
    "Multistart",
    "RandomSearch",
    "Solution",
    "Solver",
    "Task",
    "Vertex",
]
