"""How often optrel's bounds of p_F are wrong on generated problems, and what they cost.

    python solvers/unseen/run.py --seeds 0:60 --as formula --output formula.jsonl

Seeds 0 to 159 are for development. Seeds 1000 to 1299 are held out for the published rates: a
fault that is mended by looking at one of them spoils it as a measure.
"""

import argparse
import json
import os
import signal
import statistics
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])
    for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(_name, "1")  # before NumPy loads, so that workers do not compete

from unseen import references
from unseen.generator import generate
from unseen.trial import TOLERANCES, Settings, trial, warm_up

CLAIMS = ("converged", "proved")


def findings(record: dict) -> Iterator[str]:
    """A line for each bound that is wrong, or that does not claim to be right."""
    lines = [f"  {record['error'][:300]}"] if record["error"] else []
    for b in [] if record["error"] else record["bounds"]:
        if b["verdict"] != "right" or b["status"] not in CLAIMS or b["reference_missed"]:
            value = "none" if b["value"] is None else f"{b['value']:.3e}"
            line = f"  alpha {b['alpha']:<3g} {b['side']} {value} {b['status']}, {b['verdict']}:"
            line += f" truth {b['truth']:.3e}"
            line += "" if b["there"] is None else f", at optrel's theta {b['there']:.3e}"
            lines.append(line + " (the reference's search missed it)" * b["reference_missed"])
    if lines:
        cost = f"{record['seconds']:.1f} s, {record['calls']} calls"
        yield f"seed {record['seed']} ({', '.join(record['features'])}): {cost}"
        yield from lines


def summary(records: list[dict]) -> Iterator[str]:
    bounds = [bound for record in records for bound in record["bounds"]]
    silent = Counter(b["verdict"] for b in bounds if b["status"] in CLAIMS)
    statuses = Counter(b["status"] for b in bounds)
    yield f"\n{len(records)} problems, {len(bounds)} bounds"
    for label, count in {
        "silently too narrow": silent["narrow"],
        "silently too wide": silent["wide"],
        "silently no number": silent["missing"],
        "stopped": statuses["stopped"],
        "failed": statuses["failed"],
        "beyond the reference": sum(b["reference_missed"] for b in bounds),
    }.items():
        yield f"{label:22}{count:5}  {count / max(len(bounds), 1):6.1%}"
    solved = [record for record in records if not record["error"]]
    if len(solved) < len(records):
        yield f"{len(records) - len(solved)} problems raised an error, and count as failed"
    for key, label, digits in ("seconds", "seconds", 2), ("cpu", "CPU", 2), ("calls", "calls", 0):
        if solved:
            median = statistics.median(record[key] for record in solved)
            worst = max(solved, key=lambda record: record[key])
            figures = f"median {median:.{digits}f}, worst {worst[key]:.{digits}f}"
            yield f"{label:8}{figures} (seed {worst['seed']})"


def by_modes(records: list[dict]) -> Iterator[str]:
    """A surrogate's rates, by how g gives its modes. A warning of a kink excuses a wrong bound."""
    groups: dict[str, list[dict]] = {"one mode": [], "named modes": [], "unnamed modes": []}
    for record in records:
        several = "named modes" if "named-modes" in record["features"] else "unnamed modes"
        groups[several if "several-modes" in record["features"] else "one mode"].append(record)
    yield f"\n{'':14}bounds  kink  silently wrong  of those, no kink  stopped  median calls"
    for label, own in groups.items():
        rows = [
            (b["status"] in CLAIMS and b["verdict"] != "right", has_kink, b["status"] == "stopped")
            for record in own
            for has_kink in [any("kink" in warning for warning in record.get("warnings", []))]
            for b in record["bounds"]
        ]
        if rows:
            wrong, kinks, stopped = map(sum, zip(*rows, strict=True))
            unwarned = sum(is_wrong and not has_kink for is_wrong, has_kink, _ in rows)
            calls = statistics.median(record["calls"] for record in own)
            yield f"{label:14}{len(rows):6}{kinks:6}{wrong:16}{unwarned:19}{stopped:9}{calls:14.0f}"


def earlier_records(path: Path | None, settings: Settings) -> dict[int, dict]:
    """What an output file holds for these settings. A line that was cut short is passed over."""
    records = {}
    for line in path.read_text(encoding="utf-8").splitlines() if path and path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        if record["settings"] == asdict(settings):
            records[record["seed"]] = record
    return records


def append(path: Path, record: dict) -> None:
    is_cut_short = path.exists() and path.read_bytes()[-1:] not in (b"", b"\n")
    with path.open("a", encoding="utf-8") as file:
        file.write("\n" * is_cut_short + json.dumps({"format": 1, **record}) + "\n")


def trials(seeds: list[int], stored: dict, settings: Settings, workers: int) -> Iterator[dict]:
    if workers == 1:
        warm_up()
        yield from (trial(seed, stored.get(seed), settings) for seed in seeds)
        return
    pool = ProcessPoolExecutor(workers, initializer=warm_up)
    try:
        futures = [pool.submit(trial, seed, stored.get(seed), settings) for seed in seeds]
        yield from (future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def parse(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, levels = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("--seeds", type=references.seeds_in, default="0:60", help="such as 3,7,20:30")
    add("--as", dest="form", choices=TOLERANCES, default="formula", help="how g is given")
    levels("--levels", type=int, help="so many from 0 to 1; by default optrel's own")
    levels("--alpha", type=float, nargs="+", help="only 0, 0.5 and 1 are judged")
    add("--with", dest="wanted", nargs="+", default=[], metavar="FEATURE", help="all of these")
    add("--without", nargs="+", default=[], metavar="FEATURE", help="none of these")
    add("--rng", type=int, default=1, help="optrel's seed")
    add("--time-limit", type=float, help="seconds for each problem")
    add("--no-proof", dest="prove", action="store_const", const=False, help="the search alone")
    add("--workers", type=int, default=1, help="problems at a time")
    add("--output", type=Path, help="a file of JSON lines, from which a later run resumes")
    add("--show", type=int, metavar="SEED", help="print the problem file, and solve nothing")
    arguments = parser.parse_args(words)
    if arguments.levels:
        arguments.alpha = [i / max(arguments.levels - 1, 1) for i in range(arguments.levels)]
    if arguments.alpha and not set(arguments.alpha) & set(references.ALPHAS):
        parser.error("--alpha needs one of 0, 0.5 and 1, the levels that have references")
    known = {feature for record in references.read().values() for feature in record["features"]}
    if unknown := {*arguments.wanted, *arguments.without} - known:
        parser.error(f"no feature {', '.join(unknown)}; there are {', '.join(sorted(known))}")
    return arguments


def main(words: list[str] | None = None) -> int:
    """The exit status is 1 if a bound is silently wrong."""
    arguments = parse(words)
    if arguments.show is not None:
        case = generate(arguments.show)
        is_formula = arguments.form == "formula"
        print(
            case.toml() if is_formula else f"{case.toml('model.py')}\n# model.py\n{case.python()}"
        )
        return 0
    stored = references.read()
    settings = Settings(
        arguments.form, arguments.alpha, arguments.rng, arguments.time_limit, arguments.prove
    )

    def is_chosen(seed: int) -> bool:
        features = set(stored[seed]["features"]) if seed in stored else generate(seed).features
        return features.issuperset(arguments.wanted) and features.isdisjoint(arguments.without)

    seeds = list(filter(is_chosen, arguments.seeds))
    earlier = earlier_records(arguments.output, settings)
    records = [earlier[seed] for seed in seeds if seed in earlier]
    for record in records:
        print(*(f"{line}\n" for line in findings(record)), sep="", end="")
    for record in trials(
        [s for s in seeds if s not in earlier], stored, settings, arguments.workers
    ):
        records.append(record)
        if arguments.output:
            append(arguments.output, record)
        print(*(f"{line}\n" for line in findings(record)), sep="", end="", flush=True)
    print(*summary(records), sep="\n")
    if arguments.form == "adaptive":
        print(*by_modes(records), sep="\n")
    bounds = (bound for record in records for bound in record["bounds"])
    return int(any(b["status"] in CLAIMS and b["verdict"] != "right" for b in bounds))


if __name__ == "__main__":
    # optrel would take Ctrl-C for a limit, and its stopped bounds would be stored as findings.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(main())
