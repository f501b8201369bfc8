"""A lab's own driver and protocol."""

import time
from pathlib import Path

import numpy as np

from analysis.errors import InputError
from analysis.outcome import Outcome
from analysis.signals import Signal
from analysis.uncertainty import Accuracy, decide, state
from drivers.roles import Block, Channel, DeviceError, Settings
from protocols import views
from protocols.file_analysis import GUARD_BAND, FileAnalysis, Number, Table, Text
from protocols.procedure import Needs, Procedure, Recipe
from protocols.record import Record
from protocols.station import Station


class ThermometerSettings(Settings):
    path: Path
    """A file that holds thousandths of a degree, as Linux's 1-Wire and hwmon drivers give."""
    rate_hz: float = 20.0


class FileThermometer:
    Settings = ThermometerSettings

    def __init__(self, settings: ThermometerSettings) -> None:
        self._settings = settings
        self.addresses = [str(settings.path)]
        self.channels = [Channel("temperature", "degC", settings.rate_hz, resolution=0.001, noisy=False)]

    def open(self) -> dict[str, str]:
        return {"model": "Thermometer in a file"}

    def start(self) -> None:
        self._due_s = time.perf_counter()

    def read(self) -> Block:
        self._due_s += 1 / self._settings.rate_hz
        time.sleep(max(self._due_s - time.perf_counter(), 0))
        try:
            degc = int(self._settings.path.read_text(encoding="ascii")) / 1000
        except (OSError, ValueError) as error:
            raise DeviceError(f"It cannot be read ({error})", "Check the sensor's cable.") from error
        return Block({"temperature": np.array([degc])}, time.perf_counter())

    def close(self) -> None:
        pass


class Drag(Recipe):
    speed_rpm: float = 0.1
    duration_s: float = 1.0
    max_drag_nm: float = 2.0
    """A seal that drags more than this fails."""


def run(station: Station, recipe: Drag) -> None:
    station.confirm("Seal fitted and guard closed?")
    station.tare("torque")
    with station.recording("torque", "temperature"):
        station.drive.turn(recipe.speed_rpm)
        station.wait(recipe.duration_s)


def evaluate(record: Record, recipe: Drag) -> Outcome:
    if "signals" not in record.recordings:
        raise InputError("Nothing was recorded.")
    signals = record.recordings["signals"].signals
    outcome = judge(signals["torque"], record.accuracy("torque"), recipe.max_drag_nm, recipe.guard_band)
    outcome.results["temperature_degc"] = float(signals["temperature"].values.max())
    return outcome


def analyze(table: Table, *, torque: str | None, max_drag: float, guard_band: float) -> Outcome:
    """The mean drag of a seal."""
    return judge(table.pick(torque, "--torque", unit="N*m"), Accuracy(), max_drag, guard_band)


def judge(torque: Signal, accuracy: Accuracy, max_drag_nm: float, guard_band: float) -> Outcome:
    drag = accuracy.reading("torque", abs(float(np.nanmean(torque.values))))
    outcome = Outcome({"max_drag_nm": max_drag_nm}, detail=torque)
    state(outcome, "drag_nm", drag)
    outcome.verdict = decide(drag, upper=max_drag_nm, guard_band=guard_band)
    outcome.reason = f"The seal drags {drag.value:.2f} N·m; {max_drag_nm:g} N·m are allowed."
    return outcome


def curve(outcome: Outcome) -> views.Chart:
    torque: Signal = outcome.detail
    x, title = (torque.times_s, "Time, s") if torque.rate_hz else (np.arange(len(torque)), "Data point")
    limit = views.Lines(y=[outcome.results["max_drag_nm"]], label="Allowed")
    return views.Chart(title, "Drag, N·m", [views.Series(x, torque.values), limit])


DRAG = Procedure(
    name="drag",
    stand="torsion",
    recipe=Drag,
    needs=lambda recipe: Needs({"torque": "N*m", "temperature": "degC"}, recipe.speed_rpm),
    run=run,
    evaluate=evaluate,
    headline=("drag_nm",),
    allowed={"drag_nm": "max_drag_nm"},
    report=lambda outcome: [views.Section("Drag", [views.Plot([curve(outcome)], "As recorded.")])],
    curve=curve,
    live=lambda live, recipe: [live.chart("torque", limit=recipe.max_drag_nm), live.chart("temperature")],
    file_analysis=FileAnalysis(
        analyze,
        [
            Text("--torque", "The torque's name or column number."),
            Number("--max-drag", "A seal that drags more fails.", unit="N*m", default=2.0),
            GUARD_BAND,
        ],
    ),
)
