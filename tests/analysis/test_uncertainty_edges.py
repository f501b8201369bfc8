"""Budgets and decisions at their boundaries, against values worked by hand from the GUM's formulas."""

import math

import pytest
from pytest import approx
from scipy import stats

from analysis.outcome import Outcome
from analysis.uncertainty import Accuracy, Budget, Component, decide, of_mean, propagate, rectangular, state

ROOT_3 = math.sqrt(3)


def test_a_rectangular_component():
    assert rectangular("play", -ROOT_3, 4) == Component("play", 1, 4, math.inf, "rectangular")


def test_the_mean_of_two_readings_has_half_their_difference_and_one_degree_of_freedom():
    assert of_mean("scatter", [1, 7], 5) == Component("scatter", approx(3), 5, 1, "normal")
    with pytest.raises(ValueError, match="two readings"):
        of_mean("scatter", [1])


@pytest.mark.parametrize("budget", [Budget(3), Budget(3, [Component("none", 0, dof=4)])])
def test_an_exact_value(budget):
    assert (budget.standard, budget.expanded, budget.dof) == (0, 0, math.inf)


def test_a_result_is_stated_with_its_whole_budget_beside_the_others():
    budget = Budget(7, [Component("a", 1.5, -2, dof=9), rectangular("b", 4 * ROOT_3), Component("nil", 0)])
    dof = 5**4 / (3**4 / 9)
    outcome = Outcome()
    state(outcome, "first_nm", Budget(1))
    state(outcome, "second_nm", budget)
    assert (outcome.results["first_nm"], outcome.results["second_nm"]) == (1, 7)
    assert outcome.results["uncertainty"]["first_nm"]["dof"] is None
    keys = ("source", "distribution", "standard", "sensitivity", "contribution", "dof")
    lines = [("a", "normal", 1.5, -2, 3, 9), ("b", "rectangular", approx(4), 1, approx(4), None)]
    assert outcome.results["uncertainty"]["second_nm"] == {
        "value": 7,
        "standard": approx(5),
        "dof": approx(dof),
        "coverage": 0.95,
        "coverage_factor": approx(stats.t.ppf(0.975, dof)),
        "expanded": approx(5 * stats.t.ppf(0.975, dof)),
        "budget": [dict(zip(keys, line, strict=True)) for line in lines],
    }


def test_sensitivities_keep_their_sign_and_an_exact_zero_adds_nothing():
    a, b = (Budget(value, [Component("x", 0.1)]) for value in (3, 5))
    budget = propagate(lambda a, b, c: a**2 - 4 * b + c, a=a, b=b, c=Budget(0, [Component("nil", 0)]))
    assert [part.sensitivity for part in budget.components] == approx([6, -4])


@pytest.mark.parametrize("limits", [{"lower": 10}, {"upper": 10}, {"lower": 10, "upper": 10}, {}])
def test_a_value_on_its_limit_passes_without_a_guard_band(limits):
    assert decide(Budget(10, [Component("x", 1)]), **limits) == "pass"


def test_the_edges_of_the_guard_band():
    budget = Budget(0, [Component("x", 1)])
    band = 2 * budget.expanded
    limits = (-band, math.nextafter(-band, 0), band, math.nextafter(band, math.inf))
    expected = ["pass", "inconclusive", "inconclusive", "fail"]
    assert [decide(budget, lower=limit, guard_band=2) for limit in limits] == expected
    assert [decide(budget, upper=-limit, guard_band=2) for limit in limits] == expected


def test_an_unknown_value_or_uncertainty_never_passes():
    assert decide(Budget(math.nan), lower=1) == "inconclusive"
    assert decide(Budget(5, [Component("x", math.nan)]), lower=1, guard_band=1) == "inconclusive"


def test_a_channel_of_unknown_accuracy_is_taken_as_good_to_one_percent():
    assert Accuracy().gain("torque") == rectangular("torque scale (assumed)", 0.01)
    assert Accuracy().reading("torque", 300).standard == approx(ROOT_3)
    assert Accuracy().or_assume(2, 0.5) == Accuracy(2, 0.5)


def test_a_calibrated_reading_has_half_its_expanded_figures():
    assert Accuracy(2, 0.6, 0.2, "calibration").reading("torque", 50).components == [
        Component("torque scale (calibration)", 0.01, 50),
        Component("torque offset (calibration)", 0.3),
        rectangular("torque resolution", 0.1),
    ]
