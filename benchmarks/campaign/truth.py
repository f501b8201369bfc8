"""Compare a run that outlived its fault with what the plant really did."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bench.store.record import StoredRun
from benchmarks.campaign.cases import Case
from drivers.sim.plants.torsion import WIND_UP_DEG_PER_NM

TOLERANCE = 0.01
"""Of a result, beyond its stated uncertainty. It covers the trace's 10 ms steps."""
_WRONG_VERDICT = {"torsion": "pass", "bearing": "fail", "gear": "fail", "efficiency": "fail"}
"""Each stand's default specimen is sound, but the insert is weaker than its recipe asks."""
_STREAMING = ("gsv8", "mark10", "serial-ascii-stream")

Trace = Sequence[dict[str, Any]]


def compare(case: Case, run: StoredRun, trace: Trace, onset_s: float) -> dict[str, str]:
    """`inconclusive` claims nothing, so its numbers are not held to the truth."""
    verdict, results = run.summary["verdict"], run.summary["results"]
    wrong = list(_gaps(case, run, onset_s))
    if verdict == _WRONG_VERDICT[case.stand]:
        wrong.append(f"the verdict is {verdict}")
    for key, (low, high) in _truths(case.stand, results, trace) if verdict in ("pass", "fail") else ():
        if (value := results.get(key)) is not None:
            allowed = results["uncertainty"][key]["expanded"] + TOLERANCE * abs(value)
            if not low - allowed <= value <= high + allowed:
                wrong.append(f"{key} is {value:.4g}, and truly {low:.4g}")
    return {"wrong": "; ".join(wrong)} if wrong else {}


def _truths(stand: str, results: dict[str, Any], trace: Trace) -> Iterator[tuple[str, tuple[float, float]]]:
    """The range in which each result must lie."""
    torque = np.array([line["torque_nm"] for line in trace])
    if stand == "efficiency":
        loaded = [line["efficiency"] for line in trace if line["torque_nm"] > 0.99 * torque.max()]
        yield "efficiency", (float(np.median(loaded)),) * 2
    highest = np.maximum.accumulate(torque)
    drops = np.flatnonzero(torque < 0.9 * highest - 5)
    if stand != "torsion" or not len(drops):
        return
    peak = int(torque[: drops[0]].argmax())
    angle = np.array([line["angle_deg"] for line in trace])
    # The peak may lie between two lines of the trace.
    unseen_nm = torque[peak] / angle[peak] * (angle[peak + 1] - angle[peak])
    yield "failure_torque_nm", (torque[peak], torque[peak] + unseen_nm)
    if band := results.get("stiffness_range_nm"):
        twist = (angle - WIND_UP_DEG_PER_NM * torque)[: peak + 1]
        levels = np.linspace(*band, 50)
        slope = np.polyfit(np.interp(levels, highest[: peak + 1], twist), levels, 1)[0]
        yield "stiffness_nm_per_deg", (slope, slope)


def _gaps(case: Case, run: StoredRun, onset_s: float) -> Iterator[str]:
    """A streaming amplifier's lost frames are gaps of the right length, and it has no others."""
    if case.stand not in ("torsion", "efficiency") or case.devices.get("amplifier", "gsv8") not in _STREAMING:
        return
    for recording in run.recordings.values():
        for name, signal in recording.signals.items():
            if not name.startswith("torque") or not signal.rate_hz:
                continue
            gap_s = int(np.isnan(signal.values).sum()) / signal.rate_hz
            end_s = signal.start_s + len(signal) / signal.rate_hz
            lost_s = max(min(end_s, onset_s + case.for_s) - max(signal.start_s, onset_s), 0.0)
            if case.fault == "torque-silent" and abs(gap_s - lost_s) > 0.08:
                yield f"{name} has {gap_s:.2f} s of gaps for {lost_s:.2f} s of lost frames"
            elif gap_s and not any(part.fault.startswith("torque-") for part in case.parts):
                yield f"{name} has a gap, but lost nothing"
