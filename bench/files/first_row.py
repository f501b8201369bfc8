"""Where a table's data begins, below titles, settings and headings that may hold numbers too."""

import re

from bench.files.grid import Grid, Row, is_dashes, shape, trimmed
from bench.files.headings import split_heading
from bench.files.numbers import NUMERIC, Kind


def first_row(grid: Grid, main: list[int], numeric: set[int]) -> int:
    """`main` is the table's longest run of rows with numbers, and `numeric` its columns of numbers."""
    start = _earliest(grid, grid.runs(numeric), main, numeric)
    return main[1] if start == main[0] and _has_numbers_for_names(grid, main, numeric) else start


def _has_numbers_for_names(grid: Grid, run: list[int], numeric: set[int]) -> bool:
    """`0,1,2` as pandas writes it, or `Batch,2023,2024`, above rows of fractions."""
    above = grid.above(run[0])
    if len(run) < 3 or (above and grid.is_header(above[-1], numeric)):
        return False
    first, *rest = ([cell for c, cell in enumerate(grid.rows[i]) if c in numeric] for i in run[:20])
    if not all(cell.isascii() and cell.isdigit() for cell in first) or len(first) < 2:
        return False
    counted = len(first) > 2 and first == [str(n) for n in range(len(first))]
    labelled = grid.where(run[0], Kind.WORD) and not _labels(grid, run[:1], numeric) & _labels(
        grid, run[1:], numeric
    )
    whole = sum(cell.isdigit() for row in rest for cell in row)
    return bool(counted or labelled) and 4 * whole < len(rest) * len(first)


def _labels(grid: Grid, run: list[int], numeric: set[int]) -> set[tuple[int, str]]:
    """What the text columns of these rows look like."""
    return {
        (column, shape(grid.rows[i][column])) for i in run for column in grid.where(i, Kind.WORD) - numeric
    }


def _earliest(grid: Grid, runs: list[list[int]], main: list[int], numeric: set[int]) -> int:
    """Data can begin before the longest run of numbers, with a comment or a spoilt specimen between."""
    labels = _labels(grid, main[1:], numeric)
    start = _past_metadata(grid, main, numeric)
    while above := grid.above(start):
        last = above[-1]
        words = grid.where(last, Kind.WORD)
        labelled = any((column, shape(grid.rows[last][column])) in labels for column in words)
        labelled = labelled and len({grid.rows[last][column] for column in words & numeric}) < 2
        blank = grid.where(last, Kind.MISSING) & numeric and not words & numeric
        if is_dashes(grid.rows[last]) and not any(run[-1] < last for run in runs if 0 in grid.numeric(run)):
            break
        # One column has no other cells to tell a spoilt first value from a heading.
        spoilt = len(above) > 1 and _is_spoilt_value(grid.rows[last], grid.rows[above[-2]])
        earlier = next((run for run in reversed(runs) if run[-1] <= last), None)
        if earlier and earlier[-1] < start <= main[0] and _continues(grid, earlier, start, numeric, labels):
            start = _past_metadata(grid, earlier, numeric)
        elif (labelled or blank or spoilt) and len(above) > 1 and not grid.where(last, *NUMERIC):
            start = last
        else:
            break
    return start


def _is_spoilt_value(row: Row, above: Row) -> bool:
    alone = len(row) == len(above) == 1
    return alone and bool(
        re.search(r"\d$", row[0]) and split_heading(above[0])[1] and not split_heading(row[0])[1]
    )


def _past_metadata(grid: Grid, run: list[int], numeric: set[int]) -> int:
    for i in run[:-1]:
        above = grid.above(i)
        headed = bool(above) and grid.is_header(above[-1], numeric)
        words = [grid.rows[i][column] for column in grid.where(i, Kind.WORD) & numeric]
        plain = grid.where(run[-1], Kind.NUMBER)
        odd = words or grid.where(i, Kind.QUANTITY) & plain or len(trimmed(grid.rows[i])) == 1 < len(plain)
        keyed = min(numeric) == 0 and words and grid.rows[i][0] in words and not re.search(r"\d", words[0])
        if not (keyed or (odd and not headed)):
            return i
    return run[-1]


def _continues(
    grid: Grid, run: list[int], start: int, numeric: set[int], labels: set[tuple[int, str]]
) -> bool:
    """Whether an earlier run of numbers is part of the table that goes on at `start`."""
    if grid.numeric(run) != numeric or len(trimmed(grid.rows[run[-1]])) > len(grid.rows[start]) + 1:
        return False
    before = [grid.rows[i] for i in grid.above(run[0])]
    labels = labels | _labels(grid, run if before else [], numeric)
    for i in grid.above(start):
        labelled = any((column, shape(cell)) in labels for column, cell in enumerate(grid.rows[i]))
        if i > run[-1] and grid.is_header(i, numeric) and grid.rows[i] not in before and not labelled:
            return len(grid.rows[i]) == 1 and len(run) > 2
    return 0 in numeric or bool(before)
