"""From what the user asked for to a finished calibration or machine compliance."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tomli_w

from analysis import units
from analysis.calibration import fit_channel, fit_wind_up, rising
from analysis.errors import InputError
from bench.config.calibration import Calibration, Point
from bench.config.rig import Rig, Stand
from bench.text import slug

WIND_UP = "wind-up"
"""What the command and the rig file call the machine compliance."""
_DEFAULT_SHARES = (0.2, 0.4, 0.6, 0.8)
_MAX_SHARE_OF_LIMIT = 0.95
Pairs = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Reference:
    name: str
    uncertainty_percent: float
    valid_days: int
    operator: str = ""


def stand_with(rig: Rig, channel: str, name: str | None) -> Stand:
    stands = [rig.stand(name)] if name else list(rig.stands.values())
    found = [stand for stand in stands if channel in stand.channels]
    if not found:
        known = ", ".join(dict.fromkeys(channel for stand in stands for channel in stand.channels))
        raise InputError(f"{rig.name} has no channel {channel!r}. It has: {known}.")
    if len(found) > 1:
        raise InputError(f"{' and '.join(s.name for s in found)} each have {channel!r}. Choose with --stand.")
    if (kind := found[0].channels[channel].kind) in ("switch", "pulses"):
        raise InputError(f"{channel} is a channel of {kind}, which has no scale to calibrate.")
    return found[0]


def plan_loads(stand: Stand, channel: str, given: Sequence[str], from_zero: bool) -> list[float]:
    """The loads up to the highest and down again. By default, fifths of the channel's limit."""
    unit, bounds = stand.units[channel], stand.limits.get(channel)
    limit = bounds.magnitude if bounds else np.inf
    if not given and not np.isfinite(limit):
        raise InputError(f"{channel} has no limit from which to choose loads. Give each with --load.")
    loads = [units.parse(text, unit) for text in given] or [share * limit for share in _DEFAULT_SHARES]
    up = sorted({*loads, 0.0} if from_zero else set(loads) - {0.0}, key=abs)
    if len(up) < 3:
        raise InputError("Give more loads with --load: a line and its scatter need three points or more.")
    if min(up) < 0 < max(up):
        raise InputError("Give loads of one sign, and calibrate in the direction in which you test.")
    if abs(up[-1]) > _MAX_SHARE_OF_LIMIT * limit:
        raise InputError(
            f"A load of {up[-1]:g} {units.pretty(unit)} is too near the limit of {channel}, {limit:g}. "
            f"Stay within {_MAX_SHARE_OF_LIMIT * limit:g}."
        )
    return up + up[-2::-1]


def read_pairs(path: Path, unit: str) -> Pairs:
    """From a table's columns `Load` and `Reading`, in the order taken. Without units they are in `unit`."""
    from bench.files import read

    named = {signal.name.casefold(): signal for signal in read(path).channels}
    if not {"load", "reading"} <= set(named) or len(named["load"]) != len(named["reading"]):
        raise InputError(f"{path} needs two columns of numbers of equal length, headed Load and Reading.")
    loads, readings = (
        units.convert(s.values, s.unit or unit, unit) for s in (named["load"], named["reading"])
    )
    return list(zip(loads, readings, strict=True))


def calibration_of(
    pairs: Pairs, rig: Rig, stand: Stand, channel: str, reference: Reference, corrected: bool
) -> tuple[Calibration, list[str]]:
    """`corrected` readings went through the rig's present calibration, which the new one replaces."""
    loads, readings = np.array(pairs, dtype=np.float64).reshape(-1, 2).T
    before, about = stand.calibrations.get(channel, Calibration()), stand.channels[channel]
    if corrected:
        readings = (readings - before.offset) / before.gain
    fit = fit_channel(loads, readings, reference.uncertainty_percent, zero=about.kind != "vibration")
    steps = zip(_directions(loads), loads, readings, fit.residuals, strict=True)
    today = datetime.date.today()
    calibration = Calibration(
        channel=channel,
        unit=about.unit,
        gain=_short(fit.gain),
        offset=_short(fit.offset),
        accuracy_percent=_short(fit.accuracy_percent, 3),
        accuracy_offset=_short(fit.accuracy_offset, 3),
        date=today,
        due=today + datetime.timedelta(days=reference.valid_days),
        reference=reference.name,
        reference_uncertainty_percent=reference.uncertainty_percent,
        operator=reference.operator,
        hysteresis=fit.hysteresis and _short(fit.hysteresis, 3),
        points=tuple(
            Point(direction=way, load=_short(load), reading=_short(reading), residual=_short(residual, 3))
            for way, load, reading, residual in steps
        ),
        simulated=rig.simulated,
    )
    return calibration, _remarks(before, calibration)


def _remarks(before: Calibration, now: Calibration) -> list[str]:
    notes = (
        [] if now.hysteresis is not None else ["No load was read on the way down, so there is no hysteresis."]
    )
    error = 100 * (before.gain / now.gain - 1)
    if before.gain * now.gain < 0:
        notes.append(
            "The sign is the opposite of the rig's present one. Check the wiring before you use this."
        )
    elif abs(error) > before.accuracy().percent:
        notes.append(
            f"As found, {now.channel} read {abs(error):.2f} % {'high' if error > 0 else 'low'}, outside its "
            f"accuracy of {before.accuracy().percent:g} %. Review the results since the last calibration."
        )
    return notes


def wind_up_of(pairs: Pairs, rig: Rig, bar_deg_per_nm: float, operator: str) -> dict[str, Any]:
    torque, angle = np.array(pairs, dtype=np.float64).T
    budget, residuals = fit_wind_up(torque, angle, bar_deg_per_nm)
    steps = zip(_directions(torque), torque, angle, residuals, strict=True)
    return {
        "format": 1,
        "wind_up_deg_per_nm": _short(budget.value, 4),
        "wind_up_uncertainty_deg_per_nm": _short(budget.expanded / 2, 2),
        "bar_deg_per_nm": bar_deg_per_nm,
        "date": datetime.date.today(),
        "operator": operator,
        "simulated": rig.simulated,
        "points": [
            {
                "direction": way,
                "torque_nm": _short(nm),
                "angle_deg": _short(deg),
                "residual_deg": _short(off, 2),
            }
            for way, nm, deg, off in steps
        ],
    }


def save(content: dict[str, Any], folder: Path, name: str) -> Path:
    """Under a name that is new, since earlier runs may refer to an earlier file."""
    folder.mkdir(parents=True, exist_ok=True)
    text, stem, count = tomli_w.dumps(content), f"{slug(name)}-{content['date']}", 1
    while True:
        path = folder / (f"{stem}.toml" if count == 1 else f"{stem}-{count}.toml")
        try:
            with path.open("x", encoding="utf-8", errors="replace") as file:
                file.write(text)
        except FileExistsError:
            count += 1
        else:
            return path


def _directions(loads: Any) -> list[Literal["up", "down"]]:
    return ["up" if up else "down" for up in rising(loads)]


def _short(value: float, digits: int = 7) -> float:
    return float(f"{value:.{digits}g}")
