"""Whether code is the user's own, or belongs to Python or to an installed package."""

import os
import sys
from functools import cache
from typing import Any

_OURS = os.path.dirname(os.path.dirname(os.path.abspath(__file__))) + os.sep
_STANDARD = os.path.dirname(os.__file__) + os.sep


@cache
def is_installed(file: str) -> bool:
    """Whether this file is part of a library. An editable install is the user's own code."""
    parts = set(file.split(os.sep))
    return file.startswith((_OURS, _STANDARD, "<frozen ")) or bool(
        parts & {"site-packages", "dist-packages"}
    )


def is_library(module: Any) -> bool:
    """The same for a module. One that was made in memory is the user's."""
    space = getattr(module, "__dict__", {})
    file = space.get("__file__") or next(iter(space.get("__path__", ())), None)
    if isinstance(file, str):
        return is_installed(file)
    top = space.get("__name__", "").partition(".")[0]
    parent = sys.modules.get(top, module)
    return top in sys.stdlib_module_names or (parent is not module and is_library(parent))
