"""Compute and store reference bounds: python solvers/unseen/references.py 0:60

Seeds that are stored already are passed over, so an interrupted run can be resumed.
"""

import argparse
import json
import sys
import time
from dataclasses import asdict
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from unseen.bounds import Reference, reference_cuts
from unseen.case import Case
from unseen.generator import generate

FORMAT = 1
FILE = Path(__file__).with_name("references.json")
ALPHAS = [0.0, 0.5, 1.0]
Cuts = dict[float, dict[str, Reference]]


def seeds_in(text: str) -> list[int]:
    """The seeds of a text like 3,7,20:30, where a range leaves out its end."""
    parts = [[int(number) for number in part.split(":", 1)] for part in text.split(",")]
    return [seed for part in parts for seed in (range(*part) if len(part) == 2 else part)]


def read(path: Path = FILE) -> dict[int, dict]:
    """The stored record of each seed."""
    if not path.exists():
        return {}
    document = json.loads(path.read_text(encoding="utf-8"))
    if document["format"] > FORMAT:
        raise SystemExit(f"{path} has format {document['format']}; this reads up to {FORMAT}")
    return {record["seed"]: record for record in document["problems"]}


def write(records: dict[int, dict], path: Path = FILE) -> None:
    """One line for each problem. The old file stays until the new one is whole."""
    lines = ",\n".join(json.dumps(records[seed], separators=(",", ":")) for seed in sorted(records))
    scratch = path.with_suffix(".part")
    scratch.write_text(f'{{"format": {FORMAT}, "problems": [\n{lines}\n]}}\n', encoding="utf-8")
    scratch.replace(path)


def record_of(case: Case) -> dict:
    def short(bound: Reference) -> dict:
        at = {name: float(f"{value:.7g}") for name, value in bound.at.items()}
        return asdict(Reference(float(f"{bound.value:.5g}"), float(f"{bound.error:.2g}"), at))

    cuts = [
        {"alpha": alpha, **{side: short(bound) for side, bound in cut.items()}}
        for alpha, cut in reference_cuts(case, ALPHAS).items()
    ]
    return {
        "seed": case.seed,
        "digest": case.digest(),
        "features": sorted(case.features),
        "cuts": cuts,
    }


def cuts_of(case: Case, record: dict | None) -> Cuts:
    """The stored bounds, or fresh ones where there are none of this very problem."""
    if record is None or record["digest"] != case.digest():
        print(f"seed {case.seed}: no stored reference, so computing one", file=sys.stderr)
        record = record_of(case)
    return {
        cut["alpha"]: {side: Reference(**cut[side]) for side in ("lower", "upper")}
        for cut in record["cuts"]
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=seeds_in)
    parser.add_argument("--file", type=Path, default=FILE)
    arguments = parser.parse_args()
    records = read(arguments.file)
    for seed in arguments.seeds:
        case, start = generate(seed), time.process_time()
        if records.get(seed, {}).get("digest") != case.digest():
            records[seed] = record_of(case)
            write(records, arguments.file)
            print(f"seed {seed}: {time.process_time() - start:.1f} s", flush=True)


if __name__ == "__main__":
    main()
