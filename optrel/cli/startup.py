"""A quicker start for the commands that solve."""

import sys
from importlib import import_module
from types import ModuleType


def import_pyomo_without_statistics() -> None:
    """Pyomo imports scipy.stats on sight of SciPy, which is a third of a command's start-up.

    An empty module stands in for that one import. SciPy loads the real one when it is first used.
    """
    if "scipy.stats" in sys.modules or "pyomo" in sys.modules:
        return
    import_module("scipy")
    sys.modules["scipy.stats"] = ModuleType("scipy.stats")
    try:
        import_module("pyomo.common.dependencies")
    finally:
        del sys.modules["scipy.stats"]
