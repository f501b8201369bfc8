"""Which of the rows above a table's data give its names and units."""

import re
from dataclasses import dataclass

from analysis import units
from bench.files.grid import Grid, Row, is_dashes, trimmed
from bench.files.headings import is_unit_cell, split_heading, unit_cell
from bench.files.numbers import NUMERIC, Kind, kind
from bench.files.timing import is_time_name

_NEAR_ROWS = 4
_DESCRIBING_ROWS = 50


@dataclass(frozen=True)
class Header:
    grid: Grid
    above: list[int]
    """The filled rows above the data. A `place` is an index into it."""
    numeric: set[int]
    width: int | None
    """How many cells a row of headings must have, where empty cells leave no trace."""

    def rows(self) -> list[int]:
        """The row of names, and the row of units if there is one."""
        upwards = range(len(self.above))[::-1]
        for place in upwards[:_DESCRIBING_ROWS]:
            row = trimmed(self._row(place))
            if (
                len(row) == max(self.numeric) + 1
                and all(map(is_unit_cell, row))
                and self._ends_in_units(place)
            ):
                return self.above[place - 1 : place + 1]
            if not self._describes(place):
                break
        for place in upwards[:_NEAR_ROWS]:
            if self._ends_in_units(place):
                return self.above[place - 1 : place + 1]
            if self._names(place) and not self._is_setting(place):
                return [self.above[place]]
        return self._names_of_a_few()

    def _names_of_a_few(self) -> list[int]:
        """A log's headings, where a spreadsheet has added more columns than they name."""
        for count in (1, 2)[: len(self.above)]:
            names, *below = (self.grid.rows[i] for i in self.above[-count:])
            filled = trimmed(names)
            worded = len(filled) > 1 and all(re.match(r"[^\W\d]", cell) for cell in filled)
            padded = self.width is None and len(names) > max(self.numeric)
            if worded and padded and is_time_name(split_heading(names[0])[0]) and all(map(_all_units, below)):
                return self.above[-count:]
        return []

    def _row(self, place: int) -> Row:
        return self.grid.rows[self.above[place]]

    def _has_number(self, place: int) -> bool:
        return bool(self.grid.where(self.above[place], Kind.NUMBER))

    def _names(self, place: int) -> bool:
        row = trimmed(self._row(place))
        filled = {column for column, cell in enumerate(row) if cell}
        pair = len(row) == 2 and kind(row[1]) in NUMERIC and kind(row[0]) is Kind.WORD
        covers = 2 * len(filled & self.numeric) > len(self.numeric)
        return covers and not pair and self.width in (None, len(row)) and not re.search(r": \S|:$", row[0])

    def _ends_in_units(self, place: int) -> bool:
        """Whether it is a row of units below a row of names."""
        row = self._row(place)
        if place and self.width is None and _extends(row, trimmed(self._row(place - 1))):
            return True
        if not (place and _all_units(row) and self._names(place - 1)):
            return False
        return len(trimmed(self._row(place - 1))) >= len(trimmed(row)) and self.width in (None, len(row))

    def _describes(self, place: int) -> bool:
        """Data loggers write rows for the channels' sensors, filters and so on below the units."""
        headed = any(split_heading(cell)[1] and not re.search("[:=]", cell) for cell in self._row(place))
        return not headed and not self._has_number(place)

    def _is_setting(self, place: int) -> bool:
        """A row like `Gain, 10, 10` between the names and the data."""
        upper = self.above[:place][-3:]
        return self._has_number(place) and any(self.grid.is_header(i, self.numeric) for i in upper)


def _extends(row: Row, names: Row) -> bool:
    """Whether it has the units of these names, and then the headings of columns that were added later."""
    if not 1 < len(names) < len(trimmed(row)) or any(kind(name) is not Kind.WORD for name in names):
        return False
    timed = units.compatible(unit_cell(row[0]), "s") and is_time_name(names[0])
    return (timed or len(names) > 2) and all(cell and is_unit_cell(cell) for cell in row[: len(names)])


def _all_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    signs = [cell for cell in cells if not re.fullmatch("[A-Z]", cell) or cell in "NV" or len(cells) == 1]
    enough = 2 * sum(map(is_unit_cell, signs)) >= len(cells) + (len(cells) > 2)
    return is_dashes(cells) or (enough and any(unit_cell(cell) for cell in cells))
