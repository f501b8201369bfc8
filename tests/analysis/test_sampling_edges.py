"""Sampling plans at their boundaries, against closed forms and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from analysis.errors import InputError
from analysis.sampling import Plan, every_piece_plan, two_point_plan, zero_acceptance_plan


@pytest.mark.parametrize("plan", [Plan(8, 3, 20), Plan(18, 2, 20), Plan(20, 4, 20)])
def test_the_whole_oc_curve_of_a_small_lot(plan):
    defective = np.arange(21)
    curve = plan.acceptance(5 * defective)
    assert curve == approx(stats.hypergeom.cdf(plan.accept, 20, defective, plan.sample_size))
    assert curve.dtype == np.float64
    assert curve.max() <= 1


def test_risks_are_those_of_lots_that_can_exist():
    """Of 20 pieces, 1 is the most within an AQL of 9 %, and 3 the fewest that reach an LQ of 11 %."""
    assert Plan(5, 0, 20).risks(9, 11) == approx((5 / 20, stats.hypergeom.pmf(0, 20, 3, 5)))


@pytest.mark.parametrize("lot", [10, 30, 70, 200])
def test_a_plan_that_meets_the_consumers_risk_exactly_is_enough(lot):
    """A lone defective is missed with the chance 1 − n/N."""
    assert zero_acceptance_plan(100 / lot, 0.1, lot) == Plan(lot * 9 // 10, 0, lot)


@pytest.mark.parametrize("lot", [20, 40, 100])
def test_a_plan_that_meets_the_producers_risk_exactly_is_enough(lot):
    """One piece is a lot's lone defective with the chance 1/N."""
    assert two_point_plan(100 / lot, 95, 1 / lot, 0.1, lot) == Plan(1, 0, lot)


def test_inspecting_every_piece_allows_no_failure_by_default():
    assert every_piece_plan(500) == every_piece_plan(500, 0.1) == Plan(500, 0, 500)


def test_no_sample_is_larger_than_100000():
    def lq_that_takes(size):
        return 100 * (1 - 0.1 ** (1 / (size - 0.5)))

    assert zero_acceptance_plan(lq_that_takes(100_000)).sample_size == 100_000
    with pytest.raises(InputError, match="up to 100000"):
        zero_acceptance_plan(lq_that_takes(100_001))


@pytest.mark.parametrize(
    ("make", "arguments", "words"),
    [
        (Plan, (5, 5), "acceptance number"),
        (Plan, (21, 1, 20), "21 cannot be drawn from 20"),
        (two_point_plan, (5, 5), "below the LQ"),
        (two_point_plan, (1, 5, 0.5), "risk must"),
        (two_point_plan, (1, 5, 0.05, 0.5), "risk must"),
        (two_point_plan, (1, 5, 0.05, 0.1, 0), "lot holds"),
        (zero_acceptance_plan, (0,), "LQ is"),
        (zero_acceptance_plan, (100,), "LQ is"),
        (zero_acceptance_plan, (5, 0.5), "risk must"),
        (zero_acceptance_plan, (5, 0.1, 0), "lot holds"),
        (every_piece_plan, (10, 100), "AQL must"),
        (every_piece_plan, (10, -1), "AQL must"),
    ],
)
def test_a_refusal_names_its_cause(make, arguments, words):
    with pytest.raises(InputError, match=words):
        make(*arguments)
