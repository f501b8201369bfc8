"""What the commands that work through many files or runs share: options and progress."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bench.cli.common import inform, options, warn

if TYPE_CHECKING:
    from bench.archive.batch import Batch
    from bench.archive.pools import Result, Work

pool_options = options(
    click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Processes; one a core by default."),
    click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster."),
)
batch_options = options(
    pool_options, click.option("--restart", is_flag=True, help="Do not resume an interrupted job.")
)


def run_batch(batch: "Batch", work: "Work", jobs: int | None, scheduler: str | None) -> list["Result"]:
    """With a bar on a terminal, and a line for each item in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    total, on_screen = len(batch.items), sys.stderr.isatty()
    if batch.resumed:
        inform(f"Resuming: {batch.resumed} of {total} are done already. --restart begins again.")
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not on_screen)
    task = bar.add_task("", total=total, completed=batch.resumed)

    def progress(item: str, result: "Result") -> None:
        bar.advance(task)
        if not on_screen:
            inform(f"[{len(batch.results)}/{total}] {Path(item).name}{': failed' * ('error' in result)}")

    try:
        with bar:
            return batch.run(work, workers=jobs, scheduler=scheduler, progress=progress)
    except KeyboardInterrupt:
        inform(f"{len(batch.results)} of {total} are done. The same command goes on from here.")
        raise
    finally:
        warn(batch.warnings)


def report_errors(results: list["Result"]) -> int:
    """Returns how many failed."""
    errors = [(Path(result["source"]).name, result["error"]) for result in results if "error" in result]
    for name, error in errors:
        inform(f"Error: {error}" if name in error else f"Error: {name}: {error}")
    return len(errors)
