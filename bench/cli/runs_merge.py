"""`rigbench runs merge`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

from bench.cli.common import Exit, inform, json_option, print_json, say, store_option
from bench.cli.runs import signature_options


@click.command("merge")
@click.argument("sources", metavar="STORE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@signature_options
@store_option
@json_option
def command(sources: Sequence[Path], by: str | None, note: str, store: Path, as_json: bool) -> int:
    """Copy other stations' runs and lots into this store.

    Each copy is checked against its checksums. Of a run that is here already, the later analyses and
    amendments are taken over.
    """
    from bench.archive.merge import merge

    merged = []
    for item in merge(sources, store.absolute(), by=by, note=note):
        merged.append(item)
        if item.action != "present":
            inform(f"{item.name}: {item.action}. {item.note}".strip())
    found = Counter(item.action for item in merged)
    counts = {action: found[action] for action in ("copied", "updated", "present", "refused")}
    if as_json:
        print_json({**counts, "items": [asdict(item) for item in merged]})
    else:
        say("{copied} copied, {updated} updated, {present} here already, {refused} refused.".format(**counts))
    return Exit.BAD_INPUT if counts["refused"] else Exit.DONE
