"""Notes and sums that somebody typed to the right of a table."""

from collections import Counter
from collections.abc import Sequence

from bench.files.grid import Grid, Row, trimmed
from bench.files.layout import Layout, find_layout
from bench.files.numbers import NUMERIC, Kind

_SERIES = 20
"""So many numbers in one column are data, however long the table beside them is."""


def layout_beside_notes(rows: Sequence[Row]) -> Layout | None:
    """The layout of the table alone. None unless it has headings, and stray numbers to its right."""
    if len({len(trimmed(row)) for row in rows[1:] if any(row)}) < 2:
        return None
    grid = Grid(rows)
    main = max(grid.runs(), key=len, default=[])
    counts = Counter(column for i in main for column in grid.where(i, *NUMERIC))
    dense = [column for column, count in counts.items() if 2 * count > len(main) or count >= _SERIES]
    if not dense or max(dense) == max(counts):
        return None
    inner = find_layout([row[: max(dense) + 1] for row in rows])
    if inner is None or not inner.header:
        return None
    top = max(i for i in range(inner.start) if rows[i][: max(dense) + 1] == inner.header[0])
    edge = _edge(grid, top, [i for i in main if i >= inner.start], max(dense) + 1)
    layout = find_layout([row[:edge] for row in rows]) if edge <= max(counts) else None
    if layout is None or not layout.header:
        return None
    layout.header_cells = len(rows[top])
    layout.margin = [note for row in rows[top:] if (note := " ".join(filter(None, row[edge:])))]
    layout.remarks.append(f"The cells to the right of column {edge} are read as notes, not as data.")
    return layout


def _edge(grid: Grid, top: int, body: Sequence[int], edge: int) -> int:
    """Past the last column that has a heading over numbers alone, or over text in the table itself."""
    kinds = grid.kinds[top]
    for column in range(edge, len(kinds)):
        below = {grid.kinds[i][column] for i in body if column < len(grid.kinds[i])}
        is_key = kinds[column + 1 : column + 2] in ([found] for found in NUMERIC)
        numbers = bool(below & set(NUMERIC)) and Kind.WORD not in below
        if kinds[column] is Kind.WORD and not is_key and (numbers or column == edge):
            edge = column + 1
    return edge
