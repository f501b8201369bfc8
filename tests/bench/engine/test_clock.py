from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.engine.clock import ClockFit


@given(
    drift=st.floats(-2e-3, 2e-3),
    jitter_s=st.floats(1e-4, 0.02),
    seconds=st.floats(0.5, 60),
    block=st.integers(1, 20),
    seed=st.integers(0, 100),
)
def test_sample_times_are_recovered_within_the_stated_uncertainty(drift, jitter_s, seconds, block, seed):
    rate_hz, start_s = 200.0, 1234.5
    counts = np.arange(block, seconds * rate_hz + 5 * block, block, dtype=int)
    true_s = start_s + (counts - 1) / rate_hz * (1 + drift)
    delays_s = 5e-4 + np.random.default_rng(seed).exponential(jitter_s, len(counts))
    fit = ClockFit(rate_hz)
    for count, received_s in zip(counts, np.maximum.accumulate(true_s + delays_s), strict=True):
        fit.add(count, received_s)
    timing = fit.timing()
    errors_s = timing.start_s + (counts - 1) / rate_hz * timing.scale - true_s
    assert np.abs(errors_s).mean() <= 2 * timing.uncertainty_s


def test_a_clock_that_runs_fast_is_found_out():
    fit = ClockFit(100.0)
    for count in range(1, 6000):
        fit.add(count, 10 + (count - 1) / 100.1 + 0.002 * (count % 7))
    assert 1 / fit.timing().scale == pytest.approx(1.001, abs=1e-6)


def fitted(offsets_s, rate_hz=8.0, **options):
    """Of one sample to a block, each so much later than its nominal time."""
    fit = ClockFit(rate_hz, **options)
    for number, offset_s in enumerate(offsets_s):
        fit.add(number + 1, 10 + number / rate_hz + offset_s)
    return astuple(fit.timing())


def test_the_uncertainty_is_the_median_delay_of_the_latest_blocks_and_the_link():
    assert fitted([0.004, 0, 0.002]) == pytest.approx((10, 1, 0.003, 0))
    delays = [0.0] * 300 + [0.004, 0.002] * 50 + [0.0] * 100
    assert fitted(delays, counts_losses=True) == pytest.approx((10, 1, 0.002, 0))


@pytest.mark.parametrize(("count", "scale"), [(8, 1.0), (9, 1.08)])
def test_a_rate_is_fitted_only_from_a_second_on(count, scale):
    assert fitted(0.01 * np.arange(count))[:2] == pytest.approx((10, scale))


@pytest.mark.parametrize(("drift_s", "scale"), [(0.0019, 1.0), (0.0021, 1.00105), (-0.0021, 0.99895)])
def test_a_drift_counts_only_beyond_twice_the_uncertainty(drift_s, scale):
    assert fitted(np.linspace(0, drift_s, 17))[1] == pytest.approx(scale, abs=1e-9)


def test_the_line_is_the_hulls_edge_at_the_middle():
    offsets = np.interp(np.arange(81), [0, 38, 42, 80], [0.038, 0, 0.0004, 0.0384])
    offsets = offsets / 20 + 0.01 * np.arange(81)
    assert fitted(offsets, counts_losses=True)[:2] == pytest.approx((10 - 38 * 5e-6, 1.08 + 4e-5), abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_crystal_is_off_by_no_more_than_a_crystal_can_be(sign):
    start_s, scale, uncertainty_s, unexplained_s = fitted(np.linspace(0, sign * 0.06, 801), crystal=True)
    assert scale == 1 + sign * 5e-4 and start_s == pytest.approx(10 - 0.01 * (sign < 0))
    assert unexplained_s == pytest.approx(0.01, abs=2e-4) and uncertainty_s == unexplained_s + 0.001


def test_a_step_is_not_taken_for_the_drift_of_a_crystal():
    assert fitted([0] * 20 + [0.35] * 30, crystal=True) == pytest.approx((10, 1, 0.351, 0.35))


@pytest.mark.parametrize(("rate_hz", "window"), [(8.0, 5), (1.0, 4)])
def test_only_a_whole_window_of_late_blocks_is_unexplained(rate_hz, window):
    for late, options, unexplained_s in (
        (window, {}, 0.1),
        (window - 1, {}, 0),
        (window, {"counts_losses": True}, 0),
    ):
        offsets = [0] * window + [0.1] * late + [0] * 20
        assert fitted(offsets, rate_hz, **options)[3] == pytest.approx(unexplained_s)


def test_a_long_record_keeps_a_bounded_summary_that_still_shows_a_step():
    fit = ClockFit(8.0, crystal=True)
    for number in range(6000):
        fit.add(number + 1, number / 8 + 0.1 * (40 <= number < 80) + 0.2 * (200 <= number < 205))
    assert fit.timing().unexplained_s == pytest.approx(0.1) and 256 <= len(fit._promptest) < 512
