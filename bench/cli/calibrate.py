"""`rigbench calibrate`: a channel against reference loads, or the machine's own wind-up."""

import datetime
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from analysis import units
from analysis.errors import InputError
from bench.calibration import measure
from bench.calibration.measure import WIND_UP, Pairs, Reference
from bench.calibration.steps import Walk
from bench.cli.common import Exit, inform, json_option, print_json, print_table, say, warn
from bench.config.rig import Rig, Stand
from bench.engine.control import operate
from bench.engine.operator import Unattended
from bench.reports.calibration import calibration_page, facts
from bench.reports.document import write
from bench.simulator import SIM, open_rig
from bench.terminal import Terminal
from drivers.roles import DeviceError
from protocols.station import Station

REFERENCE_CHANNEL = "reference"


@dataclass(frozen=True)
class Request:
    what: str
    stand: str | None
    load: tuple[str, ...]
    reference: str | None
    reference_uncertainty: str | None
    valid_days: int
    operator: str
    drive: bool
    against: str | None
    readings: Path | None
    bar_stiffness: str | None
    speed: str
    average: float
    yes: bool


@click.command("calibrate")
@click.argument("what", metavar="CHANNEL|wind-up", default="torque")
@click.option("--rig", required=True, metavar="RIG", help="A rig file, or sim.")
@click.option("--stand", metavar="NAME", help="Which of the rig's stands, if several have the channel.")
@click.option("--load", multiple=True, help='Each reference load, as "10 kgf*m". Else fifths of the limit.')
@click.option("--reference", metavar="TEXT", help="The weights or transducer, with their certificate.")
@click.option("--reference-uncertainty", metavar="PERCENT", help="From that certificate, for k = 2.")
@click.option("--valid-days", type=click.IntRange(0, 3660), default=365, show_default=True)
@click.option("--operator", default="", metavar="O", help="Who calibrates.")
@click.option("--drive", is_flag=True, help="The drive loads a reference transducer, which you read.")
@click.option("--against", metavar="CH", help="As --drive, with the reference on this channel of the rig.")
@click.option("--readings", type=click.Path(path_type=Path), help="Fit a table with Load and Reading.")
@click.option("--bar-stiffness", metavar="K", help='wind-up: that of the stiff bar, as "7000 N*m/deg".')
@click.option("--speed", default="0.1 rpm", show_default=True, help="Of the drive.")
@click.option("--average", type=click.FloatRange(0.05, 10), default=1.0, help="Seconds for each reading.")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Else calibrations/ by the rig."
)
@click.option("--yes", is_flag=True, help="Give your word for the drive to move.")
@json_option
def command(rig: str, out: Path | None, as_json: bool, **options: Any) -> int:
    """Walk through reference loads up and down, fit a line, and store it in a new file.

    You apply the loads, unless the drive does: with --drive, or if the rig has a channel named
    reference. `wind-up` twists a stiff bar to measure how much the machine itself gives.
    """
    request = Request(**options)
    is_wind_up = request.what == WIND_UP
    folder = out or Path(rig).parent / "calibrations"
    with open_rig(rig, *(_to_simulate(request) if rig == SIM else ())) as opened:
        stand = measure.stand_with(opened, "torque" if is_wind_up else request.what, request.stand)
        content, warnings = (_wind_up if is_wind_up else _channel)(opened, stand, request, folder)
    path = measure.save(content, folder, request.what)
    report, lines = path.with_suffix(".html"), _rig_lines(request.what, stand, content, path, Path(rig))
    write(calibration_page(f"Calibration of {request.what}: {opened.name}", content, warnings), report)
    if as_json:
        where = {"path": path.absolute(), "report": report.absolute(), "rig_lines": lines}
        print_json({**where, "simulated": opened.simulated, "results": content, "warnings": warnings})
        return Exit.DONE
    say(f"Calibration of {request.what}{' (SIMULATED)' * opened.simulated}")
    print_table((), [("", *row) for row in facts(content)])
    warn(warnings)
    place = "under this heading, keeping its other keys" if is_wind_up else "in place of the old entry"
    say(f"Stored: {path}\nReport: {report}\nTo use it, put this in the rig file {place}:\n")
    say("\n".join(lines))
    return Exit.DONE


def _to_simulate(request: Request) -> tuple[list[str], str | None]:
    """The stands to start, and what to fit in the torsion machine."""
    fitted = {WIND_UP: "rigid-bar", "torque": "reference-cell"}.get(request.what)
    if fitted and request.stand in (None, "torsion"):
        return ["torsion"], fitted
    return [request.stand] if request.stand else [], None


def _channel(rig: Rig, stand: Stand, request: Request, folder: Path) -> tuple[dict[str, Any], list[str]]:
    channel, against = request.what, request.against
    if request.readings and (request.load or request.drive or against):
        raise InputError("--readings holds the loads already. Leave out --load, --drive and --against.")
    chosen = request.readings or request.drive or against
    if not chosen and channel == "torque" and REFERENCE_CHANNEL in stand.channels:
        against = REFERENCE_CHANNEL
    reference = _reference(stand, request, against)
    if request.readings:
        pairs = measure.read_pairs(request.readings, stand.units[channel])
    else:
        loads = measure.plan_loads(stand, channel, request.load, stand.channels[channel].kind != "vibration")
        walk = _walk(request, loads)
        if request.drive or against:
            _check_drive(stand, walk, channel, against)
            steps = partial(walk.with_drive, channel=channel, against=against)
        elif request.yes:
            raise InputError(
                "--yes cannot apply the loads for you. Leave it out, or see --against and --readings."
            )
        else:
            steps = partial(walk.with_weights, channel=channel)
        pairs = _operate(rig, stand, walk, steps, request, folder)
    corrected = not (request.readings or stand.by_hand)
    calibration, warnings = measure.calibration_of(pairs, rig, stand, channel, reference, corrected)
    return calibration.model_dump(exclude_none=True), warnings


def _wind_up(rig: Rig, stand: Stand, request: Request, folder: Path) -> tuple[dict[str, Any], list[str]]:
    if request.readings or request.against:
        raise InputError(
            "--readings and --against are for a channel. The wind-up is measured on the machine."
        )
    given = request.bar_stiffness
    bar_deg_per_nm = 1 / _positive(given, "N*m/deg", "--bar-stiffness") if given else 0.0
    walk = _walk(request, measure.plan_loads(stand, "torque", request.load, from_zero=False))
    if not stand.by_hand:
        _check_drive(stand, walk, "torque", None)
    pairs = _operate(rig, stand, walk, walk.wind_up, request, folder)
    rigid = "The bar was taken as rigid, so its own twist counts as the machine's. See --bar-stiffness."
    return measure.wind_up_of(pairs, rig, bar_deg_per_nm, request.operator), [] if given else [rigid]


def _reference(stand: Stand, request: Request, against: str | None) -> Reference:
    """A reference that is a channel of the rig brings its own calibration."""
    known = stand.calibrations.get(against or "")
    if known and known.overdue(datetime.date.today()):
        raise InputError(
            f"The calibration of the reference channel {against!r} was due on {known.due}. Renew it first."
        )
    name = request.reference or (known.reference if known else "")
    percent = known.accuracy_percent if known else None
    if request.reference_uncertainty:
        percent = _positive(request.reference_uncertainty, "%", "--reference-uncertainty")
    if not name.strip() or not percent or percent >= 50:
        raise InputError(
            "A calibration is traceable only with its reference and that reference's uncertainty. Give them "
            'like --reference "Weights W-12, certificate 4711" --reference-uncertainty 0.1.'
        )
    return Reference(name, percent, request.valid_days, request.operator)


def _positive(text: str, unit: str, option: str) -> float:
    if (value := units.parse(text, unit)) <= 0:
        raise InputError(f"{option} must be greater than zero.")
    return value


def _walk(request: Request, loads: list[float]) -> Walk:
    return Walk(loads, request.average, _positive(request.speed, "rpm", "--speed"))


def _check_drive(stand: Stand, walk: Walk, channel: str, against: str | None) -> None:
    if channel != "torque" or not {"drive", "angle"} <= set(stand.units) or "torque" not in stand.limits:
        raise InputError("The drive can load only `torque`, on a stand with an angle and a torque limit.")
    if against and (against == channel or stand.units.get(against) != "N*m"):
        raise InputError(f"--against: {against!r} is not a second torque channel of this stand.")
    if min(walk.loads) < 0:
        raise InputError("The drive applies loads forwards only. Give them as positive.")
    if walk.speed_rpm > stand.limits["drive"].magnitude:
        raise InputError(f"--speed is beyond the drive's {stand.limits['drive'].magnitude:g} rpm.")


def _operate(
    rig: Rig, stand: Stand, walk: Walk, steps: Callable[[Station], None], request: Request, folder: Path
) -> Pairs:
    folder.mkdir(parents=True, exist_ok=True)  # A folder that cannot be made must show before the work.
    terminal = Terminal()
    stop = operate(rig, stand, steps, Unattended(yes=request.yes, otherwise=terminal), terminal.observe)
    if walk.pairs:
        pairs = "; ".join(f"{load:.6g}, {reading:.6g}" for load, reading in walk.pairs)
        inform(f"Measured ({'torque, angle' if request.what == WIND_UP else 'load, reading'}): {pairs}")
    if stop.status != "completed":
        raise DeviceError(f"The calibration was not finished, and nothing was stored. {stop.reason}")
    warn([stop.reason] if stop.reason else [])
    return walk.pairs


def _rig_lines(what: str, stand: Stand, content: dict[str, Any], path: Path, rig: Path) -> list[str]:
    prefix = f"stands.{stand.name}." if stand.name else ""
    if what == WIND_UP:
        values = {key: content[key + "_deg_per_nm"] for key in ("wind_up", "wind_up_uncertainty")}
        return [f"[{prefix}machine]", *(f'{key} = "{value:g} deg/(N*m)"' for key, value in values.items())]
    path, beside = path.absolute(), rig.absolute().parent
    name = (path.relative_to(beside) if path.is_relative_to(beside) else path).as_posix()
    return [f"[{prefix}calibrations.{what}]", f"file = {json.dumps(name, ensure_ascii=False)}"]
