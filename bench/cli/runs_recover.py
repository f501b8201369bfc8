"""`rigbench runs recover`."""

from pathlib import Path

import click

from bench.cli.common import Exit, inform, json_option, print_json, say, store_option
from bench.cli.runs import signature_options
from bench.cli.summary import headline
from bench.conclude import write_report
from bench.store.store import Store

WATCH_S = 15.0


@click.command("recover")
@click.argument("run")
@signature_options
@store_option
@json_option
def command(run: str, by: str | None, note: str, store: Path, as_json: bool) -> int:
    """Close a run whose own PC crashed and cannot open it again. Make sure first that its test has ended.

    The run is watched for 15 s, and left as it is if it shows any sign of life.
    """
    folder = Store(store).find(run)
    if folder.live:
        inform(f"Watching {folder.run_id} for signs of life, for {WATCH_S:.0f} s.")
        folder.recover(by=by, note=note, watch_s=WATCH_S)
        write_report(folder)
    else:
        inform("The run is closed already.")
    if as_json:
        print_json(folder.summary())
    else:
        say(headline(folder.summary()))
    return Exit.DONE
