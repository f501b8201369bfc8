"""From a bearing's figures to its class and verdict."""

import math

import pytest
from pytest import approx

from analysis.bearing.assessment import Detail, Specification, assess, conclude
from analysis.bearing.classes import Classes
from analysis.bearing.flaws import find_flaws
from analysis.bearing.levels import BANDS, at_speed
from analysis.outcome import Outcome
from analysis.uncertainty import Accuracy
from tests.analysis.bearing.figures import ORDERS, diagnosis, evidence, levels, reading, shape

CLASSES = Classes({"B": (100, 80, 60), "A": (50, 40, 30), "C": (200, 160, 120)}, 1800, "a table")
LIMITS = (100, 80, 60)


def judged(*readings, accuracy=None, background=None, **changes):
    specification = Specification(ORDERS, **{"classes": CLASSES, "limits_um_s": LIMITS} | changes)
    outcome, findings = assess(readings, specification, accuracy, background)
    conclude(outcome, findings)
    return outcome


def showing(defect, score=20.0, um_s=(10, 10, 10), **changes):
    part = defect if defect not in ("none", "unclear") else "outer"
    return reading(*um_s, diagnosis=diagnosis(defect, evidence(part, score, **changes)))


def contributions(budget):
    return {line["source"].split(" (")[0].split(",")[0]: line["contribution"] for line in budget["budget"]}


@pytest.mark.parametrize("band", range(3))
@pytest.mark.parametrize(("share", "verdict", "grade"), [(1, "pass", "B"), (1.001, "fail", "C")])
def test_each_band_of_the_worst_position_may_reach_its_limit(band, share, verdict, grade):
    loud = [limit * share if index == band else 5 for index, limit in enumerate(LIMITS)]
    outcome = judged(reading(), reading(*loud), reading())
    assert (outcome.verdict, outcome.results["vibration_class"]) == (verdict, grade)
    if verdict == "fail":
        assert outcome.reason.startswith(f"The {BANDS[band]} band is {LIMITS[band]} ± ")
        assert outcome.reason.endswith(f"over the limit of {LIMITS[band]} µm/s.")
    else:
        assert outcome.reason == "Class B. It shows none."


def test_a_bearing_beyond_every_class():
    outcome = judged(reading(10, 10, 121), limits_um_s=(500, 500, 500))
    assert (outcome.verdict, outcome.reason) == ("pass", "Worse than C. It shows none.")


@pytest.mark.parametrize(
    ("share", "verdict", "words"),
    [(-1.01, "fail", "over"), (-0.99, "inconclusive", "too near"), (0.99, "inconclusive", "too near")],
)
def test_the_guard_band_is_a_multiple_of_the_expanded_uncertainty(share, verdict, words):
    expanded = 1.96 * 50 * math.hypot(0.05, 0.5 / 8.686, 0.10) / math.sqrt(3)
    outcome = judged(reading(50, 5, 5), limits_um_s=(50 + 2 * share * expanded, 80, 60), guard_band=2)
    assert outcome.verdict == verdict
    assert f", {words} " in outcome.reason


def test_each_requirement_is_a_finding():
    _, findings = assess([reading(10, 20, None)], Specification(ORDERS, limits_um_s=LIMITS))
    assert findings == [
        ("pass", "The low band is 10 ± 1 µm/s, within the limit of 100 µm/s."),
        ("pass", "The medium band is 20 ± 3 µm/s, within the limit of 80 µm/s."),
        ("inconclusive", "The high band could not be measured."),
    ]


def test_the_reason_gives_every_finding_that_decided():
    outcome = Outcome()
    conclude(outcome, [("fail", "One."), ("inconclusive", "Two."), ("pass", "Three."), ("fail", "Four.")])
    assert (outcome.verdict, outcome.reason) == ("fail", "One. Four.")


def test_the_budget_of_a_band():
    """A background of 30 in a level of 50 leaves 40; one above the level could be all of it."""
    outcome = judged(
        reading(levels=levels(50, 50, 50, error=0.7)),
        accuracy=Accuracy(2, basis="calibration"),
        background=levels(30, 60, None),
    )
    budgets = outcome.results["uncertainty"]["band_velocity_um_s"]
    for band, db, background in zip(BANDS, (0.5, 0.5, 1.25), (10, 50, 0), strict=True):
        expected = {
            "pickup scale": 0.5,
            "pickup frequency response": 50 * db * math.log(10) / 20 / math.sqrt(3),
            "repeatability of mounting": 5 / math.sqrt(3),
            "averaging time": 0.7,
        } | ({"background": background / math.sqrt(3)} if background else {})
        assert contributions(budgets[band]) == approx(expected, rel=1e-4)


def test_the_results_of_a_sound_bearing():
    first = reading(10, 25, 12, shape=shape(4.5, 2.5), warnings=["Dusty.", "Cold."])
    second = reading(levels=levels(20, 15, 11, acceleration=1.0), shape=shape(3.5, 3.1), warnings=["Cold."])
    outcome = judged(first, second, designation="6205", reference_m_s2=1e-3)
    budgets = outcome.results.pop("uncertainty")
    assert outcome.results == {
        "band_velocity_um_s": {"low": 20, "medium": 25, "high": 12},
        "band_edges_hz": {"low": [50, 300], "medium": [300, 1800], "high": [1800, 10_000]},
        "band_limit_um_s": {"low": 100, "medium": 80, "high": 60},
        "vibration_class": "A",
        "class_source": "a table",
        "defect": "none",
        "diagnosis": "It shows none.",
        "evidence": None,
        "speed_rpm": 1800,
        "speed_source": "tachometer",
        "bearing": "6205",
        "orders": {"outer": 3.585, "inner": 5.415, "ball": 4.713, "cage": 0.398},
        "quantity": "velocity",
        "crest_factor": 4.5,
        "kurtosis": 3.1,
        "acceleration_rms_m_s2": 1.0,
        "acceleration_band_hz": [50, 10_000],
        "acceleration_db": approx(60),
        "acceleration_reference_m_s2": 1e-3,
    }
    per_share = 20 / math.log(10)
    expected_db = math.hypot(0.05 * per_share, 1.25, 0.10 * per_share) / math.sqrt(3)
    assert budgets["acceleration_db"]["standard"] == approx(expected_db, rel=1e-4)
    assert outcome.warnings == ["Dusty.", "Cold."]
    assert outcome.detail == Detail(outcome.detail.specification, (first, second), first)
    assert outcome.detail.specification.designation == "6205"


def test_a_record_without_levels_cannot_pass():
    outcome = judged(reading(levels=None, shape=None), max_crest_factor=5)
    assert (outcome.verdict, outcome.warnings) == ("inconclusive", [])
    unknown = ("vibration_class", "crest_factor", "kurtosis", "acceleration_db", "bearing")
    assert [outcome.results[key] for key in unknown] == [None] * 5


def test_without_requirements_there_are_no_findings():
    outcome, findings = assess([reading(900, 900, 900, shape=shape(90))], Specification(ORDERS))
    assert (findings, outcome.results["class_source"], outcome.reason) == ([], None, "It shows none.")
    assert outcome.results["acceleration_db"] == approx(100)
    assert "band_limit_um_s" not in outcome.results


@pytest.mark.parametrize(
    ("one", "changes", "words"),
    [
        (reading(), {"classes": None}, ["bore is not given"]),
        (reading(rpm=1500), {}, ["not at 1500 rpm"]),
        (reading(10, 10, None), {}, ["high band ends at 10000 Hz", "all three bands"]),
    ],
)
def test_why_there_is_no_class(one, changes, words):
    outcome = judged(one, **changes)
    assert outcome.results["vibration_class"] is None
    assert all(word in warning for word, warning in zip(words, outcome.warnings, strict=True))


def test_typical_geometry_is_pointed_out():
    assert "only typical" in judged(reading(), typical_geometry=True).warnings[0]


@pytest.mark.parametrize(("rpm", "within"), [(1763.9, False), (1764, True), (1818, True), (1818.1, False)])
def test_the_speed_tolerance_of_iso_15242(rpm, within):
    assert at_speed(rpm, 1800) is within


@pytest.mark.parametrize(("crest", "verdict"), [(5, "pass"), (5.1, "fail")])
def test_the_crest_factor_may_reach_its_limit(crest, verdict):
    outcome = judged(reading(), reading(shape=shape(crest)), max_crest_factor=5)
    assert (outcome.verdict, "crest factor is 5.1" in outcome.reason) == (verdict, verdict == "fail")


@pytest.mark.parametrize("part", ["outer", "inner", "ball", "cage"])
def test_a_defect_at_any_position_fails_unless_it_is_allowed(part):
    readings = showing("unclear", 90), showing(part, 11), showing("none", 95)
    outcome = judged(*readings)
    assert (outcome.verdict, outcome.reason, outcome.results["defect"]) == ("fail", f"It shows {part}.", part)
    assert judged(*readings, reject_defects=False).verdict == "pass"


def test_the_clearest_position_gives_the_evidence():
    clearest = showing("inner", 30, sidebands_db=[9.0, 8.0])
    outcome = judged(showing("inner", 20), clearest, reading(diagnosis=diagnosis("inner")))
    assert outcome.detail.diagnosed is clearest
    assert outcome.results["evidence"] == {
        "part": "inner",
        "view": "whitened",
        "order": 3.585,
        "band_hz": (2000, 4000),
        "harmonics_db": [20, 15, 9, 1],
        "sidebands_db": [9, 8],
        "score": 30,
        "needed": 10,
    }
    assert judged(showing("outer")).results["evidence"]["sidebands_db"] is None
    assert judged(showing("none", 1)).results["evidence"] is None


def test_an_unclear_position_outweighs_a_sound_one():
    assert judged(showing("none", 5), showing("unclear", 1)).results["defect"] == "unclear"


def test_weak_signs_outweigh_a_position_that_could_not_be_diagnosed():
    weak = showing("unclear", 5)
    assert judged(reading(diagnosis=diagnosis("unclear")), weak).detail.diagnosed is weak


def test_two_clear_defects_at_one_position_fail():
    both = reading(diagnosis=diagnosis("unclear", evidence(score=11), several=True))
    outcome = judged(showing("unclear", 90), both)
    assert (outcome.verdict, outcome.reason, outcome.detail.diagnosed) == ("fail", "It shows unclear.", both)


def test_positions_that_name_different_defects_fail():
    outcome = judged(showing("ball"), showing("outer"))
    assert (outcome.verdict, outcome.results["defect"]) == ("fail", "unclear")
    assert outcome.reason == "The positions show different defects: outer race, ball."


@pytest.mark.parametrize(("defect", "told"), [("unclear", True), ("none", False)])
def test_an_unclear_diagnosis_is_told_with_a_failure(defect, told):
    outcome = judged(showing(defect, 1, (200, 10, 10)))
    assert (outcome.verdict, outcome.reason.endswith(f"It shows {defect}.")) == ("fail", told)


def test_weak_signs_alone_do_not_fail_a_bearing():
    assert judged(showing("unclear", 1)).verdict != "fail"


@pytest.mark.parametrize(
    ("one", "words"),
    [
        (reading(shape=shape(held=800)), None),
        (reading(shape=shape(held=801)), "stands still for 0.033 s"),
        (reading(shape=shape(held=100), rate_hz=1200), None),
        (reading(shape=shape(held=101), rate_hz=1200), "stands still"),
        (reading(shape=shape(clipped=True)), "clipped"),
        (reading(shape=None), None),
        (reading(levels=None, duration_s=0.1), None),
        (reading(0.1, 1, None), None),
        (reading(0.1, 0.99, None), "as quiet as 0.99"),
        (reading(duration_s=0.495), None),
        (reading(duration_s=0.49), "lasts 0.49 s"),
        (reading(duration_s=0.5, shape=shape(missing=240)), "lasts 0.49 s"),
        (reading(duration_s=2, shape=shape(missing=4800)), None),
        (reading(duration_s=2, shape=shape(missing=4801)), "0.2 s of the record are missing"),
        (reading(diagnosis=diagnosis(rpm=1750)), "shows 1750 rpm"),
        (reading(diagnosis=diagnosis(other_rpm=900)), "shows 900 rpm"),
    ],
)
def test_what_a_lone_record_shows_to_be_wrong_with_it(one, words):
    assert [words in text for text in find_flaws(one)] == ([True] if words else [])
