"""Rows that are missing from a file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.files.jumps import missing_rows
from tests.analysis.torsion.records import insert


@settings(derandomize=True)
@given(st.integers(1, 150), st.integers(1, 40), st.sampled_from([1e-4, 0.01, 2.0]))
def test_lost_rows_are_counted(first, count, step):
    missing = missing_rows(np.delete(step * np.arange(200), slice(first, first + count)))
    assert (missing[first - 1], missing.sum()) == (count, count)


@pytest.mark.parametrize(
    "steps",
    [
        np.repeat([0.01, 0.5, 0.01], 50),
        np.random.default_rng(0).uniform(0.008, 0.012, 500),
        np.tile([0, 0, 0.01], 50),
        np.zeros(50),
        [1, 1, 9, 1],
    ],
)
def test_jitter_rounding_and_a_new_rate_are_no_gaps(steps):
    assert not missing_rows(np.cumsum(steps)).any()


def test_a_long_pause_does_not_fill_the_memory():
    assert missing_rows(np.append(np.arange(50), 1e12 + np.arange(50))).sum() == 1000


@pytest.mark.parametrize("jitter", [0, 0.003])
def test_rows_missing_over_the_peak_fail_no_part(tmp_path, cli, jitter):
    torque, angle = insert()
    seconds = np.arange(len(torque)) / 100 + np.random.default_rng(0).uniform(0, jitter, len(torque))
    rows = np.delete(np.column_stack([seconds, torque, angle]), slice(666, 701), axis=0)
    file = tmp_path / "lost.csv"
    np.savetxt(file, rows, delimiter=",", header="Time (s),Torque (N*m),Angle (deg)", comments="")
    found = cli("analyze", "torsion", file, "--required", "235", "--json").json
    assert (found["verdict"], found["results"]["strength_at_least_nm"]) == (
        "inconclusive",
        pytest.approx(226),
    )
    assert any("torque data points are missing" in warning for warning in found["warnings"])
