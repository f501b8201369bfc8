"""Loggers that label each row above the data: the channels' names, units, ranges and calibration."""

import re
from collections.abc import Sequence
from itertools import takewhile, zip_longest

from bench.files.grid import Row, is_blank, trimmed
from bench.files.headings import is_unit_cell, split_heading, unit_cell
from bench.files.layout import Layout, stated_layout
from bench.files.numbers import NUMERIC, Kind, kind, reading
from bench.files.timing import is_time_name


def _label(words: str) -> re.Pattern[str]:
    prefix = r"(?:(?:ch|channel|sensor|signal|input|trace|eng|engineering|physical|y|v)[ ._]*)?"
    return re.compile(rf"[#\[ ]*{prefix}(?:{words})[\]:. ]*", re.IGNORECASE)


_NAMES = _label("names?|title|label|kanalname")
_IDS = _label("id|no|number|ch|channels?|signal|kanal|канал")
_UNITS = _label(r"units?|einheit(?:en)?|unités?|ед\. ?изм|единицы")
_SETTINGS = _label(
    r"(?:range|gain|offset|zero|scal(?:e|ing)|cal(?:ib\w*)?\b|sensitivity|slope|intercept|factor|coeff"
    r"|serial|filter|coupling|excitation|ga(?:u)?ge factor|full.?scale|messbereich|kalibrier|nullpunkt).*"
    r"|sensor|type|mode|ratio|span|tare|min(?:imum)?|max(?:imum)?"
)
_DATA = _label("|data|values?|daten|messwerte|данные")
_STAMP = re.compile(r"\d+[-/.:]\w+[-/.:]\d+|\d+:\d\d|\d+ \w+,? \d{4}|\w+ \d+,? \d{4}")
_MAX_ROWS = 100
_RUN = 3


def logger_layout(rows: Sequence[Row], *, aligned: bool) -> Layout | None:
    """None unless settings or labelled units lie between the names and the data, or just above both."""
    filled = [i for i, row in enumerate(rows) if not is_blank(row)]
    is_data = [_is_data(rows[i]) for i in filled[: _MAX_ROWS + _RUN]]
    place = next((n for n in range(len(is_data)) if all(is_data[n : n + _RUN])), 0)
    if not place:
        return None
    own_column = not _is_sample(rows[filled[place]])
    if own_column and _leads(rows[filled[place - 1]], rows[filled[place]]):
        place -= 1
    start, above = filled[place], [trimmed(rows[i]) for i in reversed(filled[:place])]
    width = max(len(trimmed(rows[i])) for i in filled[place : place + _RUN])
    channels = {c for c, cell in enumerate(rows[start]) if c and kind(cell) in (*NUMERIC, Kind.MISSING)}
    if not (channels and above):
        return None
    header = _header(above, channels, long=len(filled) - place if width > 2 and not own_column else 0)
    if header is None:
        return None
    upper, units, lower = header
    # A table of specimens may name each group on its first row only.
    if own_column and not (_SETTINGS.fullmatch(above[0][0]) or any(map(_is_time, upper + lower))):
        return None
    own = ["", *upper[1:]] if _NAMES.fullmatch(upper[0]) or _IDS.fullmatch(upper[0]) else upper
    names = [low or high for low, high in zip_longest(lower, own, fillvalue="")]
    if len(names) > len(rows[start]) or not (aligned or {len(names), len(units) or width} == {width}):
        return None
    titles = [row for row in reversed(above) if row not in header]
    stated = ["", *units[1:]] if units and _UNITS.fullmatch(units[0]) else units
    return stated_layout(rows, start, names, stated, [row for row in (upper, units) if row], titles)


def _header(upwards: Sequence[Row], channels: set[int], long: int) -> tuple[Row, Row, Row] | None:
    """The rows of names and of units, and a row just above the data whose names go first.

    `long` counts the rows of data, or is 0 for two columns, where any `key, value` line is like a setting.
    """
    lower = [] if _is_described(upwards[0], channels) else upwards[0]
    block = _block(upwards[bool(lower) :], channels)
    unnamed = {column for column in channels if not any(lower[column : column + 1])}
    upper = _names(block, unnamed or channels)
    units = next((row for row in block if _is_units(row, channels)), [])
    labelled = bool(units and _UNITS.fullmatch(units[0]))
    below_ids = takewhile(lambda row: not _IDS.fullmatch(row[0]), block)
    settings = [row for row in below_ids if _is_setting(row, channels)]
    known = any(_SETTINGS.fullmatch(row[0]) for row in settings)
    if _covers(lower, channels):
        if not (labelled and (long or known)) or _has_units(lower):
            return None
        if upper and _is_time(upper[0]) and not _is_time(lower[0]):
            return upper, units, []
        return lower, units, lower
    # A few specimens may have names where the others have numbers, but not among so many.
    return (upper, units, lower) if upper and (labelled or known or 0 < 3 * len(settings) < long) else None


def _is_data(row: Row) -> bool:
    """The labels may have a column of their own, which is empty beside the data or says `Data`."""
    return _is_sample(row) or (len(row) > 1 and bool(_DATA.fullmatch(row[0])) and _is_sample(row[1:]))


def _is_sample(row: Row) -> bool:
    return kind(row[0]) is Kind.NUMBER or (bool(_STAMP.match(row[0])) and len(trimmed(row)) > 1)


def _leads(row: Row, below: Row) -> bool:
    """Whether a labelled row is the first of the data, as `Start, 0, 1.5` is above `, 0.1, 1.6`."""
    if len(row) < 2 or _SETTINGS.fullmatch(row[0]) or not _is_sample(row[1:]):
        return False
    time, later = reading(row[1]), reading(below[1])
    return time.value < later.value if time and later else bool(_STAMP.match(row[1]))


def _cells(row: Row, channels: set[int]) -> list[str]:
    return [cell for column, cell in enumerate(row) if cell and column in channels]


def _covers(row: Row, channels: set[int]) -> bool:
    return 2 * len(_cells(row, channels)) > len(channels)


def _is_units(row: Row, channels: set[int]) -> bool:
    cells = _cells(row, channels)
    stated = sum(map(is_unit_cell, cells))
    if not any(unit_cell(cell) and is_unit_cell(cell) for cell in cells):
        return False
    return 2 * stated >= len(cells) if _UNITS.fullmatch(row[0]) else all(map(is_unit_cell, row))


def _is_setting(row: Row, channels: set[int]) -> bool:
    """A known label, or any label with a number for the channels."""
    if _SETTINGS.fullmatch(row[0]):
        return True
    numbers = all(kind(cell) in NUMERIC for cell in _cells(row, channels)) and _covers(row, channels)
    return numbers and kind(row[0]) is Kind.WORD and not re.search(r"\d", row[0])


def _is_described(row: Row, channels: set[int]) -> bool:
    return _is_setting(row, channels) or _is_units(row, channels)


def _has_units(row: Row) -> bool:
    return any(split_heading(cell)[1] for cell in row[1:])


def _is_time(heading: str) -> bool:
    return is_time_name(split_heading(heading)[0])


def _block(upwards: Sequence[Row], channels: set[int]) -> list[Row]:
    """The rows about the channels, up to the first that could only name them.

    Below a row that is labelled as the units, every row is about the channels whatever its own label.
    """
    near = takewhile(lambda row: len(row) > 1 and not _is_time(row[0]) and not _is_data(row), upwards)
    labelled = (n for n, row in enumerate(near) if _UNITS.fullmatch(row[0]) and _is_units(row, channels))
    block = list(upwards[: next(labelled, 0)])
    for row in upwards[len(block) :]:
        block.append(row)
        if not (_is_described(row, channels) or _IDS.fullmatch(row[0]) or _UNITS.fullmatch(row[0])):
            break
    return block


def _names(block: Sequence[Row], channels: set[int]) -> Row:
    """The top row, or the channels' IDs if that may be a mere title."""
    top = [row for row in block[-1:] if not (_is_described(row, channels) or _UNITS.fullmatch(row[0]))]
    ids = [row for row in block if _IDS.fullmatch(row[0])]
    plain = [row for row in top if not row[0] or _NAMES.fullmatch(row[0]) or _is_time(row[0])]
    return next((row for row in (*plain, *ids, *top) if _covers(row, channels)), [])
