"""Reading a text export, against `pandas.read_csv`; and slicing an hour of TDMS.

Each reading runs in a process of its own, and its wall time is taken with and without the imports. The two
readers take turns, so that a drift in the machine's speed meets both, and the ratio is the pairs' median.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nptdms import ChannelObject, TdmsWriter

RATIO_TO_PANDAS = 1.5
PAIRS = 21
NONLINEARITY = 1.3
TDMS_GROWTH_MB = 100
DIALECTS = {"commas": (",", "."), "semicolons": (";", ","), "blanks": ("  ", ".")}

_TIMED = """
import sys, time, psutil
begun = time.perf_counter()
{imports}
path = sys.argv[1]
before, start = psutil.Process().memory_info().rss, time.perf_counter()
{work}
end = time.perf_counter()
print(end - start, end - begun, (psutil.Process().memory_info().rss - before) / 1e6)
"""
_OURS = "import bench.files.bulk, bench.files.delimited, bench.files.tdms; from bench.files import read"
_READ = "table = read(path)"
_SLICES = """
for signal in read(path).signals:
    for first in range(0, len(signal), 51200):
        signal.samples[first : first + 51200]
"""


class Measured(NamedTuple):
    seconds: float
    with_imports_s: float
    added_mb: float


def measure(imports: str, work: str, path: Path, repeats: int = 1) -> Measured:
    """The fastest of some runs, by wall time."""
    command = [sys.executable, "-P", "-c", _TIMED.format(imports=imports, work=work), str(path)]
    lines = [subprocess.check_output(command, text=True).split() for _ in range(repeats)]
    return min(Measured(*map(float, line)) for line in lines)


def write_text(path: Path, megabytes: int, delimiter: str, decimal: str) -> None:
    """A time column and four channels, with Windows line ends."""
    rows, start = 50_000, 0
    noise = np.random.default_rng(0).normal(size=(rows, 4))
    tails = ["".join(f"{delimiter}{value:.6f}" for value in row) + "\r\n" for row in noise]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(delimiter.join(["Time[s]", *(f"a{n}[g]" for n in range(4))]) + "\r\n")
        while file.tell() < megabytes * 10**6:
            text = "".join(f"{(start + n) / 50_000:.5f}{tail}" for n, tail in enumerate(tails))
            file.write(text.replace(".", decimal))
            start += rows


def write_tdms(path: Path, minutes: float) -> None:
    """Four channels at 51.2 kS/s, in segments of 0.2 s."""
    channels = [ChannelObject("g", str(n), np.zeros(10240, np.float32)) for n in range(4)]
    with TdmsWriter(str(path)) as writer:
        for _ in range(round(minutes * 300)):
            writer.write_segment(channels)


def text_against_pandas(path: Path, megabytes: int) -> bool:
    met = True
    for name, (delimiter, decimal) in DIALECTS.items():
        write_text(path, megabytes, delimiter, decimal)
        separator = r"\s+" if delimiter.isspace() else delimiter
        peer = "import pandas", f"pandas.read_csv(path, sep={separator!r}, decimal={decimal!r})"
        pairs = np.array([[measure(_OURS, _READ, path), measure(*peer, path)] for _ in range(PAIRS)])
        ours, theirs = np.median(pairs[:, :, 0], axis=0)
        ratio, whole, _ = np.median(pairs[:, 0] / pairs[:, 1], axis=0)
        print(
            f"{megabytes} MB, {name}: {ours:.2f} s, pandas {theirs:.2f} s, "
            f"ratio {ratio:.2f}; with the imports {whole:.2f}"
        )
        met &= bool(max(ratio, whole) <= RATIO_TO_PANDAS)
    return met


def text_is_linear(path: Path, megabytes: int) -> bool:
    seconds = []
    for size in (megabytes, 10 * megabytes):
        write_text(path, size, *DIALECTS["commas"])
        seconds.append(measure(_OURS, _READ, path, 5).seconds)
    print(
        f"{10 * megabytes} MB: {seconds[1]:.2f} s, {seconds[1] / seconds[0]:.1f} times that of {megabytes} MB"
    )
    return seconds[1] <= 10 * NONLINEARITY * seconds[0]


def tdms_is_flat(path: Path, minutes: float) -> bool:
    found = []
    for length in (minutes / 10, minutes):
        write_tdms(path, length)
        found.append(measure(_OURS, _SLICES, path, 2))
        print(
            f"TDMS, {length:g} min by the second: {found[-1].seconds:.2f} s, {found[-1].added_mb:.0f} MB more"
        )
    return found[1].seconds <= 10 * NONLINEARITY * found[0].seconds and found[1].added_mb < TDMS_GROWTH_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100, help="The long file has ten times as many.")
    parser.add_argument("--minutes", type=float, default=60, help="Of TDMS.")
    given = parser.parse_args(None if __name__ == "__main__" else [])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export")
        met = [
            text_against_pandas(path, given.megabytes),
            text_is_linear(path, given.megabytes),
            tdms_is_flat(path, given.minutes),
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
