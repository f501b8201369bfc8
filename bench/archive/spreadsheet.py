"""Rows as CSV and XLSX, in which users' text never becomes a formula."""

import csv
import io
import math
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from bench.text import encodable

Rows = Iterable[Sequence[Any]]
XLSX_ROWS, XLSX_COLUMNS = 1_048_576, 16_384


def write_csv(path: Path, header: Sequence[str], rows: Rows, *, semicolons: bool, mark: bool) -> None:
    """With `semicolons` the decimal mark is a comma. Excel needs the byte-order `mark` to know UTF-8."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            text = "NaN" if math.isnan(value) else repr(value)
            return text.replace(".", ",") if semicolons else text
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
        return value

    encoding = "utf-8-sig" if mark else "utf-8"
    with path.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter=";" if semicolons else ",")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


def check_fits_xlsx(rows: int, columns: int) -> None:
    if rows >= XLSX_ROWS or columns > XLSX_COLUMNS:
        raise InputError(
            f"{rows:,} rows by {columns:,} columns do not fit in an Excel sheet. "
            "Use --format parquet, mat or csv."
        )


class _Buffer(io.BytesIO):
    def close(self) -> None:
        """Never: after a full disk, XlsxWriter leaves a zip open that writes here when it is collected."""


def write_xlsx(path: Path, sheets: Mapping[str, tuple[Sequence[str], Rows]]) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    packed = _Buffer()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        book = Workbook(packed, {"constant_memory": True, "use_zip64": True, "tmpdir": scratch})
        bold = book.add_format({"bold": True})
        for name, (header, rows) in sheets.items():
            _write_sheet(book.add_worksheet(name), header, rows, bold)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
    path.write_bytes(packed.getbuffer())


def _write_sheet(sheet: Any, header: Sequence[str], rows: Rows, bold: Any) -> None:
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(header):
        sheet.set_column(column, column, min(40, max(14, len(heading) + 2)))
        sheet.write_string(0, column, _xml_text(heading), bold)
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(row):
            _write_cell(sheet, line, column, value)


def _write_cell(sheet: Any, line: int, column: int, value: Any) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(line, column, value)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(line, column, value)
    elif isinstance(value, float):
        sheet.write_string(line, column, "NaN")
    elif value is not None:
        sheet.write_string(line, column, _xml_text(str(value)))


def _xml_text(text: str) -> str:
    """XlsxWriter takes text between `<r>` and `</r>` for its own markup."""
    text = encodable(text)
    return text + " " if text.startswith("<r>") and text.endswith("</r>") else text
