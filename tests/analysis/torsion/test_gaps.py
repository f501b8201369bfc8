"""What a gap may hide, on records whose hidden part is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analysis.torsion import judge
from tests.analysis.torsion.records import insert, path, run


def cut(curve, first, end, angle="kept"):
    torque, turned = (np.array(series) for series in curve)
    torque[first:end] = np.nan
    if angle == "lost":
        turned[first:end] = np.nan
    return torque, None if angle == "none" else turned


def verdict(outcome, required):
    judge(outcome, required)
    return outcome.verdict


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(1, 1100), st.integers(1, 600), st.sampled_from(["kept", "lost", "none"]), st.booleans())
def test_no_gap_gives_a_wrong_verdict(first, length, angle, noisy):
    """The insert breaks at 240 N·m, and its jaws reach 400."""
    torque, turned = cut(insert(), first, first + length, angle)
    outcome = run(torque + noisy * np.random.default_rng(first).normal(0, 0.2, len(torque)), turned)
    assert verdict(outcome, 236) != "fail"
    assert verdict(outcome, 244) != "pass"


@pytest.mark.parametrize("angle", ["kept", "lost"])
@pytest.mark.parametrize("first", [20, 90, 230, 400, 600, 720])
def test_a_gap_away_from_the_break_changes_no_result(first, angle):
    results = run(*cut(insert(), first, first + 70, angle)).results
    found = [results[key] for key in ("failure_torque_nm", "angle_at_failure_deg", "stiffness_nm_per_deg")]
    assert found == approx([240, 23, 12])
    assert "strength_at_least_nm" not in results


def test_a_line_drawn_across_a_gap_in_the_angle_is_not_fitted():
    """The drive doubles its speed within the gap."""
    torque, angle = path((0, 0), (8, 96, 480), (20, 240, 360), (20.03, 0, 1), (21, 0))
    angle[380:560] = np.nan
    assert run(torque, angle).results["stiffness_nm_per_deg"] == approx(12)
    angle[800:860] = np.nan
    assert run(torque, angle).results["angle_at_failure_deg"] is None


@pytest.mark.parametrize("end", [1020, 1070, 1090])
def test_the_jaws_do_not_pass_an_insert_whose_break_is_in_a_gap(end):
    outcome = run(*cut(insert(), 600, end))
    assert verdict(outcome, 315) != "pass"
    assert outcome.results["strength_at_least_nm"] == approx(199.6)
    assert verdict(outcome, 199) == "pass"


@pytest.mark.parametrize("angle", ["kept", "lost"])
def test_a_reversal_in_a_gap_is_no_break(angle):
    outcome = run(*cut(path((0, 0), (10, 100), (8, 20), (0, 0)), 170, 270, angle))
    assert (outcome.results["broken"], verdict(outcome, 90)) == (False, "inconclusive")
    mirrored = run(*(-series for series in cut(path((0, 0), (10, 100), (8, 20), (0, 0)), 170, 270, angle)))
    assert mirrored.results["broken"] is False


def test_a_gap_that_is_longer_than_the_loading_on_record_bounds_nothing():
    outcome = run(*cut(insert(), 200, 720))
    assert (outcome.results["strength_at_most_nm"], outcome.results["failure_torque_nm"]) == (None, None)
    assert verdict(outcome, 1000) == "inconclusive"
    assert "N·m or more" in outcome.reason


def test_a_gap_on_a_plateau_hides_little():
    bar = path((0, 0), (2, 100), (60, 100.5, 2000), (60.1, 0, 1), (61, 0))
    outcome = run(*cut(bar, 2150, 2220))
    assert outcome.results["failure_torque_nm"] == approx(100.5, abs=0.1)
    assert (outcome.results["angle_at_failure_deg"], verdict(outcome, 102)) == (None, "fail")


def test_a_gap_in_an_earlier_cycle_does_not_bound_the_break():
    curve = path((0, 0), (10, 100), (0, 0), (9, 90), (9.05, 0, 1), (10, 0))
    results = run(*cut(curve, 180, 230)).results
    assert (results["failure_torque_nm"], "strength_at_least_nm" in results) == (approx(90), False)


def test_a_clipped_peak_is_no_strength():
    torque, angle = path((0, 0), (20, 400, 2000), (20.01, 0, 1), (22, 0))
    results = run(
        np.minimum(torque + np.random.default_rng(0).normal(0, 0.2, len(torque)), 300), angle
    ).results
    assert (results["failure_torque_nm"], results["strength_at_least_nm"]) == (None, approx(300))
