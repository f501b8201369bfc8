"""The view of a torsion test: the annotated curve, the results and, for a bar, stress against strain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from analysis.outcome import Outcome
from analysis.signals import Array
from analysis.torsion import Detail
from analysis.torsion.material import StressStrain
from bench.reports import plots
from bench.reports.document import Block, Plot, Section, Table, Text
from bench.reports.results import all_results, label, quantity
from protocols.review import Mark
from protocols.torsion.marks import event_table, marked_curve

_MOST_GAPS, _MOST_NUMBERED = 20, 20
_MARKERS = {"fracture": "v", "yield": "D", "slip": "<", "unloading": "1", "pause": "|", "spike": "x"}
_IN_TABLES = ("events", "other_readings")
_METHOD = (
    "Every loss of load is an event, and is classified from its speed, its depth, the angle and what follows "
    "it: fracture, yield, slip, unloading, pause or spike. The automatic analysis takes as the failure the "
    "first fracture or yield that loses {drop:g} % of the load and that the rest of the record does not show "
    "to be harmless. The failure torque is the highest torque that led up to it. Angle and energy at failure "
    "are those at separation or, if none is recorded, at that peak. Where another reading is plausible, both "
    "are given, and the verdict is inconclusive if they differ on it. Angles count from the start of the "
    "record; twist, stiffness and energy are the specimen's own, without backlash and machine compliance."
)


def sections(outcome: Outcome) -> list[Section]:
    detail: Detail = outcome.detail
    results = outcome.results
    main_first = sorted(results, key=lambda key: key not in results["uncertainty"])
    known = {key: results[key] for key in main_first if results[key] is not None and key not in _IN_TABLES}
    method = Text(_METHOD.format(drop=100 * detail.setup.drop_fraction))
    found = [
        Section("Torque curve", [_curve(outcome), *_events(outcome)]),
        *_readings(outcome),
        Section("Results", [*all_results(known), method]),
    ]
    if detail.material:
        found.append(Section("Stress and strain", [_stress_strain(outcome, detail.material)]))
    if detail.curve.angle is not None and detail.setup.angle_trusted and detail.time_s is not None:
        found.append(Section("Time history", [_course(detail, detail.time_s, detail.curve.angle)]))
    return found


def _stated(outcome: Outcome, key: str) -> str:
    return quantity(key, outcome.results[key], outcome.results["uncertainty"][key]["expanded"])


def _events(outcome: Outcome) -> list[Block]:
    table = event_table(outcome.results, _MOST_NUMBERED)
    caption = "Events, each with the torque, angle and time at which it begins"
    caption += f". {table.omitted} lesser ones are not listed or numbered" * bool(table.omitted)
    return [Table(table.header, table.rows, caption)] if table.rows else []


def _readings(outcome: Outcome) -> list[Section]:
    """Of a result that is in doubt."""
    if not (others := outcome.detail.others):
        return []
    numbers = [
        outcome.results["failure_event"],
        *(each["event"] for each in outcome.results["other_readings"]),
    ]
    keys = ("angle_at_failure_deg", "energy_to_failure_j")
    keys_known = [key for key in keys if any(one.results.get(key) is not None for one in (outcome, *others))]
    rows = [
        (
            "Used in this report" if one is outcome else "Other reading",
            str(number or "none"),
            one.detail.finding(),
            *(quantity(key, one.results.get(key)) for key in keys_known),
        )
        for one, number in zip((outcome, *others), numbers, strict=True)
    ]
    header = ("Reading", "Event", "The specimen", *map(label, keys_known))
    caption = "The record has more than one plausible reading. An engineer's review settles which counts."
    return [Section("The failure is in doubt", [Table(header, rows, caption)])]


def _curve(outcome: Outcome) -> Block:
    detail: Detail = outcome.detail
    curve, marked = detail.curve, marked_curve(outcome)
    x = marked.x
    drawing, axes = plots.figure(marked.x_title, marked.y_title, height_in=3.9)
    axes.margins(y=0.09)
    axes.plot(*plots.thin(*_with_gaps(detail, x)), linewidth=1, marker="." if len(x) <= 150 else "")
    _mark_gaps(axes, detail, x)
    _mark_points(axes, outcome, x)
    _mark_other_readings(axes, detail, x)
    _mark_events(axes, marked.marks)
    if line := detail.line:
        ends = np.array([max(float(curve.level[0]), 0.0), line.high_nm])
        text = f"Stiffness {_stated(outcome, 'stiffness_nm_per_deg')}"
        if chosen := detail.setup.review.stiffness_range_nm:
            ends, text = np.array(chosen), f"{text} (reviewed range)"
        axes.plot(line.zero_deg + line.compliance * ends, ends, "--", color=plots.ORANGE, label=text)
    if "energy_to_failure_j" in outcome.results:
        intact = plots.thin(x[: detail.end + 1], curve.level[: detail.end + 1], 400)
        text = f"Energy to failure {_stated(outcome, 'energy_to_failure_j')}"
        axes.fill_between(*intact, color=plots.BLUE, alpha=0.08, linewidth=0, label=text)
    if required := outcome.results.get("required_torque_nm"):
        axes.axhline(
            required, color=plots.GREEN, linestyle="-.", linewidth=1, label=f"Required {required:g} N·m"
        )
    drawing.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return Plot(drawing, "The torque was negative, and is drawn upwards." if curve.sign < 0 else "")


def _with_gaps(detail: Detail, x: Array) -> tuple[Array, Array]:
    """The curve with its line broken where samples are missing."""
    gaps = np.flatnonzero(np.diff(detail.curve.position) > 1) + 1
    return np.insert(x, gaps, np.nan), np.insert(detail.curve.torque, gaps, np.nan)


def _mark_gaps(axes: Axes, detail: Detail, x: Array) -> None:
    gaps = detail.curve.gaps
    widest = gaps[np.argsort(np.diff(detail.curve.position)[gaps])[-_MOST_GAPS:]]
    for number, index in enumerate(widest):
        text = None if number else "Gap in the record"
        axes.axvspan(x[index], x[index + 1], color=plots.GREY, alpha=0.2, linewidth=0, label=text)


def _mark_points(axes: Axes, outcome: Outcome, x: Array) -> None:
    detail: Detail = outcome.detail
    curve, failure = detail.curve, detail.history.failure
    top = int(np.abs(curve.level).argmax())
    review = detail.setup.review
    remark = " (reviewed)" * (review.unbroken or review.failure_sample is not None)
    remark += " (in doubt)" * bool(detail.others)
    if failure and not detail.bounds.exact:
        low, high = detail.bounds.min_nm, min(detail.bounds.max_nm, 1.5 * curve.top_nm)
        at, text = x[failure.index], f"{failure.mode.capitalize()} {detail.bounds.text}{remark}"
        axes.plot([at, at], [low, high], ":_", color=plots.RED, markersize=10, label=text)
    elif failure:
        _mark_failure(axes, outcome, x, remark)
        if top > failure.seen and curve.top_nm > 1.02 * failure.torque_nm and not detail.others:
            text = f"Later peak {curve.top_nm:.4g} N·m, not the part's strength"
            axes.plot(x[top], curve.level[top], "s", color=plots.GREY, label=text)
    else:
        hidden = detail.bounds.hidden_break
        top = top if hidden is None else int(curve.level[: hidden + 1].argmax())
        text = f"Unbroken: at least {_stated(outcome, 'strength_at_least_nm')}{remark}"
        axes.plot(x[top], curve.level[top], "^", color=plots.PURPLE, label=text)


def _mark_failure(axes: Axes, outcome: Outcome, x: Array, remark: str) -> None:
    """A specimen that softens before it separates gets a marker for each."""
    level, failure = outcome.detail.curve.level, outcome.detail.history.failure
    torque, known = _stated(outcome, "failure_torque_nm"), outcome.results["angle_at_failure_deg"] is not None
    angle = f" and {_stated(outcome, 'angle_at_failure_deg')}" if known else ""
    if level[failure.index] >= 0.98 * failure.torque_nm:
        text = f"{failure.mode.capitalize()} at {torque}{angle}{remark}"
        axes.plot(x[failure.index], level[failure.index], "o", color=plots.RED, label=text)
        return
    axes.plot(
        x[failure.peak],
        level[failure.peak],
        "o",
        color=plots.RED,
        ms=9,
        label=f"Failure torque {torque}{remark}",
    )
    text = f"{failure.mode.capitalize()} at {level[failure.index]:.4g} N·m{angle}"
    axes.plot(x[failure.index], level[failure.index], "X", color=plots.RED, ms=8, label=text)


def _mark_other_readings(axes: Axes, detail: Detail, x: Array) -> None:
    level = detail.curve.level
    for other in detail.others:
        failure = other.detail.history.failure
        at, text = (
            failure.peak if failure else int(level.argmax()),
            f"Other reading: {other.detail.finding()}",
        )
        axes.plot(x[at], level[at], "o", color=plots.ORANGE, ms=10, mew=1.5, fillstyle="none", label=text)


def _mark_events(axes: Axes, marks: Sequence[Mark]) -> None:
    """A reading of the failure has a marker already."""
    for kind in dict.fromkeys(mark.kind for mark in marks if mark.role != "failure"):
        places = [(mark.x, mark.y) for mark in marks if mark.kind == kind and mark.role != "failure"]
        text = f"Event: {kind}"
        axes.plot(*zip(*places, strict=True), _MARKERS.get(kind, "."), color=plots.GREY, ms=5, label=text)
    reach = 0.025 * np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1) * (1, 3)
    labels: list[tuple[Mark, list[int]]] = []
    for mark in marks[:_MOST_NUMBERED]:
        # Events that would overprint each other share one label.
        near = (
            numbers for one, numbers in labels if (np.abs([one.x - mark.x, one.y - mark.y]) < reach).all()
        )
        if numbers := next(near, None):
            numbers.append(mark.number)
        else:
            labels.append((mark, [mark.number]))
    for mark, numbers in labels:
        place = mark.x, max(each.y for each in marks if each.number in numbers)
        text = ", ".join(map(str, sorted(numbers[:3]))) + ", …" * (len(numbers) > 3)
        style: dict[str, Any] = {"color": plots.RED, "weight": "bold"} if mark.role == "failure" else {}
        axes.annotate(text, place, (0, 7), textcoords="offset points", ha="center", size=8, **style)


def _stress_strain(outcome: Outcome, material: StressStrain) -> Block:
    results, bar = outcome.results, outcome.detail.setup.bar
    drawing, (whole, early) = plots.panels(1, 2, height_in=3.0, sharey=True)
    for axes in (whole, early):
        axes.plot(100 * material.strain, material.nominal_mpa, label="Nominal")
        axes.plot(100 * material.strain, material.true_mpa, label="True (Nadai)")
        axes.set_xlabel("Shear strain, %")
    whole.set(ylabel="Shear stress, MPa", ylim=(0, None))
    whole.legend(loc="lower right")
    reach = 100 * float(material.strain[-1])
    if stress := results["yield_stress_mpa"]:
        strain = bar.offset_percent + stress / (10 * results["shear_modulus_gpa"])
        text = f"{bar.offset_percent:g} % yield, {_stated(outcome, 'yield_stress_mpa')}"
        early.plot(
            [bar.offset_percent, strain], [0, stress], "--o", color=plots.RED, markevery=[1], label=text
        )
        early.legend(loc="lower right")
        reach = min(reach, 3 * strain)
    early.set_xlim(0, reach)
    shape = (
        f"Tube of {bar.diameter_mm:g} × {bar.bore_mm:g} mm"
        if bar.bore_mm
        else f"Bar of {bar.diameter_mm:g} mm"
    )
    return Plot(drawing, f"{shape}, {bar.length_mm:g} mm long, at its surface. On the right, the beginning.")


def _course(detail: Detail, time_s: Array, angle: Array) -> Block:
    drawing, (upper, lower) = plots.panels(2, height_in=2.8, sharex=True)
    upper.plot(*plots.thin(*_with_gaps(detail, time_s), 1000), linewidth=1)
    lower.plot(*plots.thin(time_s, angle, 1000), linewidth=1)
    upper.set_ylabel("Torque, N·m")
    lower.set(xlabel="Time, s", ylabel="Angle, °")
    return Plot(drawing)
