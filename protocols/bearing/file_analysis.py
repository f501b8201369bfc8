"""Vibration levels, class and defect of a bearing."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from analysis import units
from analysis.bearing.assessment import Specification, assess, conclude
from analysis.bearing.flaws import find_flaws
from analysis.bearing.geometry import Orders
from analysis.bearing.reading import Scaled, read
from analysis.errors import InputError
from analysis.outcome import Outcome
from analysis.signals import Signal
from protocols.bearing.evaluate import evaluate
from protocols.bearing.recipe import BearingInspection
from protocols.bearing.tables import BUILT_IN_CLASSES, Tables, class_limits
from protocols.file_analysis import GUARD_BAND, VIBRATION_UNIT, File, FileAnalysis, Number, Table, Text
from protocols.record import Record

_MIN_RPM, _MAX_RPM = 1.0, 1e6


def analyse(
    table: Table,
    *,
    channel: str | None,
    rpm: float | None,
    unit: str | None,
    sensitivity: str | None,
    **bearing: Any,
) -> Outcome:
    """Grade a bearing's vibration and name its defect.

    Give --rpm, and --bearing or --orders. A signal with no unit gets a diagnosis, but no levels.
    """
    rpm = rpm or _stated_rpm(table)
    specification = _specification(rpm, **bearing)
    signal = table.pick(channel, option="--channel")
    signal = replace(signal, rate_hz=table.rate_hz(signal), unit=unit or signal.unit)
    reading = read(_from_volts(signal, sensitivity) if sensitivity else signal, rpm, specification.orders)
    outcome, findings = assess([reading], specification)
    if reading.quantity is None:
        outcome.warnings.append("For levels, give --unit (such as g or mm/s), or --sensitivity for volts.")
    flaws = list(find_flaws(reading))
    outcome.warnings += flaws
    findings = [("inconclusive", text) for text in flaws] or findings
    if specification.limits_um_s:
        conclude(outcome, findings)
    return outcome


def on_run(record: Record, recipe: BearingInspection, **options: Any) -> Outcome:
    """A stored run against another bearing, class or tables. It knows its own speed, channel and unit."""
    for name in ("channel", "rpm", "unit", "sensitivity", "orders", "bore"):
        if name in options:
            raise InputError(
                f"A stored run knows what --{name} would say. Leave it out, or name its signals.tdms."
            )
    values, tables = recipe.model_dump(mode="json"), options.pop("tables", Tables()).model_dump(mode="json")
    values |= {name: values[name] | tables[name] for name in ("catalogue", "class_tables")} | options
    if "required_class" in options:
        values["band_limits_um_s"] = None
    try:
        recipe = BearingInspection.model_validate(values)
    except ValidationError as error:
        raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    return evaluate(record, recipe)


def _stated_rpm(table: Table) -> float:
    """The file's own speed, if it has exactly one property such as `rpm` or `X118RPM`."""
    stated = [value for name, value in table.properties.items() if name.lower().endswith("rpm")]
    with suppress(InputError):
        if len(stated) == 1 and _MIN_RPM <= (rpm := units.parse(str(stated[0]), "rpm")) <= _MAX_RPM:
            return rpm
    raise InputError("Give the speed of the inner ring with --rpm.")


def _specification(
    rpm: float,
    *,
    bearing: str | None,
    orders: str | None,
    bore: float | None,
    tables: Tables | None,
    class_table: str | None,
    required_class: str | None,
    guard_band: float,
) -> Specification:
    known = tables or Tables()
    entry = known.find_bearing(bearing) if bearing else None
    if orders:
        rates = _orders(orders)
    elif entry:
        rates = entry.orders
    else:
        raise InputError("Name the bearing with --bearing 6205, or give --orders OUTER,INNER,BALL,CAGE.")
    bore_mm = bore or (entry.bore_mm if entry else math.nan)
    classes = known.find_classes(class_table or BUILT_IN_CLASSES, bore_mm)
    if required_class and math.isnan(bore_mm):
        raise InputError("Classes go by the bore. Give --bore or --bearing.")
    if guard_band and not required_class:
        raise InputError("A guard band lies around a class's limits. Give the class with --require.")
    return Specification(
        rates,
        designation=bearing,
        typical_geometry=bool(entry and entry.typical and not orders),
        classes=classes,
        limits_um_s=class_limits(classes, required_class, rpm) if required_class else None,
        limits_name=f"the {required_class} limit",
        guard_band=guard_band,
    )


def _orders(text: str) -> Orders:
    """With semicolons or spaces between them, the numbers may have decimal commas."""
    parts = re.split(r"\s*;\s*|,?\s+", text.strip())
    try:
        orders = [float(part.replace(",", ".")) for part in (parts if len(parts) == 4 else text.split(","))]
    except ValueError:
        orders = []
    if len(orders) != 4:
        raise InputError(f"--orders takes four numbers, such as 3.585,5.415,4.713,0.398, not {text!r}.")
    return Orders(*orders)


def _from_volts(signal: Signal, sensitivity: str) -> Signal:
    if not units.compatible(signal.unit or "V", "V"):
        raise InputError(f"--sensitivity is for a signal in volts, and this one is in {signal.unit}.")
    given = re.sub(r"^[-+\d\s.,]*", "", sensitivity)
    for physical in ("m/s^2", "m/s"):
        per = f"V/({physical})"
        if units.compatible(given, per) and (volts := units.parse(sensitivity, per)) > 0:
            factor = units.convert(1.0, signal.unit or "V", "V") / volts
            return replace(signal, samples=Scaled(signal, factor), unit=physical)
    raise InputError(f'Write --sensitivity like "100 mV/g" or "20 mV/(mm/s)", not {sensitivity!r}.')


_OPTIONS = (
    Number(
        "--rpm",
        "The inner ring's speed, to within 4 %, if the file has none.",
        unit="rpm",
        min=_MIN_RPM,
        max=_MAX_RPM,
    ),
    Text("--bearing", "A designation from the catalogue, such as 6205.", metavar="NAME"),
    Text("--orders", "Defect orders: BPFO, BPFI, twice the BSF, and FTF.", metavar="OUTER,INNER,BALL,CAGE"),
    Text("--channel", "The vibration: a name, or a column's number from 1.", metavar="CH"),
    VIBRATION_UNIT,
    Text("--sensitivity", 'For a signal in volts, such as "100 mV/g".', metavar="S"),
    Number("--bore", "For a class, where --orders stands in for --bearing.", unit="mm"),
    Text("--require", "Give a verdict against this class.", metavar="CLASS", argument="required_class"),
    GUARD_BAND,
    Text("--class-table", "Another table of classes than the built-in one.", metavar="NAME"),
    File("--tables", "Your own catalogue and class tables.", holds=Tables),
)
FILE_ANALYSIS = FileAnalysis(analyse, _OPTIONS, on_run)
