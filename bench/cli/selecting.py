"""The options with which `compare` and `model --fit` choose measurements."""

from pathlib import Path

import click

from bench.cli import common
from bench.cli.options import reading_options

selecting_options = common.options(
    common.store_option,
    click.option("--value", metavar="COL", help="The result or column; for runs, their main one by default."),
    click.option("--by", metavar="COL", help="The column, or the runs' label, that names the groups."),
    click.option("--protocol", metavar="NAME", help="Only runs of this protocol."),
    click.option("--pool-simulated", is_flag=True, help="Take simulated runs in beside real ones."),
    click.option("--file", type=click.Path(dir_okay=False, path_type=Path), help="A table in place of runs."),
    click.option("--censored", metavar="COL", help="A column with yes for each unbroken specimen."),
    click.option("--batch", metavar="COL", help="A column of batches, to test whether they differ."),
    click.option(
        "--factor", "factors", multiple=True, metavar="COL", help="A column that may differ between groups."
    ),
    reading_options,
)
