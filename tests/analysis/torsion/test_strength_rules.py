"""Which gaps bound a strength of 100 N·m, and when the bounds are too near to be worth stating."""

import math
from types import SimpleNamespace as Facts

import numpy as np
import pytest

from analysis.torsion.events import Event
from analysis.torsion.failure import History
from analysis.torsion.gaps import Gaps
from analysis.torsion.strength import bound_strength

RELOADED = [10, 60, 30, 5, 50, 100, -9, -9]


def bounds(gap, max_nm=150.0, hides=False, level=RELOADED, falls=(1,), failure=5, **curve):
    curve = {"level": np.array(level), "clipped": False, "noise_nm": 0.5, "ripple_nm": 2.0} | curve
    history = History(
        [Event("unloading", at, at + 1) for at in falls], Facts(index=failure, peak=failure, seen=failure + 1)
    )
    gaps = Gaps(np.array([gap]), np.array([max_nm]), np.zeros(1), np.array([hides]))
    return bound_strength(Facts(**curve), history, gaps, 100.0)


@pytest.mark.parametrize(("gap", "max_nm"), [(1, 100), (2, 150), (5, 150), (6, 100)])
def test_only_a_gap_in_the_last_stroke_can_hide_its_top(gap, max_nm):
    assert bounds(gap).max_nm == max_nm


def test_the_last_stroke_begins_at_the_lowest_torque_up_to_the_failure():
    assert bounds(0, level=[0, 30, 20, 50, 100, 0], falls=(), failure=4).max_nm == 150
    assert bounds(1, level=[10, 60, 30, 5, 100, 0], failure=4).max_nm == 100
    assert bounds(0, level=[0, 30, 20, 10, 100, 0], falls=(), failure=4).max_nm == 150


@pytest.mark.parametrize(("gap", "hidden", "min_nm"), [(0, 0, 10), (4, 4, 60), (5, None, 100)])
def test_a_break_can_hide_in_any_gap_before_the_one_on_record(gap, hidden, min_nm):
    found = bounds(gap, hides=True)
    assert (found.hidden_break, found.min_nm) == (hidden, min_nm)


@pytest.mark.parametrize(("top_nm", "max_nm"), [(102, math.inf), (102.1, 100)])
def test_a_strength_within_the_ripple_of_a_clipped_top_has_no_max(top_nm, max_nm):
    assert bounds(0, clipped=True, top_nm=top_nm).max_nm == max_nm


@pytest.mark.parametrize(("max_nm", "noise_nm", "exact"), [(101, 0, True), (101.1, 0, False), (103, 3, True)])
def test_one_percent_or_the_noise_is_exact(max_nm, noise_nm, exact):
    assert bounds(5, max_nm, noise_nm=noise_nm).exact is exact
