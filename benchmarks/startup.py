"""Wall time of whole commands: start-up beside NumPy's and the peers', and listing 100,000 runs."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bench
from bench.store.disk import checksum
from bench.store.store import Store

RIGBENCH = ["-m", "bench"]
RUNS, ROUNDS = 100_000, 7


def seconds(*args: object) -> float:
    """The median; the first round also fills the caches."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    times = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-P", *map(str, args)], capture_output=True, check=True, env=environment
        )
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def multiply(run: Path, store: Path) -> None:
    """Folders with a real run's record and results, in 100 groups. They hold no signals."""
    meta, results = json.loads((run / "run.json").read_bytes()), (run / "results.json").read_bytes()
    for number in range(RUNS):
        folder = store / f"{meta['run_id']}-{number}"
        folder.mkdir(parents=True)
        started = f"2026-01-{1 + number % 28:02}T00:00:{number % 60:02}.{number % 1000:03}+00:00"
        labels = {
            "run_id": folder.name,
            "sample": f"S{number}",
            "group": f"G{number % 100}",
            "started": started,
        }
        files = {"run.json": json.dumps(meta | labels).encode(), "results.json": results}
        sums = "".join(f"{checksum(content)}  {name}\n" for name, content in files.items())
        for name, content in (files | {"checksums.xxh128": sums.encode()}).items():
            (folder / name).write_bytes(content)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        run = bench.run("insert-torsion", rig="sim", sample="production", yes=True, store=small)
        numpy_s = seconds("-c", "import numpy")
        ratios = {
            "rigbench --help": seconds(*RIGBENCH, "--help") / numpy_s,
            "runs list": seconds(*RIGBENCH, "runs", "list", "--store", small) / numpy_s,
        }
        peers = {
            name: seconds("-c", f"import {name}") / numpy_s for name in ("qcodes", "pymeasure.experiment")
        }
        print(f"Importing NumPy takes {numpy_s * 1000:.0f} ms. As multiples of that (target 2 or less):")
        print("  " + ", ".join(f"{name} {ratio:.2f}" for name, ratio in (ratios | peers).items()))

        multiply(Path(run["path"]), large)
        began = time.perf_counter()
        print(f"Indexing {Store(large).count():,} folders afresh: {time.perf_counter() - began:.1f} s")
        queries = ("", "--group=G7 --json", "--search=s4242 --json", "--verdict=pass --json", "--json")
        times = {q: seconds(*RIGBENCH, "runs", "list", "--store", large, *q.split()) for q in queries}
        for query, time_s in times.items():
            print(f"  runs list {query}: {time_s:.2f} s (target under 1 s)")
    return 0 if max(ratios.values()) <= 2 and max(times.values()) < 1 else 1


if __name__ == "__main__":
    sys.exit(main())
