"""`rigbench runs export`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import bench
from bench.archive.export import FORMATS
from bench.cli.common import Exit, json_option, print_result, store_option, warn
from bench.cli.many import report_errors
from bench.cli.runs import filter_options


@click.command("export")
@click.argument("runs", metavar="[RUN]...", nargs=-1)
@click.option(
    "--format",
    type=click.Choice(list(FORMATS), case_sensitive=False),
    help="By default that of --out's name, or csv. csv-semicolon has decimal commas.",
)
@click.option(
    "-o",
    "--out",
    "--output",
    "output",
    type=click.Path(path_type=Path),
    default=".",
    help="A file, or a folder.",
)
@click.option("--summary", is_flag=True, help="One table with a row for each run, in place of signals.")
@click.option("--recording", metavar="NAME", help="Only this recording of each run.")
@click.option("--keep-existing", is_flag=True, help="Number a new file's name rather than replace a file.")
@filter_options
@store_option
@json_option
def command(runs: Sequence[str], as_json: bool, **given: Any) -> int:
    """Write the signals of runs, or of all, with their units; or a summary table across them."""
    result = bench.export(*runs, **given)
    report_errors(result["errors"])
    print_result(as_json, result, "\n".join(result["files"]))
    warn(result["warnings"])
    return Exit.BAD_INPUT if result["failed"] else Exit.DONE
