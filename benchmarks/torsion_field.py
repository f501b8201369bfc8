"""`analyze torsion` on the real fracture records in RIGBENCH_DATA/field, beside two simple rules."""

import io
import json
import os
import sys
from collections import Counter, defaultdict
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bench.cli.analyze import command
from bench.files import read
from benchmarks.torsion_failures import first_drop

TOLERANCE = 0.02
RIGHT, UNFLAGGED_WRONG, FLAGGED = 0.97, 0.01, 0.1


def analyse(path: Path, options: list[str]) -> dict[str, Any]:
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        command.main(["torsion", str(path), *options, "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())["results"]


def right(found: float | None, truth: float | None) -> bool:
    return found is truth if found is None or truth is None else abs(found / truth - 1) <= TOLERANCE


def main() -> int:
    folder = Path(os.environ.get("RIGBENCH_DATA", "")) / "field"
    if not (folder / "index.json").is_file():
        sys.exit("Set RIGBENCH_DATA to the folder of public records.")
    scores: dict[str, Counter[str]] = defaultdict(Counter)
    for record in json.loads((folder / "index.json").read_text(encoding="utf-8")):
        if record.get("command") != "analyze torsion":
            continue
        path, expected = folder / record["file"], record["expected"]
        results = analyse(path, record["options"])
        wrong = {key: results[key] for key, truth in expected.items() if not right(results[key], truth)}
        flagged = results["failure_doubtful"]
        if wrong or flagged:
            print(f"{record['file']}: {wrong or 'right'}{', flagged' * flagged}; expected {expected}")
        load = next(each.values for each in read(path).channels if each.name == results["torque_channel"])
        truth = expected["failure_torque_nm"]
        scores[record["file"].split("/")[0]].update(
            {
                "records": 1,
                "right": int(not wrong),
                "flagged": int(flagged),
                "wrong with no flag": int(bool(wrong) and not flagged),
                "first 10 % drop": int(right(first_drop(load), truth)),
                "largest load": int(right(float(np.nanmax(np.abs(load))), truth)),
            }
        )
    for name, score in scores.items():
        print(f"{name}: " + ", ".join(f"{key} {count}" for key, count in score.items()))
    total = sum(scores.values(), Counter())
    right_, silent, flagged = (
        total[k] / total["records"] for k in ("right", "wrong with no flag", "flagged")
    )
    return int(right_ < RIGHT or silent > UNFLAGGED_WRONG or flagged > FLAGGED)


if __name__ == "__main__":
    sys.exit(main())
