"""Where the table lies in a grid of cells: titles, headings, units, and specimens side by side."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from analysis import units
from bench.files.first_row import first_row
from bench.files.grid import Grid, Row, trimmed
from bench.files.header import Header
from bench.files.headings import is_unit_cell, split_heading, tidy, unit_cell
from bench.files.numbers import NUMERIC, Kind
from bench.files.timing import Sampling


@dataclass
class Layout:
    start: int
    """The first row of data."""
    headings: list[str]
    names: list[str]
    units: list[str | None]
    numeric: list[bool]
    titles: list[Row]
    """The rows above the headings."""
    header: list[Row]
    """The rows of names and units."""
    blocks: list[range] = field(default_factory=list)
    """The columns of each specimen."""
    remarks: list[str] = field(default_factory=list)
    header_cells: int = 0
    """In the row of names, with the empty ones at its end."""
    margin: list[str] = field(default_factory=list)
    """The notes to the right of the table."""
    sampling: Sampling | None = None


def find_layout(rows: Sequence[Row], *, aligned: bool = True) -> Layout | None:
    """None if there is no table. Without `aligned`, empty cells leave no trace, as between spaces."""
    grid = Grid(rows)
    runs = grid.runs()
    if not runs:
        return _text_only(grid)
    # A table of readings has several numbers a row; `key, value` lines above it have words on their left.
    main = max(reversed(runs), key=lambda run: _weight(grid, run))
    numeric = grid.numeric(main) or grid.where(main[-1], *NUMERIC)
    start = first_row(grid, main, numeric)
    body = [i for i in grid.filled if start <= i <= main[-1]]
    usual = Counter(len(trimmed(rows[i])) for i in body).most_common(1)[0][0]
    above = grid.above(start)
    header = Header(grid, above, numeric, None if aligned else usual).rows()
    widest = [i for i in above if len(grid.where(i, Kind.WORD)) > usual]
    if aligned and not header and len(widest) > len(body):
        return _text_only(grid)
    width = max([max(numeric) + 1, usual, *(len(trimmed(rows[i])) for i in header)])
    layout = _named(start, [rows[i] for i in header], [rows[i] for i in above if i not in header], width)
    layout.numeric = [column in numeric for column in range(width)]
    used = {column for i in [*header, *body] for column, cell in enumerate(rows[i]) if cell}
    layout.blocks = _blocks(layout, used)
    for run in runs:
        if run[-1] < start and len(run) > 2 and 0 in grid.numeric(run) and not grid.wordy(run):
            layout.remarks.append(
                f"{len(run)} rows of numbers above the table are left out, "
                f"from {' '.join(rows[run[0]])[:40]!r}. To read them, save them as a file of their own."
            )
    return layout


def stated_layout(
    rows: Sequence[Row],
    start: int,
    names: Row,
    stated_units: Row,
    header: list[Row],
    titles: list[Row],
    blocks: list[range] | None = None,
) -> Layout:
    """Of a table whose names, units and first row are known. `header` is as the file has it."""
    grid = Grid(rows[start:])
    body = max(grid.runs(), key=len, default=grid.filled)
    usual = Counter(len(trimmed(grid.rows[i])) for i in body).most_common(1)[0][0]
    width = blocks[-1].stop if blocks else max(len(names), usual)
    layout = _named(start, [names, stated_units], titles, width)
    layout.header, layout.header_cells = header, max(map(len, header), default=0)
    numeric, words = grid.numeric(body), {column for i in body for column in grid.where(i, Kind.WORD)}
    # A scope leaves a channel empty until its record begins.
    layout.numeric = [c in numeric or (bool(layout.units[c]) and c not in words) for c in range(width)]
    used = {c for row in [names, *(grid.rows[i] for i in body)] for c, cell in enumerate(row) if cell}
    layout.blocks = blocks or _blocks(layout, used)
    return layout


def _weight(grid: Grid, run: list[int]) -> float:
    numeric = grid.numeric(run)
    above = grid.above(run[0])
    headed = bool(above) and grid.is_header(above[-1], numeric)
    count = sum(len(grid.where(i, *NUMERIC)) for i in run)
    return count * (4 if 0 in numeric else 1) * (2 if headed else 1)


def _text_only(grid: Grid) -> Layout | None:
    if len(grid.filled) < 2:
        return None
    counts = [sum(map(bool, grid.rows[i])) for i in grid.filled]
    first = grid.filled[counts.index(max(counts))]
    width = max(len(trimmed(row)) for row in grid.rows)
    layout = _named(first + 1, [grid.rows[first]], [grid.rows[i] for i in grid.above(first)], width)
    layout.blocks = [range(width)]
    return layout


def _named(start: int, header: list[Row], titles: list[Row], width: int) -> Layout:
    top, below = ([tidy(cell) for cell in row] + [""] * width for row in [*header, [], []][:2])
    top[0] = re.sub(r"^(?:#|%|//)\s*(?=\S)", "", top[0])
    for column in range(len(trimmed(top)), width):
        if not is_unit_cell(below[column]):  # The heading of a column that was added later.
            top[column], below[column] = below[column], ""
    names, found = [], []
    for column in range(width):
        name, unit = split_heading(top[column])
        stated = unit_cell(below[column])
        if stated and (units.known(stated) or not unit):
            name, unit = name if unit == stated else top[column], stated
        names.append(name or f"Column {column + 1}")
        found.append(unit)
    cells = len(header[0]) if header else 0
    return Layout(start, top[:width], names, found, [False] * width, titles, header, header_cells=cells)


def _blocks(layout: Layout, used: set[int]) -> list[range]:
    """A new specimen begins where the first heading comes again, or past an empty column."""
    width = len(layout.names)
    edges = [min(used)]
    for column in sorted(used)[1:]:
        if column >= width:
            break
        heading = layout.headings[column]
        again = heading and heading == layout.headings[edges[-1]]
        left, right = sum(layout.numeric[edges[-1] : column]), sum(layout.numeric[column:])
        if again or (column - 1 not in used and left > 1 and right > 1 and layout.header):
            edges.append(column)
    return [range(low, high) for low, high in pairwise([*edges, width])]
