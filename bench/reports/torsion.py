"""The view of a torsion test: the annotated curve, the results and, for a bar, stress against strain."""

import numpy as np
from matplotlib.axes import Axes

from analysis.outcome import Outcome
from analysis.signals import Array
from analysis.torsion import Detail
from analysis.torsion.material import StressStrain
from bench.reports import plots
from bench.reports.document import Block, Plot, Section, Text
from bench.reports.results import all_results, quantity

_MOST_GAPS = 20
_METHOD = (
    "The failure is the first loss of {drop:g} % of the load that is no spike, unloading, relaxation or "
    "yield point. Angles count from the start of the record; twist, stiffness and energy are the specimen's "
    "own, without slack and wind-up."
)


def sections(outcome: Outcome) -> list[Section]:
    detail: Detail = outcome.detail
    results = outcome.results
    main_first = sorted(results, key=lambda key: key not in results["uncertainty"])
    known = {key: results[key] for key in main_first if results[key] is not None}
    method = Text(_METHOD.format(drop=100 * detail.setup.drop_fraction))
    found = [Section("Torque curve", [_curve(outcome)]), Section("Results", [*all_results(known), method])]
    if detail.material:
        found.append(Section("Stress and strain", [_stress_strain(outcome, detail.material)]))
    if detail.curve.angle is not None and detail.setup.angle_trusted and detail.time_s is not None:
        found.append(Section("Time history", [_course(detail, detail.time_s, detail.curve.angle)]))
    return found


def _stated(outcome: Outcome, key: str) -> str:
    return quantity(key, outcome.results[key], outcome.results["uncertainty"][key]["expanded"])


def _curve(outcome: Outcome) -> Block:
    detail: Detail = outcome.detail
    curve = detail.curve
    if curve.angle is not None and detail.setup.angle_trusted:
        x, name = curve.angle, "Angle from the start, °"
    else:
        x, name = (curve.position + 1, "Sample") if detail.time_s is None else (detail.time_s, "Time, s")
    drawing, axes = plots.figure(name, "Torque, N·m", height_in=3.7)
    axes.plot(*plots.thin(*_with_gaps(detail, x)), linewidth=1, marker="." if len(x) <= 150 else "")
    _mark_gaps(axes, detail, x)
    _mark_points(axes, outcome, x)
    if line := detail.line:
        ends = np.array([max(float(curve.level[0]), 0.0), line.high_nm])
        text = f"Stiffness {_stated(outcome, 'stiffness_nm_per_deg')}"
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
        label = None if number else "Gap in the record"
        axes.axvspan(x[index], x[index + 1], color=plots.GREY, alpha=0.2, linewidth=0, label=label)


def _mark_points(axes: Axes, outcome: Outcome, x: Array) -> None:
    detail: Detail = outcome.detail
    curve, failure = detail.curve, detail.history.failure
    top = int(np.abs(curve.level).argmax())
    if failure and not detail.bounds.exact:
        low, high = detail.bounds.min_nm, min(detail.bounds.max_nm, 1.5 * curve.top_nm)
        at, text = x[failure.index], f"Failure {detail.bounds.text}"
        axes.plot([at, at], [low, high], ":_", color=plots.RED, markersize=10, label=text)
    elif failure:
        text = f"Failure {_stated(outcome, 'failure_torque_nm')}"
        if outcome.results["angle_at_failure_deg"] is not None:
            text += f" at {_stated(outcome, 'angle_at_failure_deg')}"
        axes.plot(x[failure.index], curve.level[failure.index], "o", color=plots.RED, label=text)
        if top > failure.seen:
            text = f"Later peak {curve.top_nm:.4g} N·m, not the part's strength"
            axes.plot(x[top], curve.level[top], "s", color=plots.GREY, label=text)
    else:
        hidden = detail.bounds.hidden_break
        top = top if hidden is None else int(curve.level[: hidden + 1].argmax())
        text = f"Unbroken: at least {_stated(outcome, 'strength_at_least_nm')}"
        axes.plot(x[top], curve.level[top], "^", color=plots.PURPLE, label=text)
    if curve.spikes.any():
        # A spike is drawn at the edge of the plot, so that it does not set the scale.
        heights = np.clip(curve.raw[curve.spikes], curve.level.min(), 1.05 * curve.top_nm)
        axes.plot(*plots.thin(x[curve.spikes], heights, 200), "x", color=plots.GREY, label="Ignored spikes")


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
