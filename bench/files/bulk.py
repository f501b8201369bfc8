"""The fast path for long text files: Arrow parses a block if it holds nothing but plain rows of data."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from analysis.signals import Array
from bench.files.body import Body
from bench.files.cells import Cells
from bench.files.stamps import Encoded, encoded

_SPACE = 32
_MARKS = ["n/a", "N/A", "NA", "#N/A", "null", "NULL", "None", "-", "--", "?", "н/д"]
"""The usual ones for no value. Arrow itself reads `nan` and `inf`."""


@dataclass(frozen=True)
class Parsed:
    tables: list[Any]
    """Arrow's, one for each specimen."""
    lines: int
    decimal: str | None
    """The mark that it was parsed with."""

    def add_to(self, bodies: Sequence[Body]) -> None:
        for body, table in zip(bodies, self.tables, strict=True):
            for cells in () if body.ended else body.cells:
                for array in filter(len, table[str(cells.number)].chunks):
                    _add(array, cells)


def parse(block: bytes, bodies: Sequence[Body], delimiter: str, decimal: str | None) -> Parsed | None:
    """None if the block needs the careful reader. It changes nothing, so any thread may call it."""
    blanks, quoted = delimiter == " ", b'"' in block
    if blanks and quoted:
        return None
    if blanks:
        block, delimiter = _delimited(block), chr(_SPACE - 1)
    known = {c.number: pa.float64() if c.numeric else pa.string() for body in bodies for c in body.cells}
    width = max(*known, 0 if quoted else block.count(delimiter.encode(), 0, block.find(b"\n")) + 1)
    types = {str(number): known.get(number, pa.null()) for number in range(1, width + 1)}
    reading = csv.ReadOptions(column_names=list(types), use_threads=False)
    parsing = csv.ParseOptions(
        delimiter=delimiter, quote_char=quoted and '"', newlines_in_values=quoted, ignore_empty_lines=blanks
    )
    # A row of marks is a lost sample and a blank one is none, so marks are tried only if they are needed.
    for marks in ([], _MARKS):
        nulls = marks if blanks else ["", *marks]
        converting = csv.ConvertOptions(column_types=types, null_values=nulls, decimal_point=decimal or ".")
        with contextlib.suppress(pa.ArrowInvalid):
            table = csv.read_csv(pa.BufferReader(block), reading, parsing, converting)
            break
    else:
        return None
    tables = [_filled_rows(table, body.cells) for body in bodies]
    if any(found is None or (marks and found.num_rows < table.num_rows) for found in tables):
        return None
    if blanks or quoted:
        return Parsed(tables, int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))), decimal)
    return Parsed(tables, table.num_rows, decimal)


def _filled_rows(table: Any, columns: Sequence[Cells]) -> Any:
    """Without the rows that are blank in these columns. None if one has text alone: it may be a comment."""
    numbers = [table[str(cells.number)] for cells in columns if cells.numeric]
    if any(not column.null_count for column in numbers):
        return table
    if not numbers:
        return None
    from pyarrow import compute

    blank = reduce(compute.and_, map(compute.is_null, numbers))
    texts = (table[str(cells.number)].filter(blank) for cells in columns if not cells.numeric)
    if any(compute.max(compute.binary_length(column)).as_py() for column in texts):
        return None
    return table.filter(compute.invert(blank))


def _add(array: Any, cells: Cells) -> None:
    if cells.numeric:
        cells.add_values(_values(array))
    else:
        offsets = np.frombuffer(array.buffers()[1], np.int32, len(array) + 1)
        cells.add_texts(
            len(array), partial(_texts, array), partial(_encoded, array, offsets), used=bool(offsets[-1])
        )


def _values(array: Any) -> Array:
    """From the buffers, since Arrow's own conversion imports pandas where it is installed."""
    valid, data = array.buffers()
    values = np.frombuffer(data, np.float64, len(array))
    if array.null_count:
        values = values.copy()
        values[np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little") == 0] = (
            np.nan
        )
    return values


def _texts(array: Any) -> list[str]:
    return [text.strip() for text in array.to_pylist()]


def _encoded(array: Any, offsets: NDArray[np.int32]) -> Encoded:
    width = int(offsets[1])
    if not width or np.any(np.diff(offsets) != width):
        return encoded(_texts(array))
    return np.frombuffer(array.buffers()[2], f"S{width}", len(array))


def _delimited(block: bytes) -> bytes:
    """The first blank after each cell becomes the character before it in ASCII. Arrow trims the others."""
    block = block.replace(b"\t", b" ")
    if block[: block.find(b"\n")].rstrip(b"\r").endswith(b" "):
        block = b"\n".join(map(bytes.rstrip, block.split(b"\n")))
    raw = np.frombuffer(block, np.uint8)
    first = raw == _SPACE
    first[1:] &= raw[:-1] > _SPACE
    first[0] = False
    return bytes((raw - first.view(np.uint8)).data)
