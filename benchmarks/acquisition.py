"""16 channels at 51.2 kS/s through nidaqmx and the engine, with limits on and every sample stored.

`python -m benchmarks.acquisition [--seconds 600]`. It needs 0.4 GB of disk a minute. The emulated chassis is
another process. Each channel carries a tone, so a lost or repeated sample shows as a kink in what is stored.
"""

import argparse
import math
import multiprocessing
import tempfile
import time
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomli_w

from analysis.signals import Array, Signal
from bench.store.record import StoredRun
from benchmarks.engine_run import record
from drivers.ni.sensor import NiDaq
from protocols.station import Station

CHANNELS, RATE_HZ = 16, 51_200.0
TONE_HZ, AMPLITUDE = 3000.0, 100.0
MAX_MB = 300
_SLICE = 1 << 20


def tone(times: Array) -> Array:
    return np.asarray(AMPLITUDE * np.sin(2 * math.pi * (TONE_HZ * times % 1).astype(np.float32)), np.float64)


def serve(pipe: Connection) -> None:
    from drivers.sim.faults import Faults
    from drivers.sim.ni.emulator import DaqEmulator

    daq = DaqEmulator(Faults(), np.random.default_rng(1), RATE_HZ)
    for number in range(CHANNELS):
        daq.accelerometer(f"vibration_{number}", tone)
    daq.start()
    pipe.send(daq.table)
    pipe.recv()
    daq.close()


def kinks(signal: Signal) -> int:
    """A tone obeys x[n-1] + x[n+1] = 2 cos(w) x[n]. A slip of one sample breaks that by a third of it."""
    twice_cos, count = 2 * math.cos(2 * math.pi * TONE_HZ / RATE_HZ), 0
    for start in range(0, len(signal) - 2, _SLICE):
        x = signal.samples[start : start + _SLICE + 2]
        smooth = np.abs(x[:-2] + x[2:] - twice_cos * x[1:-1]) < 0.01 * AMPLITUDE
        count += int(np.count_nonzero(~smooth))
    return count


def driver_alone_ns(table: dict[str, Any]) -> float:
    """CPU per sample for reading and dropping the same stream."""
    daq = NiDaq(NiDaq.Settings(**{key: value for key, value in table.items() if key != "driver"}))
    daq.open()
    daq.start()
    began, samples = time.process_time(), 0
    while samples < 5 * CHANNELS * RATE_HZ:
        samples += sum(map(len, daq.read().samples.values()))
    spent = time.process_time() - began
    daq.close()
    return 1e9 * spent / samples


def acquire(station: Station, seconds: float, memory_mb: list[float], cpu_s: list[float]) -> None:
    process, began = psutil.Process(), time.process_time()
    with station.recording():
        for _ in range(math.ceil(seconds)):
            station.wait(1)
            memory_mb.append(process.memory_info().rss / 1e6)
    cpu_s.append(time.process_time() - began)


def measure(table: dict[str, Any], seconds: float, folder: Path) -> bool:
    limits = {
        name: {"min": "-400 m/s^2", "max": "400 m/s^2", "rms": "200 m/s^2"} for name in table["channels"]
    }
    rig = {"simulated": True, "devices": {"daq": table}, "limits": limits}
    (folder / "rig.toml").write_text(tomli_w.dumps(rig), encoding="utf-8")
    memory_mb: list[float] = []
    cpu_s: list[float] = []
    run = record(
        folder / "rig.toml", folder, partial(acquire, seconds=seconds, memory_mb=memory_mb, cpu_s=cpu_s)
    )
    if run.meta["status"] != "completed":
        print(f"The run stopped after {len(memory_mb)} s: {run.meta['reason']}")
        return False
    signals = StoredRun(run).recordings["signals"].signals.values()
    shortest, broken = min(map(len, signals)), sum(map(kinks, signals))
    engine_ns, driver_ns = 1e9 * cpu_s[0] / sum(map(len, signals)), driver_alone_ns(table)
    settled = memory_mb[len(memory_mb) // 2]
    print(
        f"{len(signals)} channels of {shortest} samples ({shortest / RATE_HZ:.1f} s), {broken} kinks or gaps"
    )
    print(f"memory: {settled:.0f} MB halfway, {memory_mb[-1]:.0f} at the end, {max(memory_mb):.0f} at most")
    print(f"CPU: {100 * cpu_s[0] / seconds:.0f} % of a core; {engine_ns:.0f} ns a sample, ", end="")
    print(f"{engine_ns / driver_ns:.2f} times the driver alone ({driver_ns:.0f} ns)")
    return not broken and shortest >= (seconds - 0.25) * RATE_HZ and max(memory_mb) < MAX_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--folder", type=Path, help="where to record; by default the temporary folder")
    options, context = parser.parse_args(), multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    chassis = context.Process(target=serve, args=(far_end,), daemon=True)
    chassis.start()
    with tempfile.TemporaryDirectory(dir=options.folder, ignore_cleanup_errors=True) as folder:
        well = measure(pipe.recv(), options.seconds, Path(folder))
    pipe.send(None)
    chassis.join()
    return 0 if well else 1


if __name__ == "__main__":
    raise SystemExit(main())
