"""Layouts that are known by their headers. They are tried before a layout is inferred from the cells."""

from collections.abc import Sequence

from bench.files.exports.loggers import logger_layout
from bench.files.exports.matching import profile_layout
from bench.files.exports.row_names import row_names_layout
from bench.files.grid import Row
from bench.files.layout import Layout

__all__ = ["known_layout", "row_names_layout"]


def known_layout(rows: Sequence[Row], *, aligned: bool = True) -> Layout | None:
    """Without `aligned`, empty cells leave no trace, as between spaces."""
    return profile_layout(rows) or logger_layout(rows, aligned=aligned)
