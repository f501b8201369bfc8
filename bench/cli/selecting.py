"""The options with which `compare` and `model --fit` choose measurements."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from analysis.errors import InputError
from bench.cli import common
from bench.cli.reading import reading_options, take_reading

if TYPE_CHECKING:
    from bench.comparison.selection import Selection

selecting_options = common.options(
    common.store_option,
    click.option("--value", metavar="COL", help="The result or column; for runs, their main one by default."),
    click.option("--by", metavar="COL", help="The column, or the runs' label, that names the groups."),
    click.option("--protocol", metavar="NAME", help="Only runs of this protocol."),
    click.option("--pool-simulated", is_flag=True, help="Take simulated runs in beside real ones."),
    click.option("--file", type=click.Path(dir_okay=False, path_type=Path), help="A table in place of runs."),
    click.option("--censored", metavar="COL", help="A column with yes for each unbroken specimen."),
    click.option("--batch", metavar="COL", help="A column of batches, to test whether they differ."),
    click.option("--factor", multiple=True, metavar="COL", help="A column that may differ between groups."),
    reading_options,
)


def select(names: Sequence[str], options: dict[str, Any]) -> "Selection":
    """`options` are the values of `selecting_options`."""
    if len(set(names)) < len(names):
        raise InputError("Name two different groups.")
    if options["file"] is not None:
        from bench.comparison.from_table import Layout, select_rows
        from bench.files import read

        layout = Layout(*(options[name] for name in ("value", "by", "censored", "batch", "factor")))
        return select_rows(read(options["file"], take_reading(dict(options))), names, layout)
    from bench.comparison.from_runs import select_runs
    from bench.store.store import Store

    if for_tables := [name for name in ("censored", "batch", "factor", "sheet") if options[name]]:
        raise InputError(f"--{for_tables[0]} is for a table. Give one with --file.")
    if not names:
        raise InputError("Name a group of runs, or give a table with --file.")
    return select_runs(
        Store(options["store"]),
        names,
        key=options["value"],
        by=options["by"] or "group",
        protocol=options["protocol"],
        pool_simulated=options["pool_simulated"],
    )


def share(text: str, option: str) -> float:
    """`8 %` or `8` as 0.08."""
    from analysis import units

    percent = units.parse(text.strip().removesuffix("%"), None)
    if not text.strip().endswith("%") and 0 < percent < 1:
        raise InputError(
            f"{option} is in percent. Write {text}% if you mean that, or else {100 * percent:g}%."
        )
    if not 0 < percent <= 100:
        raise InputError(f"{option} must be above 0 and at most 100 %.")
    return percent / 100
