"""`optrel fit`: the usual families fitted to one column, and how much the choice matters."""

import argparse
import json
import re
from pathlib import Path

from optrel.cli.outputs import Outputs
from optrel.cli.streams import emit

_KEYS = ("column", "censored", "failed", "counts", "sheet", "decimal")  # as in a problem file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV file or a workbook (.xlsx) of measurements")
    add(
        "--column",
        action="append",
        metavar="NAME",
        help="needed where several columns hold numbers; twice for a lower and an upper limit",
    )
    add("--censored", metavar="NAME", help="the column that is 1 or true for a run-out")
    add("--failed", metavar="NAME", help="the column that is 1 or true for a failure")
    add("--counts", metavar="NAME", help="the column of how many specimens each row stands for")
    add("--sheet", metavar="NAME", help="needed where several sheets hold numbers")
    add("--decimal", metavar="MARK", help="the decimal mark, where 1,250 has two readings")
    add("--confidence", type=float, default=0.95, metavar="P", help="of the ranges; default: 0.95")
    add("--tail", type=float, default=1e-3, metavar="P", help="of the quantiles; default: 0.001")
    add("--plot", type=Path, metavar="FILE", help="draw each fit on its probability paper")
    add("--csv", type=Path, metavar="FILE", help="write the table; - prints it")
    add("--json", action="store_true", help="print JSON in place of the table")


def run(arguments: argparse.Namespace) -> int:
    from optrel.files.tables.columns import read_measurements
    from optrel.files.tables.table import Source
    from optrel.inputs.ranking import Ranking

    path = Path(arguments.file)
    outputs = Outputs(vars(arguments), [path])
    source = Source(path, arguments.file, arguments.sheet, arguments.decimal)
    columns = (arguments.column, arguments.censored, arguments.failed, arguments.counts)
    ranking = Ranking(read_measurements(source, *columns), arguments.confidence, arguments.tail)
    status = outputs.deliver(ranking, complete=True)
    if not outputs.json and not outputs.prints_csv:
        emit("\nFor [variables] in a problem file in this folder:")
        emit(_line(arguments, ranking.best, ranking.data.column))
    return status


def _line(arguments: argparse.Namespace, family: str, column: str | None) -> str:
    """The variable in TOML, whose strings JSON's are a part of."""
    is_pair = len(arguments.column or ()) == 2
    keys = {key: getattr(arguments, key) for key in _KEYS}
    keys |= {} if is_pair else {"column": column}
    keys = {"distribution": family, "data": Path(arguments.file).as_posix()} | keys
    if arguments.confidence != 0.95:
        keys["confidence"] = arguments.confidence
    pairs = [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in keys.items() if v]
    words = "" if is_pair else re.split(r"[(\[]", column or "")[0]
    name = "_".join(re.findall(r"[A-Za-z]\w*", words, re.ASCII))
    return f"{name or 'x'} = {{ {', '.join(pairs)} }}"
