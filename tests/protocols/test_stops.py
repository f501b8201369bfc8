"""What a run's events and signals say of its stop."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from analysis.signals import Signal
from protocols import stops
from protocols.record import Recording


def record(*signals, status="aborted", **notes):
    recordings = {str(n): Recording(str(n), {each.name: each}, {}) for n, each in enumerate(signals)}
    return SimpleNamespace(status=status, recordings=recordings, notes=lambda kind: notes.get(kind, []))


def clock(start_s, end_s, name="x", rate_hz=4.0):
    """Each sample is its own time."""
    return Signal(name, np.arange(start_s, end_s, 0.25), "s", rate_hz, start_s)


@pytest.mark.parametrize(
    ("status", "causes", "expected"),
    [
        ("aborted", ["aborted"], True),
        ("interrupted", [], True),
        ("interrupted", ["aborted", "fault"], False),
        ("fault", [], False),
        ("completed", [], False),
    ],
)
def test_a_run_is_cut_short_only_with_the_bench_in_order(status, causes, expected):
    assert stops.cut_short(record(status=status, stop=[{"status": cause} for cause in causes])) is expected


def test_the_first_stop_counts():
    assert stops.stopped_s(record(stop=[{"t_s": 7}, {"t_s": 5}])) == 5
    assert stops.stopped_s(record()) == math.inf


def test_a_breach_is_the_limit_that_ended_the_run():
    limit = [{"channel": "oil"}, {"channel": "x"}]
    stop = [{"status": "aborted", "reason": "Limit: x reached 5"}]
    assert stops.breach(record(stop=stop, limit=limit), ["oil", "x"]) is limit[1]
    assert stops.breach(record(stop=stop, limit=limit), ["oil"]) is None
    assert stops.breach(record(stop=[stop[0] | {"status": "fault"}], limit=limit), ["x"]) is None


@pytest.mark.parametrize(
    ("signals", "span_s"),
    [
        ([clock(18, 25), clock(0, 21), clock(-5, 30, "y")], (10, 21)),
        ([clock(0, 19.75), clock(15, 20)], (15, 20)),
        ([clock(20, 25), clock(19, 25, rate_hz=None)], None),
    ],
)
def test_the_ten_seconds_before_a_stop_and_all_after_it(signals, span_s):
    found = stops.around_stop(record(*signals, stop=[{"t_s": 20.0}]), "x")
    assert (found and (found.start_s, stops.end_s(found))) == span_s


@pytest.mark.parametrize(
    ("from_s", "to_s", "kept"), [(5.5, 6.25, [5.5, 5.75, 6]), (-1, 5.25, [5]), (6.5, 99, [6.5, 6.75])]
)
def test_a_stretch_keeps_its_times(from_s, to_s, kept):
    stretch = stops.between(clock(5, 7), from_s, to_s)
    assert list(stretch.values) == list(stretch.times_s) == kept
