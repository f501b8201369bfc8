"""The console, live on 4 channels at 51.2 kS/s: lost samples, processor time, and the time to stop.

`python -m benchmarks.console [--seconds 60] [--stops 100] [--keys 30]`, on Linux or macOS. The real
`rigbench tui` runs gear tests on a pseudo-terminal of 120 × 40. The emulators are in this process, and take
all times on one clock. One channel carries a tone, in which a lost or repeated sample shows as a kink.
"""

import argparse
import math
import random
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import tomli_w

from analysis.signals import Array
from bench.store.record import StoredRun
from bench.store.store import Store
from benchmarks.acquisition import RATE_HZ, kinks, tone
from benchmarks.pseudo_terminal import ENTER, F5, F12, QUIT, PseudoTerminal
from benchmarks.stop_latency import STOP_FRAME
from drivers.sim.delta_vfd import DeltaEmulator
from drivers.sim.faults import Faults
from drivers.sim.motor import Motor
from drivers.sim.ni.emulator import DaqEmulator
from drivers.sim.plants.gear import Flaw, GearPair, Housing
from drivers.sim.sources import constant

LIMIT_MS, KEY_MS, CORE_PERCENT = 50.0, 100.0, 25.0
LIMIT_M_S2, SURVEY_S = 300.0, 1.0


class Gearbox:
    """Two accelerometers and two pulse trains, with one sample beyond the limit when it is asked for."""

    def __init__(self) -> None:
        faults, rng = Faults(), np.random.default_rng(1)
        self.motor = Motor(faults, top_rpm=3000.0, ramp_s=0.3, stop_s=0.2)
        self.drive, self.daq = DeltaEmulator(self.motor, faults), DaqEmulator(faults, rng, RATE_HZ)
        self._pair = GearPair(self.motor, constant(10.0), Flaw(), faults, rng)
        self.spike_s = self.sent_s = math.inf
        self.stops_s: list[float] = []
        self.daq.accelerometer("vibration_in", self._vibration)
        self.daq.accelerometer("vibration_out", lambda times: tone(times) * self.motor.powered)
        self.daq.tachometer("tach", self._pair.pinion_pulse_v)
        self.daq.tachometer("index", self._pair.wheel_pulse_v)
        self.drive.taps.append(self._tap)

    def _vibration(self, times: Array) -> Array:
        values = self._pair.acceleration_m_s2(times, housing=Housing(4100.0, 0.08, 1.0), rate_hz=RATE_HZ)
        if times[-1] >= self.spike_s:
            values[np.searchsorted(times, self.spike_s)] = 1.2 * LIMIT_M_S2
            self.spike_s, self.sent_s = math.inf, time.perf_counter()
        return values

    def _tap(self, direction: str, data: bytes, when: float) -> None:
        if direction == "in" and STOP_FRAME in data:
            self.stops_s.append(when)

    def stopped_after_ms(self, moment_s: float) -> float:
        return 1000 * (next(when for when in self.stops_s if when > moment_s) - moment_s)

    def write(self, folder: Path, seconds: float) -> list[object]:
        """The rig and the recipe. Returns the console's arguments."""
        limits = dict.fromkeys(("vibration_in", "vibration_out"), f"{LIMIT_M_S2:g} m/s^2")
        devices = {"daq": self.daq.table, "drive": self.drive.table}
        recipe = {"protocol": "gear", "teeth": "40:45", "index": {"index": 2}, "unbroken_count": True}
        recipe |= {"settle_s": 0.2, "survey_s": SURVEY_S}
        recipe |= {
            "endurance": {"speed_rpm": 1800, "duration_hours": seconds / 3600, "survey_every_s": SURVEY_S}
        }
        tables = {"rig": {"simulated": True, "devices": devices, "limits": limits}, "recipe": recipe}
        for name, table in tables.items():
            (folder / f"{name}.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
        return ["--rig", folder / "rig.toml", "--recipe", folder / "recipe.toml", "--store", folder / "runs"]


def start(terminal: PseudoTerminal, store: Store) -> None:
    """A new specimen, until its plots are on the screen."""
    terminal.insist(f"sample-{store.count()}".encode() + ENTER, "Yes, go")
    terminal.press(F5)
    if terminal.expect("Order spectrum", "Next specimen") != "Order spectrum":
        raise SystemExit(f"The run ended early: {store.find('last').meta['reason']}")


def whole_run(terminal: PseudoTerminal, store: Store, seconds: float) -> bool:
    start(terminal, store)
    console = psutil.Process(terminal.process.pid)
    processes = [console, *console.children()]
    for process in processes:
        process.cpu_percent()
    time.sleep(max(seconds - 3 * SURVEY_S, 1))
    screen, *engine = (process.cpu_percent() for process in processes)
    terminal.expect("Next specimen", timeout_s=20 * seconds + 120)
    run = StoredRun(store.find("last"))
    surveys = [each.signals for each in run.recordings.values() if "vibration_out" in each.signals]
    lost = sum(kinks(signals["vibration_out"]) for signals in surveys)
    lost += sum(len({len(signal) for signal in signals.values()}) - 1 for signals in surveys)
    longest = max((s for each in run.recordings.values() for s in each.signals.values()), key=len)
    lost += int(np.isnan(longest.values).sum())
    status = store.find("last").meta["status"]
    print(
        f"{status}: {len(surveys)} surveys and {len(longest) / RATE_HZ:.1f} s unbroken, {lost} kinks or gaps"
    )
    print(f"console: {screen:.1f} % of a core (target {CORE_PERCENT:g}); its engine {sum(engine):.1f} %")
    return status == "completed" and not lost and len(longest) >= seconds * RATE_HZ and screen < CORE_PERCENT


def one_stop(terminal: PseudoTerminal, gearbox: Gearbox, store: Store, after_s: float, by_key: bool) -> float:
    """Milliseconds from the key, or from the making of the block with the sample, to the stop frame."""
    start(terminal, store)
    time.sleep(after_s)
    if by_key:
        gearbox.sent_s = terminal.press(F12)
    else:
        gearbox.spike_s = time.perf_counter()
    terminal.expect("Next specimen")
    if ("STOP" if by_key else "beyond its limit") not in (reason := store.find("last").meta["reason"]):
        raise SystemExit(f"The run ended for another reason: {reason}")
    return gearbox.stopped_after_ms(gearbox.sent_s)


def judge(name: str, latencies: list[float], percentile: float, target_ms: float) -> bool:
    median, high = np.percentile(latencies, [50, percentile], method="higher")
    which = "longest" if percentile == 100 else f"{percentile:g}th percentile"
    print(f"{name}, {len(latencies)}×: median {median:.1f} ms, {which} {high:.1f} ms (target {target_ms:g})")
    return bool(high <= target_ms)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the whole run")
    parser.add_argument("--stops", type=int, default=100, help="at a limit")
    parser.add_argument("--keys", type=int, default=30, help="stops by the STOP key")
    options, rng, gearbox = parser.parse_args(), random.Random(1), Gearbox()
    if sys.platform == "win32":
        raise SystemExit("This benchmark needs a POSIX pseudo-terminal.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        for emulator in (gearbox.drive, gearbox.daq):
            stack.enter_context(closing(emulator)).start()
        terminal = PseudoTerminal(gearbox.write(folder, options.seconds), (120, 40))
        stack.callback(terminal.close)
        terminal.expect("The recipe fits the rig")
        store = Store(folder / "runs")
        met = [whole_run(terminal, store, options.seconds)]
        for name, count, by_key, percentile, target_ms in (
            ("limit to stop frame", options.stops, False, 99, LIMIT_MS),
            ("STOP key to stop frame", options.keys, True, 100, KEY_MS),
        ):
            times = [
                one_stop(terminal, gearbox, store, rng.uniform(0, SURVEY_S), by_key) for _ in range(count)
            ]
            met.append(not times or judge(name, times, percentile, target_ms))
        terminal.press(QUIT)
        terminal.process.wait(60)
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
