"""What stands against a bearing in a run that was cut short. A failure must not vanish with the stop."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.bearing.assessment import assess
from analysis.bearing.levels import MIN_TURNS, Levels
from analysis.bearing.reading import Measurement, read
from analysis.signals import Array, Signal
from protocols import stops
from protocols.bearing import validity
from protocols.bearing.recipe import TACH, VIBRATION, BearingInspection
from protocols.record import Record

_CLEAR_OF_STOP_S = 0.1
_LONGEST_S = 1.0
_AT_REST_S = 0.03
_DIES_AWAY = 0.3
"""Of its level, once the spindle has all but stopped. A faulty sensor or a shaken stand goes on."""
_SUSTAINED = 0.5
"""The median turn's RMS over that of all turns, which a knock pulls down."""
_EXPLAINS = 0.25
"""Of the limit, to be reached by the turns before the trip: it is near, or the spindle still speeds up."""
_STEADY = 0.03
_MIN_RUN_S = 0.6
"""A sudden fault of the sensor trips the limit in less than half of this."""


def failures(record: Record, recipe: BearingInspection, background: Levels | None) -> list[str]:
    """`background` is the loudest that was measured at rest. Without a quiet one, nothing stands."""
    if background is None or validity.background_fault(background, recipe):
        return []
    specification = recipe.specification()
    for reading, where in (*_whole_positions(record, recipe), *_before_trip(record, recipe)):
        findings = assess([reading], specification, record.accuracy(VIBRATION), background)[1]
        if failed := [text for verdict, text in findings if verdict == "fail"]:
            return [f"{where}:", *failed]
    return []


def _whole_positions(record: Record, recipe: BearingInspection) -> Iterator[tuple[Measurement, str]]:
    """Those that were steady, valid, and over before the stop."""
    for each in record.recordings.values():
        if not ("face" in each.properties and each.properties.get("steady", 1) and TACH in each.signals):
            continue
        signal, rpm = each.signals[VIBRATION], validity.speeds_rpm(each.signals[TACH])
        if stops.end_s(signal) > stops.stopped_s(record) or validity.speed_fault(rpm, recipe.speed_rpm):
            continue
        reading = read(signal, recipe.speed_rpm, recipe.specification().orders, tachometer_rpm=rpm.mean())
        if not validity.record_fault(signal, reading):
            yield reading, f"At {each.name}"


def _before_trip(record: Record, recipe: BearingInspection) -> Iterator[tuple[Measurement, str]]:
    """The turns before the vibration limit tripped, if that vibration came or went with the spindle's."""
    breach = stops.breach(record, [VIBRATION])
    vibration, tach = stops.around_stop(record, VIBRATION), stops.around_stop(record, TACH)
    starts = [note["t_s"] for note in record.notes("confirm") + record.notes("drive")]
    if breach is None or vibration is None or tach is None or not starts:
        return
    at_s, turn_s = stops.stopped_s(record), 60 / recipe.speed_rpm
    # A bearing that trips the limit as the spindle starts leaves its turns on both sides of the stop.
    to_s = max(at_s, max(starts) + MIN_TURNS * turn_s + _CLEAR_OF_STOP_S)
    from_s = max(max(starts), to_s - _LONGEST_S)
    running = stops.between(vibration, from_s, to_s)
    rpm = validity.speeds_rpm(stops.between(tach, from_s, to_s))
    if not len(rpm) or rpm.max() > recipe.speed_rpm * (1 + _STEADY):
        return
    usual = _sustained_level(running, turn_s, abs(breach["bound"]), breach["rms"])
    if not usual or not (_dies_away(vibration, usual) or _came_with_start(record, vibration, turn_s, usual)):
        return
    steady = np.ptp(rpm) <= _STEADY * rpm.mean()
    reading = read(running, recipe.speed_rpm, recipe.specification().orders, tachometer_rpm=rpm.mean())
    if not steady:  # Levels are only lower at a lower speed, but a defect's lines are smeared.
        reading = replace(reading, diagnosis=replace(reading.diagnosis, defect="none"), shape=None)
    yield reading, "As the vibration limit tripped"


def _turns(signal: Signal, turn_s: float) -> Array:
    """A row for each nominal turn, about the mean."""
    values, size = signal.values, round(turn_s * (signal.rate_hz or 0.0))
    return np.asarray(values[len(values) % size :] - values.mean()).reshape(-1, size)


def _sustained_level(running: Signal, turn_s: float, bound: float, rms: bool) -> float | None:
    """The median turn's RMS; None if that does not account for the trip."""
    if len(running) < MIN_TURNS * round(turn_s * (running.rate_hz or 0.0)):
        return None
    turns = _turns(running, turn_s)
    usual = float(np.median(turns.std(axis=1)))
    reached = usual if rms else float(np.median(np.abs(turns).max(axis=1)))
    return usual if usual >= _SUSTAINED * running.values.std() and reached >= _EXPLAINS * bound else None


def _is_quiet(vibration: Signal, until_s: float, usual: float) -> bool:
    values = stops.between(vibration, until_s - _AT_REST_S, until_s).values
    return bool(len(values) and values.std() <= _DIES_AWAY * usual)


def _dies_away(vibration: Signal, usual: float) -> bool:
    return _is_quiet(vibration, stops.end_s(vibration), usual)


def _came_with_start(record: Record, vibration: Signal, turn_s: float, usual: float) -> bool:
    """For a record that ends before the spindle rests: quiet at the start, and loud on most turns since."""
    at_s = stops.stopped_s(record)
    fitted_s = max((note["t_s"] for note in record.notes("confirm")), default=0.0)
    start_s = next((note["t_s"] for note in record.notes("drive") if note["t_s"] >= fitted_s), at_s)
    if at_s - start_s < _MIN_RUN_S or not _is_quiet(vibration, start_s, usual):
        return False
    turns = _turns(stops.between(vibration, start_s, at_s), turn_s)
    return bool(np.median(turns.std(axis=1)) >= _SUSTAINED * usual)
