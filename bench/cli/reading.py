"""The options of every command that reads data files. Imports nothing heavy."""

from typing import TYPE_CHECKING, Any

import click

from bench.cli.common import options
from bench.config.quantities import amount

if TYPE_CHECKING:
    from bench.files import ReadOptions

_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}


reading_options = options(
    click.option("--rate", metavar="HZ", help="The sample rate, if the file does not say."),
    click.option("--encoding", metavar="NAME", help="Of text, such as cp1251 or utf-16."),
    click.option("--decimal", type=click.Choice(list(_MARKS)), metavar="MARK", help="point or comma."),
    click.option("--delimiter", metavar="SIGN", help="Between cells: a sign, tab or space."),
    click.option("--sheet", metavar="NAME", help="One sheet of a workbook, by name or number."),
    click.option("--skip-lines", type=click.IntRange(min=0), metavar="N", help="Ignore the first lines."),
)


def take_reading(given: dict[str, Any]) -> "ReadOptions":
    """Removes those options from a command's keyword arguments."""
    from bench.files import ReadOptions

    rate = given.pop("rate")
    return ReadOptions(
        encoding=given.pop("encoding"),
        decimal=_MARKS.get(given.pop("decimal")),
        delimiter=given.pop("delimiter"),
        sheet=given.pop("sheet"),
        rate_hz=None if rate is None else amount(rate, "Hz", "--rate"),
        skip_lines=given.pop("skip_lines") or 0,
    )
