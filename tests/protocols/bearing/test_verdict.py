"""The verdict from an inspection's recordings and notes. Levels are measured; the diagnosis is given."""

import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from analysis.bearing import reading
from analysis.errors import InputError
from analysis.signals import Signal
from analysis.uncertainty import Accuracy
from bench.config.recipe import load_recipe
from protocols.bearing import cut_short
from protocols.bearing.evaluate import evaluate
from protocols.bearing.steps import FITTING
from protocols.record import Recording
from tests.analysis.bearing.figures import diagnosis, evidence, levels

RECIPE = load_recipe("bearing-6205", {"positions": 1, "guard_band": 0, "measure": "0.5 s"}).values
LIMITS = RECIPE.specification().limits_um_s
IN_ORDER = {"marking": True, "packaging": True, "bore": 24.995, "outside_diameter": 52.0, "clearance": 12.0}
DENTED = 41
"""A tone of this level is diagnosed as a defect, if the tachometer's speed is given."""
SOUND = {"low": approx(0, abs=0.1), "medium": approx(30, rel=0.01), "high": approx(0, abs=0.1)}


@pytest.fixture(autouse=True)
def given_diagnosis(monkeypatch):
    def diagnose(values, rate_hz, rpm, orders, refine):
        assert orders == RECIPE.specification().orders
        dented = np.abs(values).max() == approx(DENTED * 1e-6 * math.sqrt(2), rel=1e-3)
        return diagnosis("inner" if dented and not refine else "none", evidence(), rpm)

    monkeypatch.setattr(reading, "diagnose", diagnose)


@cache
def tone(um_s, rate_hz=24_000.0, count=12_000):
    values = um_s * 1e-6 * math.sqrt(2) * np.sin(2 * np.pi * 1003 / rate_hz * np.arange(count))
    return Signal("vibration", values, "m/s", rate_hz)


def position(name, vibration=None, rpm=(1789, 1791), degc=(20,), **properties):
    signals = {"vibration": vibration or tone(30)}
    for channel, values, unit in (("tach", rpm, "rpm"), ("temperature", degc, "degC")):
        if values:
            signals[channel] = Signal(channel, np.array(values, dtype=float), unit)
    return Recording(name, signals, {"face": name[0]} | properties)


def at_rest(um_s, name="before"):
    return Recording(name, {"vibration": tone(um_s)}, {"background": 1})


def judged(*others, without=(), status="completed", answers=IN_ORDER, notes=(), **settings):
    recordings = (at_rest(1), position("A1"), position("B1"), *others)
    notes = {"answer": [{"key": key, "value": value} for key, value in answers.items()], **dict(notes)}
    record = SimpleNamespace(
        status=status,
        recordings={each.name: each for each in recordings if each.name not in without},
        notes=lambda kind: notes.get(kind, []),
        accuracy={"vibration": Accuracy(2, basis="calibration")}.__getitem__,
    )
    return evaluate(record, RECIPE.model_copy(update=settings))


def test_the_results_of_a_sound_bearing():
    outcome = judged(at_rest(3, "between"), at_rest(2, "after"), position("B1", degc=(22, math.nan, 24)))
    results = outcome.results
    assert (outcome.verdict, outcome.invalid, results["defect"]) == ("pass", None, "none")
    assert (results["band_velocity_um_s"], results["speed_rpm"]) == (SOUND, 1790)
    assert results["background_um_s"] == SOUND | {"medium": approx(3, rel=0.01)}
    assert (results["axial_load_n"], results["temperature_degc"]) == (150, 22)
    assert [row["result"] for row in results["checklist"]] == ["pass"] * 5
    figures = {f"{band}_um_s": level for band, level in SOUND.items()}
    figures |= {"crest_factor": approx(2**0.5, rel=0.01), "kurtosis": approx(1.5, rel=0.01)}
    figures |= {"speed_rpm": 1790, "defect": "none"}
    assert results["positions"] == [{"position": name, **figures} for name in ("A1", "B1")]
    sources = [line["source"] for line in results["uncertainty"]["band_velocity_um_s"]["medium"]["budget"]]
    assert {"pickup scale (calibration)", "background, which is not subtracted"} <= set(sources)
    assert [text for text in outcome.warnings if "typical" not in text] == []


def test_a_stand_that_loads_with_a_weight_has_no_axial_load():
    assert judged(axial_load_n=0.0).results["axial_load_n"] is None


def test_the_vibration_and_the_checklist_each_can_fail():
    assert judged(position("B1", tone(1.05 * LIMITS[1]))).verdict == "fail"
    assert judged(answers=IN_ORDER | {"marking": False}).verdict == "fail"


def test_items_that_nobody_checked_are_named():
    assert "Not checked: marking." in judged(answers=IN_ORDER | {"marking": None}).warnings
    assert judged(answers={}, require_checklist=True).verdict == "inconclusive"


def test_a_bearing_that_fails_the_checklist_needs_no_measurement():
    outcome = judged(without=("A1", "B1"), answers=IN_ORDER | {"marking": False})
    assert (outcome.verdict, outcome.warnings) == ("fail", ["The vibration was not measured."])
    unknown = {"band_velocity_um_s": dict.fromkeys(SOUND), "vibration_class": None, "defect": None}
    assert outcome.results.items() >= {**unknown, "bearing": "6205"}.items()
    with pytest.raises(InputError, match="before any position"):
        judged(without=("A1", "B1"))


def test_unsteady_and_missing_positions_are_inconclusive():
    unsteady, missing = judged(position("B1", steady=0)), judged(without=["A1"])
    assert (unsteady.verdict, unsteady.reason) == ("inconclusive", "The readings never became steady at B1.")
    assert (missing.verdict, missing.reason) == ("inconclusive", "Not measured: A1.")


@pytest.mark.parametrize(
    ("measure_s", "count", "verdict"),
    [(0.5, 10_800, "pass"), (0.5, 10_799, "inconclusive"), (1, 16_800, "pass"), (1, 16_799, "inconclusive")],
)
def test_a_record_must_hold_most_of_its_time(measure_s, count, verdict):
    outcome = judged(
        position("A1", tone(30, count=count)), position("B1", tone(30, count=count)), measure_s=measure_s
    )
    assert (outcome.verdict, "too short at A1, B1" in outcome.reason) == (verdict, verdict != "pass")


def test_a_corrected_reading_is_a_warning():
    warnings = judged(answers=IN_ORDER | {"bore": 249.95, "bore_again": 24.995, "marking": None}).warnings
    assert "Not checked" in warnings[-2] and "first typed as 249.95" in warnings[-1]


def lifted():
    return Signal(
        "vibration", tone(30).values * np.where(np.arange(12_000) < 10_400, 1, 0.05), "m/s", 24_000.0
    )


def withheld(outcome):
    keys = ("vibration_class", "defect", "diagnosis", "evidence")
    assert outcome.results["band_velocity_um_s"] and "not valid and whole" in " ".join(outcome.warnings)
    return [outcome.results[key] for key in keys] == [None] * 4


@pytest.mark.parametrize(
    ("others", "without", "words"),
    [
        ([], ["before"], "background vibration was not measured"),
        ([at_rest(0.31 * LIMITS[1], "after")], [], "at rest"),
        ([position("B1", rpm=(1800, 1700))], [], "1700 rpm"),
        ([position("B1", rpm=(1800, math.nan))], [], "tach record has a gap"),
        ([position("B1", rpm=None)], [], "no speed"),
        ([position("B1", tone(30, 22_000.0))], [], "not 22000"),
        ([position("B1", tone(30, count=3000))], [], "too short"),
        ([position("B1", tone(1.9)), at_rest(0.1, "after")], [], "does not rise"),
        ([position("B1", lifted()), at_rest(0.1, "after")], [], "drops out"),
    ],
)
def test_a_fault_of_the_bench_gives_no_verdict(others, without, words):
    outcome = judged(*others, without=without)
    assert (outcome.verdict, outcome.reason) == (None, outcome.invalid)
    assert words in outcome.invalid
    assert withheld(outcome)


def test_a_run_that_was_cut_short_has_no_class():
    outcome = judged(position("B1", tone(DENTED)), status="fault")
    assert withheld(outcome)


@pytest.mark.parametrize(
    ("delays_s", "doubted"),
    [((0, 0.2, 9), False), ((9, 0.19, 9), True), ((9, 9, 0.19), True), ((9, 9), False), ((9, 0), True)],
)
def test_a_later_position_that_was_confirmed_too_soon_for_hands(delays_s, doubted):
    asked_s = (-100.0, 0.0, 100.0)
    steps = [
        {"t_s": t + dt, "name": name} for t in asked_s for dt, name in ((0, f"A: {FITTING}"), (50, "run"))
    ]
    confirmed = [{"t_s": t + delay} for t, delay in zip(asked_s, delays_s, strict=False)]
    outcome = judged(notes={"step": steps, "confirm": confirmed})
    assert any("positions were" in text for text in outcome.warnings) is doubted


@pytest.mark.parametrize(
    ("degc", "words"),
    [((17,), None), ((27,), None), ((16.9,), "16.9"), ((27.1,), "27.1"), (None, "not measured")],
)
def test_a_temperature_out_of_range_is_only_a_warning(degc, words):
    outcome = judged(position("A1", degc=degc), position("B1", degc=None))
    assert outcome.verdict == "pass"
    assert [words in text for text in outcome.warnings if "temperature" in text] == ([True] if words else [])


LOUD = tone(2 * LIMITS[1])


def stopped(*others, stop_s=0.5, status="aborted", **more):
    return judged(
        *others, status=status, notes={"stop": [{"t_s": stop_s, "status": status, "reason": ""}]}, **more
    )


def later(signal):
    return replace(signal, start_s=0.1)


def test_a_failed_position_stands_in_a_run_that_was_cut_short():
    outcome = stopped(
        position("A1", LOUD), position("B1", later(tone(1))), answers=IN_ORDER | {"marking": False}
    )
    assert (outcome.verdict, outcome.conclusive, outcome.invalid) == ("fail", True, None)
    assert outcome.reason.startswith("The marking is not in order. At A1: The medium band is")
    assert "low band" not in outcome.reason
    assert [row["position"] for row in outcome.results["positions"]] == ["A1"]
    assert stopped(position("B1", tone(DENTED))).reason == "At B1: It shows inner."


def test_a_failed_checklist_stands_with_no_whole_position():
    outcome = stopped(stop_s=0.1, answers=IN_ORDER | {"marking": False})
    assert (outcome.verdict, outcome.conclusive) == ("fail", True)


def test_a_position_that_does_not_count_hides_no_later_one():
    for first in (position("A1", rpm=(1700,)), position("A1", steady=0)):
        record = SimpleNamespace(
            recordings={"A1": first, "B1": position("B1", LOUD)},
            notes=lambda kind: [],
            accuracy=lambda name: None,
        )
        assert cut_short.failures(record, RECIPE, levels(1, 1, 1))[0] == "At B1:"


@pytest.mark.parametrize(
    ("others", "more"),
    [
        ([], {}),
        ([position("B1", later(LOUD))], {}),
        ([position("B1", LOUD, steady=0)], {}),
        ([position("B1", LOUD, rpm=None)], {}),
        ([position("B1", LOUD)], {"status": "fault"}),
        ([position("B1", LOUD)], {"without": ["before"]}),
        ([position("B1", LOUD), at_rest(0.31 * LIMITS[1], "after")], {}),
    ],
)
def test_nothing_stands_without_a_valid_and_whole_measurement_of_it(others, more):
    assert stopped(*others, **more).conclusive is False


@pytest.mark.parametrize(("background", "percent", "stands"), [(1, 2, True), (1, 12, False), (29, 2, False)])
def test_a_standing_failure_is_clear_of_the_guard_band(background, percent, stands):
    """The expanded uncertainty is 13.2 %; 17.6 % with the worse pickup, and 14 % with the background."""
    record = SimpleNamespace(
        recordings={"A1": position("A1", tone(LIMITS[1] / (1 - 0.135)))},
        notes=lambda kind: [],
        accuracy={"vibration": Accuracy(percent, basis="calibration")}.__getitem__,
    )
    quiet = levels(0, background * LIMITS[1] / 100, 0)
    assert bool(cut_short.failures(record, RECIPE.model_copy(update={"guard_band": 1}), quiet)) is stands


def test_the_turns_before_a_trip_can_fail_a_bearing():
    running = np.concatenate([LOUD.values, np.zeros(2400)])
    signals = {
        "vibration": replace(LOUD, samples=running, start_s=1.0),
        "tach": Signal("tach", np.full(60, 1790.0), "rpm", 100, 1.0),
    }
    notes = {
        "stop": [{"t_s": 1.5, "status": "aborted", "reason": "Limit: vibration reached 1"}],
        "limit": [{"channel": "vibration", "bound": 1e-4, "rms": True}],
        "drive": [{"t_s": 1.0}],
    }
    outcome = judged(Recording("last", signals, {}), without=("A1", "B1"), status="aborted", notes=notes)
    assert (outcome.verdict, outcome.conclusive) == ("fail", True)
    assert outcome.reason.startswith("As the vibration limit tripped: The medium band")
