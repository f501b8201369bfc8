"""The verdict on a made-up 10 : 1 drive with a mesh efficiency of 0.8 and a no-load torque of 0.5 N·m.

At 60 N·m it takes 0.5 + 60 / 8 = 8 N·m, which makes its efficiency 0.75.
"""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from analysis.signals import Signal
from analysis.uncertainty import Accuracy
from protocols.efficiency.evaluate import evaluate
from protocols.efficiency.recipe import DriveEfficiency
from protocols.record import Recording

SPEEDS, LOADS = (500, 1000), (20, 40, 60)
ACCURACY = {"torque_in": Accuracy(1, basis="calibration"), "torque_out": Accuracy(0, basis="calibration")}
"""So both results have an expanded uncertainty of 0.98 %."""


def torques(load, count=10):
    return {"torque_in": ([0.5 + load / 8] * count, "N*m"), "torque_out": ([load] * count, "N*m")}


def step(rpm, load, steady=1, **signals):
    """Of 5 s, at two samples a second."""
    channels = torques(load) | signals
    return Recording(
        f"{rpm}-{load}",
        {name: Signal(name, np.array(it[0], dtype=float), it[1], 2.0) for name, it in channels.items() if it},
        {"set_rpm": rpm, "set_nm": load, "rpm": rpm - 5, "steady": steady},
    )


def judged(*others, without=None, status="completed", stop_s=None, **settings):
    steps = [Recording("warm-up", {}, {}), *(step(rpm, load) for rpm in SPEEDS for load in (0, *LOADS))]
    recordings = {each.name: each for each in (*steps, *others) if each.name != without}
    recipe = DriveEfficiency.model_construct(ratio=10, speeds_rpm=SPEEDS, brake_steps_nm=LOADS, **settings)
    notes = {"stop": [] if stop_s is None else [{"t_s": stop_s, "status": status}]}
    record = SimpleNamespace(recordings=recordings, accuracy=ACCURACY.get, status=status, notes=notes.get)
    return evaluate(record, recipe)


def test_without_a_requirement_there_are_results_and_no_verdict():
    outcome = judged()
    found = [outcome.results[key] for key in ("efficiency", "mesh_efficiency", "no_load_torque_nm")]
    assert found == approx([0.75, 0.8, 0.5])
    assert (outcome.verdict, outcome.results["required_efficiency"], outcome.warnings) == (None, None, [])
    assert judged(step(1000, 60, steady=0)).verdict is None


@pytest.mark.parametrize(
    ("margin", "guard_band", "verdict", "words"),
    [
        (0.001, 0, "pass", (" meets ", "is within")),
        (-0.001, 0, "fail", ("is under", "is over")),
        (0.021, 2, "pass", (" meets ", "is within")),
        (0.019, 2, "inconclusive", ("guard band", "cannot be told")),
        (-0.019, 2, "inconclusive", ("guard band", "cannot be told")),
        (-0.021, 2, "fail", ("is under", "is over")),
    ],
)
def test_each_requirement_with_its_guard_band(margin, guard_band, verdict, words):
    limits = {"min_efficiency": 0.75 * (1 - margin), "max_no_load_torque_nm": 0.5 * (1 + margin)}
    for (key, limit), word in zip(limits.items(), words, strict=True):
        outcome = judged(guard_band=guard_band, **{key: limit})
        assert outcome.verdict == verdict
        assert outcome.reason.startswith("The efficiency is 0.750") and word in outcome.reason


@pytest.mark.parametrize(("least", "most"), [(0.7, 0.4), (0.8, 0.6)])
def test_both_requirements_must_be_met(least, most):
    outcome = judged(min_efficiency=least, max_no_load_torque_nm=most)
    assert (outcome.verdict, outcome.results["required_efficiency"]) == ("fail", least)


@pytest.mark.parametrize("least", [0.7, 0.8])
@pytest.mark.parametrize("load", [0, 60])
def test_a_rated_point_that_had_not_settled_is_inconclusive(least, load):
    outcome = judged(step(1000, load, steady=0), min_efficiency=least)
    assert outcome.verdict == "inconclusive"
    assert "not settled" in outcome.reason


def ramp(share, count=10):
    return 60 * (1 + share * np.linspace(-0.5, 0.5, count)), "N*m"


@pytest.mark.parametrize(
    ("changed", "settings", "words"),
    [
        (step(1000, 60, **torques(60, 5)), {}, None),
        (step(1000, 60, **torques(60, 4)), {}, "Only 2 s of 5 s are on record at 60 N·m and 1000 rpm"),
        (step(1000, 0, torque_out=([0] * 4 + [math.nan] * 6, "N*m")), {}, "Only 2 s"),
        (step(1000, 0, torque_in=None), {"measure_s": 1}, "Only 0 s"),
        (step(1000, 40, **torques(40, 4)), {}, None),
        (step(500, 60, **torques(60, 4)), {}, None),
        (step(1000, 60, speed=([-901], "rpm")), {}, None),
        (step(1000, 60, speed=([899], "rpm")), {}, "speed reads 899"),
        (step(1000, 0, speed=([1101], "rpm")), {}, "speed reads 1101"),
        (step(1000, 60, **torques(51.1)), {}, None),
        (step(1000, 60, **torques(50.9)), {}, "load reads 50.9"),
        (step(1000, 60, **torques(69.1)), {}, "load reads 69.1"),
        (step(1000, 60, torque_out=ramp(0.0332)), {}, None),
        (step(1000, 60, torque_out=ramp(0.0335)), {}, "drift"),
        (step(1000, 60, torque_out=ramp(0.0199)), {"measure_s": 1}, None),
        (step(1000, 60, torque_out=ramp(0.021, 4)), {"measure_s": 1}, "drift"),
        (step(1000, 60, torque_out=ramp(0.5, 3)), {"measure_s": 1}, None),
        (step(1000, 0, torque_out=(np.linspace(0, 0.1, 10), "N*m")), {}, None),
    ],
)
def test_the_steps_that_decide_must_be_what_was_asked_for(changed, settings, words):
    """The drift allowed is four times 0.5 % for each 3 s, and at least for 3 s."""
    outcome = judged(changed, min_efficiency=0.7, **settings)
    assert outcome.verdict == ("inconclusive" if words else "pass")
    assert (words in outcome.reason and words in outcome.warnings[-1]) if words else not outcome.warnings
    assert judged(changed, **settings).verdict is None


@pytest.mark.parametrize("channel", ["torque_in", "torque_out"])
def test_missing_samples_are_named(channel):
    values, unit = torques(20)[channel]
    outcome = judged(step(500, 20, **{channel: ([*values, math.nan], unit)}), without="500-40")
    assert outcome.warnings[1:] == ["Data points are missing at 20 N·m and 500 rpm."]


@pytest.mark.parametrize(
    ("least", "status", "stop_s", "stands"),
    [
        (0.8, "aborted", 5.1, True),
        (0.8, "aborted", 5.0, False),
        (0.8, "fault", 5.1, False),
        (0.8, "interrupted", None, False),
        (0.7, "aborted", 5.1, False),
    ],
)
def test_a_failure_stands_if_the_stop_came_after_the_last_step(least, status, stop_s, stands):
    assert judged(min_efficiency=least, status=status, stop_s=stop_s).conclusive is stands


@pytest.mark.parametrize(("properties", "rpm"), [({}, 960), ({"pulses_per_rev": 2}, 480)])
def test_the_speed_from_a_tachometers_pulses(properties, rpm):
    rated = step(1000, 60)
    rated.signals["speed"] = Signal("speed", np.tile([0.0] * 15 + [5.0] * 5, 40), "V", 320.0, 0, properties)
    assert judged(rated).results["rated_speed_rpm"] == approx(rpm)


def test_a_missing_step_leaves_no_verdict():
    outcome = judged(without="500-20", min_efficiency=0.7)
    assert (outcome.verdict, outcome.warnings) == (None, ["Only 7 of 8 steps were recorded."])


@pytest.mark.parametrize("channel", ["torque_in", "torque_out"])
def test_a_no_load_step_without_its_torque_cannot_meet_a_no_load_limit(channel):
    assert judged(step(1000, 0, **{channel: None}), max_no_load_torque_nm=0.6).verdict in (
        "inconclusive",
        None,
    )


@pytest.mark.parametrize("lost", [None, ([math.nan] * 10, "N*m")])
def test_a_rated_step_without_its_torque_cannot_pass(lost):
    assert judged(step(1000, 60, torque_in=lost), min_efficiency=0.7).verdict != "pass"


def test_an_impossible_measurement_gets_no_verdict():
    outcome = judged(step(1000, 60, torque_in=([4] * 10, "N*m")), min_efficiency=0.7)
    assert (outcome.verdict, "More power came out" in outcome.invalid) == (None, True)


@pytest.mark.parametrize(
    ("speed", "rpm"),
    [(([989, math.nan, 991], "rpm"), 990), (([math.nan], "rpm"), 995), (([0, 5], "V"), 995), (None, 995)],
)
def test_the_speed_is_the_counters_mean_or_else_the_reading_as_the_step_began(speed, rpm):
    assert judged(step(1000, 60, speed=speed)).results["rated_speed_rpm"] == rpm


def test_a_model_is_laid_over_the_mesh_efficiency_if_there_is_one():
    model = {"name": "worm", "module": "4 mm", "starts": 4, "diameter_factor": 10, "wheel_teeth": 40}
    model["friction"] = 0.04
    assert judged(model=model).results["model"]["measured"] == approx(0.8)
    assert "model" not in judged(model=model, without="1000-0").results
