"""`rigbench report`: a run's report, made again from what is stored."""

from pathlib import Path
from typing import Any

import click

import bench
from bench.cli.common import Exit, json_option, print_json, say, store_option, warn


@click.command("report")
@click.argument("run")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="An .html or .pdf file."
)
@click.option("--pdf", is_flag=True, help="Write report.pdf in the run's folder.")
@store_option
@json_option
def command(run: str, as_json: bool, **given: Any) -> int:
    """Write the report of RUN, which is its ID, its folder, or `last`. An interrupted run has one too.

    It shows the stored verdict and results. Only `runs reanalyze` changes those.
    """
    result = bench.report(run, **given)
    if as_json:
        print_json(result)
    else:
        warn(
            [*(f"The stored run is damaged: {fault}." for fault in result["damage"]), *result["new_warnings"]]
        )
        say(result["report"])
    return Exit.DONE
