"""Each kind of loss of load, in records whose events are known from how they are built."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from analysis.errors import InputError
from analysis.torsion import judge
from analysis.torsion.listing import MAX_LISTED
from analysis.torsion.setup import Review
from tests.analysis.torsion.records import TOOTH_OR_SLIP, insert, path, run

SLIP = (0, 0), (6, 120), (6.3, 80, 1), (22.3, 400, 530), (22.35, 0, 1), (25, 0)
"""20 N·m/° before the slip and after it."""
SOFTENING = (0, 0), (10, 300), (60, 240, 1000), (60.05, 0, 1), (65, 0)


def kinds(outcome):
    return [event["kind"] for event in outcome.results["events"]]


def noisy(torque, share=0.002, seed=0):
    return torque + np.random.default_rng(seed).normal(0, share * np.abs(torque).max(), len(torque))


def verdict(record, required_nm, **setup):
    outcome = run(*record, **setup)
    judge(outcome, required_nm)
    return outcome.verdict


def test_each_tooth_of_an_insert_is_an_event_and_the_first_is_the_failure():
    results = run(*insert()).results
    found = [(event["kind"], event["torque_nm"], event["angle_deg"]) for event in results["events"]]
    assert found == [("fracture", approx(nm), approx(deg)) for nm, deg in ((240, 23), (190, 25), (115, 27))]
    assert (results["failure_event"], results["failure_mode"], results["broken"]) == (1, "fracture", True)
    assert not results["failure_doubtful"]


@pytest.mark.parametrize("sag_to", [170, 100, 0])
@pytest.mark.parametrize("samples", [15, 60, 400])
def test_easing_off_with_no_angle_is_no_failure(sag_to, samples):
    torque, _ = path((0, 0), (0, 200, 60), (0, sag_to, samples), (0, 400, 120), (0, 0, 1), (0, 0, 30))
    results = run(noisy(torque)).results
    assert results["failure_torque_nm"] == approx(400, rel=0.01)
    assert not results["failure_doubtful"]
    assert [event["kind"] for event in results["events"]] == ["pause" if sag_to else "unloading", "fracture"]


@pytest.mark.parametrize("repeats", [2, 4, 10])
def test_a_logger_that_repeats_each_reading_makes_no_fracture_of_easing_off(repeats):
    torque, _ = path((0, 0), (0, 200, 60), (0, 0, 25), (0, 0, 800))
    outcome = run(np.repeat(noisy(torque, 0.0001), repeats))
    assert outcome.results["failure_torque_nm"] is None
    assert "fracture" not in kinds(outcome)


def test_with_no_angle_a_slow_loss_at_the_end_is_in_doubt():
    record = path((0, 0), (0, 200), (0, 0, 100), (0, 0, 50))[:1]
    assert run(*record).results["failure_doubtful"]
    assert [verdict(record, required) for required in (150, 250)] == ["pass", "inconclusive"]


@pytest.mark.parametrize("friction", [0.11, 0.2])
def test_friction_that_changes_sign_as_the_drive_reverses(friction):
    outcome = run(*path((0, 0), (16, 320), (16, 320 * (1 - friction), 1), (16 * friction, 0)))
    assert kinds(outcome) == ["unloading"]
    assert (outcome.results["failure_torque_nm"], outcome.results["failure_doubtful"]) == (None, False)


def test_a_step_as_the_drive_reverses_that_is_large_for_friction_is_in_doubt():
    assert run(*path((0, 0), (16, 320), (16, 190, 1), (6.5, 0))).results["failure_doubtful"]


@pytest.mark.parametrize("blip_nm", [30, 150, 450])
def test_a_torque_before_the_shaft_has_turned_is_neither_failure_nor_strength(blip_nm):
    at_rest = (0, 0), (0, 0, 40), (0, blip_nm, 6), (0, blip_nm, 20), (0, 0, 2), (0, 0, 40)
    outcome = run(*path(*at_rest, (15, 300, 600)))
    assert set(kinds(outcome)) == {"spike"}
    assert outcome.results["failure_torque_nm"] is None
    assert outcome.results["strength_at_least_nm"] == approx(300)


def test_a_slip_in_the_grips():
    torque, angle = path(*SLIP)
    outcome = run(noisy(torque), angle)
    assert kinds(outcome) == ["slip", "fracture"]
    assert outcome.results["failure_torque_nm"] == approx(400, rel=0.01)
    assert not outcome.results["failure_doubtful"]


@pytest.mark.parametrize("at_nm", [60, 120, 200, 300])
def test_a_slip_stays_out_of_stiffness_and_twist(at_nm):
    start, kept = 2 + at_nm / 20, 0.7 * at_nm
    end = start + 0.3 + (600 - kept) / 20
    record = path(
        (0, 0), (2, 0), (start, at_nm), (start + 0.3, kept, 1), (end, 600, 900), (end, 0, 1), (50, 0)
    )
    expected = {"stiffness_nm_per_deg": 20, "twist_at_failure_deg": 30, "angle_at_failure_deg": end}
    results = run(*record).results
    assert {key: results[key] for key in expected} == approx(expected, rel=1e-3)


def test_stick_slip_all_the_way_up():
    teeth = [corner for n in range(1, 5) for corner in ((6 * n, 60 * n + 30), (6 * n + 0.1, 50 * n, 1))]
    results = run(*path((0, 0), *teeth, (42, 470), (42.05, 0, 1), (45, 0))).results
    assert results["failure_torque_nm"] == approx(470)


def test_a_plastic_that_yields_and_goes_on_carrying_has_not_broken():
    outcome = run(*path((0, 0), (10, 250), (15, 300), (25, 230), (80, 225, 1000)))
    results = outcome.results
    assert (results["failure_mode"], results["broken"], kinds(outcome)) == ("yield", False, ["yield"])
    assert (results["failure_torque_nm"], results["angle_at_peak_deg"]) == approx((300, 15))
    judge(outcome, 315)
    assert outcome.verdict == "fail"
    assert "yielded" in outcome.reason
    assert "broke" not in outcome.reason


def test_angle_and_energy_at_failure_run_on_to_the_separation():
    results = run(*path(*SOFTENING)).results
    expected = {
        "failure_torque_nm": 300,
        "angle_at_peak_deg": 10,
        "angle_at_failure_deg": 60,
        "energy_to_failure_j": np.radians(300 * 10 / 2 + 270 * 50),
    }
    assert {key: results[key] for key in expected} == approx(expected)
    assert results["failure_mode"] == "fracture"


def test_a_rounded_crest_in_coarse_steps_is_not_clipping():
    angle = np.linspace(0, 30, 3000)
    torque = np.append(np.round(200.4 * np.sin(angle / 15)), 0)
    assert run(torque, np.append(angle, 30)).results["failure_torque_nm"] == approx(200)


@pytest.mark.parametrize("toe_nm", [30, 75, 100])
def test_a_short_stiff_toe_does_not_take_the_stiffness(toe_nm):
    end = 0.3 + (350 - toe_nm) / 17.5
    torque, angle = path((0, 0), (0.3, toe_nm, 12), (end, 350, 600), (end + 0.03, 0, 1), (end + 2, 0, 60))
    assert run(noisy(torque, 0.001), angle).results["stiffness_nm_per_deg"] == approx(17.5, rel=0.02)


def test_an_extensometer_that_springs_back_at_the_break():
    results = run(*path((0, 0), (10, 200), (1, 0, 1), (1, 0, 50))).results
    assert results["failure_torque_nm"] == approx(200)


def test_a_record_that_ends_in_the_middle_of_a_sudden_fall_is_in_doubt():
    results = run(*path((0, 0), (10, 200), (10.05, 188, 1))).results
    assert (results["failure_torque_nm"], results["failure_doubtful"]) == (approx(200), True)
    assert [other["failure_mode"] for other in results["other_readings"]] == [None]


def test_two_plausible_readings_are_both_shown():
    outcome = run(*path(*TOOTH_OR_SLIP))
    results = outcome.results
    assert (results["failure_torque_nm"], results["failure_doubtful"]) == (approx(200), True)
    assert results["other_readings"] == [{"event": 2, "failure_mode": "fracture", "torque_nm": approx(240)}]
    assert "200" in outcome.reason
    assert "240" in outcome.reason


@pytest.mark.parametrize(("event", "torque", "expected"), [(0, 200, "fail"), (1, 240, "pass")])
def test_a_review_settles_the_doubt(event, torque, expected):
    record = path(*TOOTH_OR_SLIP)
    review = Review(failure_sample=run(*record).results["events"][event]["sample"])
    results = run(*record, review=review).results
    assert (results["failure_torque_nm"], results["failure_doubtful"]) == (approx(torque), False)
    assert verdict(record, 220, review=review) == expected


def test_a_review_can_take_a_slip_as_the_failure_or_find_none():
    record = path(*SLIP)
    slip = run(*record).results["events"][0]
    outcome = run(*record, review=Review(failure_sample=slip["sample"]))
    results = outcome.results
    assert not any("jaws" in warning for warning in outcome.warnings)
    assert (results["failure_torque_nm"], results["angle_at_failure_deg"]) == approx((120, 6))
    results = run(*record, review=Review(unbroken=True)).results
    assert (results["failure_torque_nm"], results["strength_at_least_nm"]) == (None, approx(400))


def test_a_review_cannot_put_the_failure_outside_the_record():
    with pytest.raises(InputError, match="has no load"):
        run(*path(*SLIP), review=Review(failure_sample=10**6))


def test_a_review_sets_the_stiffness_range():
    record = path((0, 0), (10, 200), (20, 300), (20.05, 0, 1), (22, 0))
    results = run(*record, review=Review(stiffness_range_nm=(220, 280))).results
    assert results["stiffness_nm_per_deg"] == approx(10)
    assert results["stiffness_range_nm"] == approx([220, 280], rel=0.01)


def test_a_long_list_of_events_keeps_the_failure():
    cycles = [(10, 200, 30), (0, 0, 30)] * (MAX_LISTED + 20)
    results = run(*path((0, 0), *cycles, (12, 240, 36), (12.3, 0, 1), (14, 0, 30))).results
    assert len(results["events"]) == MAX_LISTED
    assert results["events"][results["failure_event"] - 1]["torque_nm"] == approx(240)


@given(
    before=st.lists(st.sampled_from(["slip", "pause", "unloading", "spike"]), max_size=3),
    density=st.integers(8, 60),
    seed=st.integers(0, 99),
)
def test_harmless_events_in_any_order_leave_the_failure_torque_alone(before, density, seed):
    """10 N·m/°, with `density` samples in each degree."""
    corners, angle, torque = [(0, 0)], 0.0, 0.0

    def go(by_deg, to_nm, samples=None):
        nonlocal angle, torque
        angle, torque = angle + by_deg, to_nm
        corners.append((angle, torque, samples or round(density * abs(by_deg))))

    for number, kind in enumerate(before):
        at = 120 + 40 * number
        go((at - torque) / 10, at)
        if kind == "slip":
            go(0.3, 0.7 * at, 1)
        elif kind == "pause":
            go(0, 0.8 * at, 20 * density)
        elif kind == "unloading":
            go(-at / 10, 0)
        else:
            go(0, 3 * at, 1)
            go(0, at, 1)
    go((400 - torque) / 10, 400)
    go(0.05, 0, 1)
    go(3, 0)
    values, angles = path(*corners)
    results = run(noisy(values, 0.0005, seed), angles).results
    assert results["failure_torque_nm"] == approx(400, rel=0.01)
    assert results["stiffness_nm_per_deg"] == approx(10, rel=0.03)
    assert [event["kind"] for event in results["events"]] == [*before, "fracture"]
    assert not results["failure_doubtful"]


@given(st.sampled_from([SLIP, SOFTENING, TOOTH_OR_SLIP]), st.floats(-3, 3), st.floats(-1, 1), st.booleans())
def test_events_do_not_depend_on_units_or_direction(corners, nm_exponent, deg_exponent, backwards):
    torque, angle = path(*corners)
    sign, scale = -1 if backwards else 1, 10**nm_exponent
    plain, scaled = run(torque, angle), run(sign * scale * torque, sign * 10**deg_exponent * angle)
    assert kinds(scaled) == kinds(plain)
    assert scaled.results["failure_torque_nm"] == approx(scale * plain.results["failure_torque_nm"])
    assert scaled.results["failure_doubtful"] == plain.results["failure_doubtful"]


@pytest.mark.parametrize(("flat_deg", "slope"), [(0.5, 18), (6, 18), (6, 24), (12, 12), (20, 12), (20, 23)])
def test_a_late_or_steeper_recovery_is_never_a_clear_slip(flat_deg, slope):
    """A tooth goes at 240 N·m and 12 N·m/°, and the jaws break at 430."""
    end = 20 + flat_deg + 270 / slope
    record = path(
        (0, 0), (20, 240), (20.1, 160, 1), (20.1 + flat_deg, 160, 40), (end, 430), (end, 0, 1), (70, 0)
    )
    assert verdict(record, 315) in ("inconclusive", "fail")


def test_an_early_slip_after_which_the_curve_is_softer_leaves_no_doubt():
    assert verdict(path((0, 0), (6, 120), (6.05, 88, 1), (38, 400, 640), (38, 0, 1), (42, 0)), 315) == "pass"


@pytest.mark.parametrize(("dip_deg", "expected"), [(2, "pass"), (20, "inconclusive")])
def test_a_slow_dip_before_hardening_may_be_the_failure_of_a_plastic(dip_deg, expected):
    record = path((0, 0), (20, 300), (20 + dip_deg, 240), (60, 240), (100, 420), (100, 0, 1), (103, 0))
    assert verdict(record, 315) == expected


def test_a_deep_loss_that_is_made_up_at_once_at_the_same_slope_is_in_doubt():
    assert verdict(path((0, 0), (10, 150), (10.05, 60, 1), (32.7, 400, 450), (6, 0)), 315) == "inconclusive"


def test_a_reviewed_failure_has_the_torque_of_the_peak_that_led_up_to_it():
    third = run(*insert()).results["events"][2]
    results = run(*insert(), review=Review(failure_sample=third["sample"])).results
    assert (results["failure_torque_nm"], results["angle_at_failure_deg"]) == approx((240, 27))


def test_a_review_that_finds_no_failure_does_not_call_a_deep_loss_slight():
    assert not any("less than" in text for text in run(*insert(), review=Review(unbroken=True)).warnings)


@pytest.mark.parametrize(("start", "twist"), [([(0, 0), (0.3, 75, 12)], 20.3), ([(0.3, 75)], 20 + 75 / 15)])
def test_the_twist_exceeds_the_angle_only_by_that_of_a_preload(start, twist):
    results = run(*path(*start, (20.3, 375, 600), (20.3, 0, 1), (22, 0))).results
    assert results["twist_at_failure_deg"] == approx(twist)
