"""Models written for other solvers."""

import io
import re
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo import core
from pyomo.core.base.label import AlphaNumericTextLabeler, ShortNameLabeler
from pyomo.core.expr import Expr_ifExpression, ExternalFunctionExpression

from optrel.errors import InputError, UnsupportedError
from optrel.results.writing import replacing


def export(model: Any, path: str | PathLike[str], heading: str) -> None:
    """Write a .nl or a .gms file. An earlier file is replaced only by a complete new one."""
    target = Path(path)
    writers = {".nl": _nl, ".gms": _gams}
    if target.suffix.lower() not in writers:
        raise InputError(f"a model is exported as .nl or .gms, and '{target.name}' is neither")
    if not any(True for _ in model.component_data_objects(core.Objective, active=True)):
        raise UnsupportedError(
            "this bound is a search over a black box or a nested estimate, so it has no model "
            "to export"
        )
    for part in _parts(model):
        if isinstance(part, ExternalFunctionExpression):
            raise UnsupportedError(
                f"the model cannot be exported, since '{part.getname()}' has no algebraic form"
            )
        if isinstance(part, Expr_ifExpression) and target.suffix.lower() == ".gms":
            raise UnsupportedError("GAMS models cannot hold 'where'; export to .nl instead")
    text = writers[target.suffix.lower()](model, re.sub(r"[^ -~]", "?", heading))
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8")


def _parts(model: Any) -> Any:
    stack = [
        c.expr for c in model.component_data_objects((core.Objective, core.Constraint), active=True)
    ]
    seen = {}
    while stack:
        part = stack.pop()
        if (
            id(part) not in seen
            and hasattr(part, "is_expression_type")
            and part.is_expression_type()
        ):
            seen[id(part)] = part
            stack += part.args
    return seen.values()


def _nl(model: Any, heading: str) -> str:
    from pyomo.repn.plugins.nl_writer import NLWriter

    text = io.StringIO()
    options = {"symbolic_solver_labels": True, "linear_presolve": False, "scale_model": False}
    NLWriter().write(model, text, io.StringIO(), io.StringIO(), **options)
    first, rest = text.getvalue().split("\n", 1)
    return f"{first.split('#')[0]}# {heading}\n{rest}"


def _gams(model: Any, heading: str) -> str:
    import pyomo.environ  # noqa: F401  (registers the writer)

    def in_ascii(component: Any) -> str:
        label = AlphaNumericTextLabeler()(component)
        return re.sub(r"(?a)\W", lambda sign: f"u{ord(sign[0]):04x}", label)

    rules = {"prefix": "s_", "caseInsensitive": True, "legalRegex": "^[a-zA-Z]"}
    labeler, text = ShortNameLabeler(60, "_", labeler=in_ascii, **rules), io.StringIO()
    try:
        model.write(text, format="gams", io_options={"labeler": labeler})
    except RuntimeError as error:
        raise UnsupportedError(f"the model cannot be written for GAMS: {error}") from None
    return f"* {heading}\n{text.getvalue()}"
