"""Clocks that drift or are written coarsely."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from bench.files.jumps import with_gaps
from bench.files.timing import even_rate


def log(heading, times):
    return f"{heading},Level\n" + "".join(f"{time},0.5\n" for time in times)


def drifting(count, drift):
    return np.cumsum(np.linspace(0.01, 0.01 * (1 + drift), count))


@settings(derandomize=True, max_examples=40)
@given(st.integers(200, 20000), st.floats(-0.015, 0.015), st.integers(3, 6), st.floats(0.1, 0.9))
def test_drift_gives_the_mean_rate_and_hides_no_lost_sample(count, drift, digits, where):
    seconds = drifting(count, drift).round(digits)
    assert even_rate(seconds)[0] == approx(100 / (1 + drift / 2), rel=1.5e-3)
    assert even_rate(np.delete(seconds, int(where * count)))[0] is None


def test_drift_is_a_warning(load):
    table = load(log("Time (s)", drifting(2000, 0.005)))
    assert table.rate_hz(table.pick()) == approx(100 / 1.0025, rel=1e-5)
    assert "drift" in table.warnings[0]


def test_a_change_of_rate_is_no_drift():
    assert even_rate(np.cumsum(np.repeat([0.01, 0.011], 500)))[0] is None


def test_a_gap_in_a_drifting_log_is_filled_and_the_rest_has_a_rate(load):
    table = load(log("Time (s)", np.delete(drifting(2000, 0.005), slice(700, 710))))
    signal = with_gaps(table, table.pick())
    assert (np.isnan(signal.values).sum(), signal.rate_hz) == (10, approx(100 / 1.0025, rel=1e-5))


@pytest.mark.parametrize(("heading", "scale"), [("millis", 1e3), ("micros()", 1e6)])
def test_an_arduinos_counters_are_times(load, heading, scale):
    table = load(log(heading, (drifting(2000, 0.005) * scale).astype(int)))
    assert table.pick().rate_hz == approx(100 / 1.0025, rel=1e-4)


@pytest.mark.parametrize(("start", "step"), [(-8.192e-6, 2e-9), (-9e-3, 2e-6), (-8e-9, 2e-12)])
def test_times_of_three_digits_give_the_rate(load, start, step):
    table = load(log("X (s)", [f"{start + n * step:.2E}" for n in range(4600)]))
    assert table.pick().rate_hz == approx(1 / step, rel=1e-3)
