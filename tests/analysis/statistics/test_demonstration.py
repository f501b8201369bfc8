"""A B-basis clears a limit only where the data support it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from analysis.statistics.comparison import Question, compare
from analysis.statistics.demonstration import share_beyond
from analysis.statistics.diagnostics import censored_significance
from analysis.statistics.sample import Point, Sample


def normal(n, mean, sd):
    return stats.norm.ppf((np.arange(n) + 0.5) / n, mean, sd)


def stopped_at(values, level):
    return Sample.of(np.minimum(values, level), values > level)


def group(sample, **question):
    return compare(sample, None, Question(**question)).results["groups"][0]


@pytest.mark.parametrize("level", [415, np.inf])
def test_a_weak_population_is_not_hidden_by_a_normal_fit(level):
    found = group(stopped_at(np.append(normal(8, 300, 2), normal(92, 400, 10)), level), at_least=320)
    assert found["b_basis"] > 320 and found["fit_significance"]["normal"] < 0.05
    assert (found["requirement"]["demonstrated"], found["basis_method"]) == (False, "nonparametric")
    # Of 100, the fifth lowest: P(Binomial(100, 0.1) < 5) is 2.4 %, and P(< 6) is 5.8 %.
    assert found["b_basis_supported"] == approx(normal(8, 300, 2)[4])
    assert found["requirement"]["specimens_to_demonstrate"] is None


def test_the_same_holds_for_an_upper_limit():
    sample = Sample.of(np.append(normal(92, 400, 10), normal(8, 500, 2)))
    assert not group(sample, at_most=480)["requirement"]["demonstrated"]
    assert group(sample, at_most=505)["requirement"]["demonstrated"]


def test_a_wide_gap_below_the_unbroken_specimens_rejects_the_fit():
    found = group(stopped_at(np.append(normal(6, 120, 2), np.full(94, 900)), 500), at_least=130)
    assert found["b_basis"] > 130 and not found["requirement"]["demonstrated"]


@pytest.mark.parametrize("level", [400, np.inf])
def test_normal_data_demonstrate_by_the_normal_basis(level):
    check = group(stopped_at(normal(20, 400, 10), level), at_least=350)["requirement"]
    assert (check["demonstrated"], check["basis_method"]) == (True, "normal")


def test_skewed_data_take_the_distribution_that_fits():
    values = stats.weibull_min.ppf((np.arange(200) + 0.5) / 200, 20, scale=400)
    found = group(Sample.of(values), at_least=340)
    assert (found["basis_method"], found["requirement"]["demonstrated"]) == ("weibull", True)
    assert found["b_basis_supported"] < stats.weibull_min.ppf(0.1, 20, scale=400)


@pytest.mark.parametrize("level", [425, np.inf])
def test_batches_that_differ_do_not_count_as_one_sample(level):
    points = [
        Point(min(value, level), value > level, batch=str(mean))
        for mean in (385, 400, 415)
        for value in normal(10, mean, 9)
    ]
    found = group(Sample("", points), at_least=360)
    assert found["b_basis"] > 360 and found["batches_differ"]
    assert not found["requirement"]["demonstrated"]


def test_the_censored_fit_test_rejects_a_normal_sample_one_time_in_twenty():
    samples = (stopped_at(values, 400) for values in np.random.default_rng(0).normal(400, 30, (200, 24)))
    assert 3 <= sum(censored_significance(sample)["normal"] < 0.05 for sample in samples) <= 18


SPECIMENS = st.lists(st.tuples(st.integers(1, 60), st.booleans()), min_size=2, max_size=30)


@settings(derandomize=True, max_examples=30)
@given(SPECIMENS)
def test_the_share_below_a_limit_is_kaplan_and_meiers(specimens):
    sample = Sample.of(*zip(*specimens, strict=True))
    expected = stats.ecdf(stats.CensoredData.right_censored(sample.values, sample.censored))
    assert share_beyond(sample, 30.5, 1) == approx(expected.cdf.evaluate(30.5), abs=1e-8)


@settings(derandomize=True, max_examples=25)
@given(st.integers(3, 40), st.integers(0, 300), st.integers(100, 1000), st.booleans())
def test_no_limit_is_demonstrated_that_a_tenth_failed(weak, strong, level, unbroken):
    values = np.append(normal(weak, 50, 3), np.full(min(strong, 9 * weak), level))
    sample = Sample.of(values, unbroken & (values == level))
    assert not group(sample, at_least=60)["requirement"]["demonstrated"]


@pytest.mark.parametrize(
    ("broken", "unbroken", "bound"), [([], 29, 500), ([], 28, None), ([200], 29, 200), ([200], 45, 500)]
)
def test_unbroken_specimens_give_a_nonparametric_basis_without_a_fit(broken, unbroken, bound):
    sample = stopped_at(np.array(broken + [900] * unbroken), 500)
    found = group(sample, at_least=315)
    assert (found["b_basis_supported"], found["requirement"]["demonstrated"]) == (bound, bound == 500)
    assert not group(sample, at_most=600)["requirement"]["demonstrated"]


def test_the_headline_gives_no_negative_strength():
    assert "too few specimens or too much scatter" in compare(Sample.of([200, 300, 400])).reason
    assert "a B-basis of -" in compare(Sample.of([-10, 0, 20])).reason
