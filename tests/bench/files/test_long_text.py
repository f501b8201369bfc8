"""Files long enough for Arrow to parse most of them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.files import delimited, rows, stamps
from bench.files.prefetch import prefetch

VALUES = np.random.default_rng(1).normal(size=(9000, 2))
LINES = [f"{x!r},{y!r}" for x, y in VALUES.tolist()]


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 100_001)
    monkeypatch.setattr(rows, "_LABELLED_BYTES", 50_000)


def matrix(signals):
    return np.column_stack([signal.values for signal in signals])


@pytest.mark.parametrize(
    ("delimiter", "decimal", "end", "encoding"),
    [
        (",", ".", "\n", "utf-8"),
        (";", ",", "\r\n", "cp1251"),
        ("\t", ".", "\r\n", "utf-16"),
        ("  ", ".", " \n", "ascii"),
    ],
)
def test_the_fast_path_agrees_with_what_was_written(load, delimiter, decimal, end, encoding):
    values = VALUES.copy()
    lines = [
        delimiter.join([f"s{n}", *map(repr, row)]).replace(".", decimal)
        for n, row in enumerate(values.tolist())
    ]
    lines[6000] = delimiter.join(["s6000", "oops", "1"])
    values[6000] = np.nan, 1
    table = load(
        end.join([delimiter.join(["Id", "x", "y"]), *lines, delimiter.join(["Total", "1", "2"]), ""]).encode(
            encoding
        )
    )
    np.testing.assert_array_equal(matrix(table.signals), values)
    assert table.text("Id") == [f"s{n}" for n in range(9000)]
    assert any("'oops' in line 6002" in warning for warning in table.warnings)


def test_a_blank_row_is_no_sample_and_a_row_of_marks_is_a_lost_one(load):
    lines, values = LINES.copy(), VALUES.copy()
    lines[2500] += "\n\n,"
    lines[5000], values[5000] = "n/a,n/a", np.nan
    lines[6000], values[6000] = "#N/A,2", (np.nan, 2)
    lines[7000], values[7000] = "9.9e37,3", (np.nan, 3)
    lines[8500] += "\nPaused"
    table = load("\n".join(["x,y", *lines, ""]))
    np.testing.assert_array_equal(matrix(table.signals), values)
    assert table.warnings[0] == "Left out as not data: line 8505 ('Paused')."
    assert "'x' has 3 cells that are no numbers" in table.warnings[1]


def test_specimens_side_by_side_end_where_they_do(load):
    lines = [f"{line},{line if n < 5000 else ','}" for n, line in enumerate(LINES)]
    signals = load("\n".join(["x,y,x,y", *lines, ""])).signals
    np.testing.assert_array_equal(matrix(signals[:2]), VALUES)
    np.testing.assert_array_equal(matrix(signals[2:]), VALUES[:5000])


def test_a_decimal_mark_that_is_learnt_late_holds_for_blocks_parsed_before(load):
    lines = ["1;2"] * 30_000 + ["0,5;2"] + ["1;2"] * 30_000 + ["1.250;2"] + ["1;2"] * 30_000
    table = load("\n".join(["x;y", *lines, ""]))
    assert table.pick("x").values[[30_000, 60_001]].tolist() == [0.5, 1250]


def test_means_below_groups_are_left_out_of_a_long_table(load, monkeypatch):
    monkeypatch.setattr(rows, "_LABELLED_BYTES", 1_000_000)
    lines = [f"Mean,{line}" if n % 10 == 9 else f"s{n},{line}" for n, line in enumerate(LINES[:3000])]
    assert len(load("\n".join(["Id,x,y", *lines, ""])).pick("x")) == 2700


@pytest.mark.parametrize(
    ("write", "step_s"),
    [
        (datetime.isoformat, 0.25),
        (lambda time: time.strftime("%Y-%m-%d %H:%M:%S"), 86400),
        (lambda time: time.strftime("%d.%m.%Y %H:%M:%S.%f"), 0.125),
        (lambda time: time.strftime("%b %d %I:%M:%S %p").replace(" 0", " "), 20),
    ],
    ids=["fractions left out", "daily", "local dates", "twelve hours"],
)
def test_time_stamps_run_on_over_midnight(load, write, step_s):
    start = datetime(2024, 2, 28, 23, 50)
    lines = [f"{write(start + timedelta(seconds=n * step_s))},0.5" for n in range(9000)]
    table = load("\n".join(["Time,x", *lines, ""]))
    np.testing.assert_array_equal(table.time.values, np.arange(9000) * step_s)
    assert table.pick().rate_hz == pytest.approx(1 / step_s)


@settings(max_examples=50)
@given(st.lists(st.datetimes(datetime(2000, 1, 1), datetime(2030, 1, 1)), min_size=3, max_size=8))
def test_iso_stamps_agree_with_the_standard_library(times):
    cells = [time.isoformat() for time in times]
    found = stamps.elapsed([stamps.encoded(cells[:2]), stamps.encoded(cells[2:])])
    assert found == pytest.approx([(time - times[0]).total_seconds() for time in times], rel=0, abs=1e-6)


def test_work_ahead_keeps_the_order_and_takes_only_a_few_items_early():
    items = iter(range(100))
    results = prefetch(items, lambda n: n * n)
    assert [next(results) for _ in range(3)] == [(0, 0), (1, 1), (2, 4)]
    assert next(items) < 12
