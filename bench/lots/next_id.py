"""Which ID to suggest for the next specimen, within a lot or outside one."""

import re
from collections.abc import Mapping
from typing import Any

from bench.lots.lot import issuer
from bench.lots.tally import Tally, tally_of
from bench.store.store import Filter, Store

Summary = Mapping[str, Any]


def following(sample: str) -> str:
    """The ID with its last number raised by one, in as many digits: `A-009b` gives `A-010b`."""
    match = re.fullmatch(r"(.*?)([0-9]{1,18})([^0-9]*)", sample, re.DOTALL)
    return f"{match[1]}{int(match[2]) + 1:0{len(match[2])}d}{match[3]}" if match else f"{sample}-2"


def after(store: Store, last: Summary, lot: Tally | None) -> str:
    """The same again after a test that was cut short with no verdict."""
    if lot and (lot.next_sample in {piece.sample for piece in lot.pieces} or _is_numbered(last, lot)):
        return lot.next_sample
    again = last["status"] not in ("completed", "running") and not last["verdict"]
    return str(last["sample"]) if again else _unused(store, following(last["sample"]))


def resume(store: Store, last: Summary | None, first: str, simulated: bool) -> tuple[str, str]:
    """The ID and the open lot that follow the `last` run. A lot's ID comes only with its lot."""
    if last is None:
        return _unused(store, first), ""
    name = last["lot"] or issuer(str(last["sample"]))
    if not (lot := name and tally_of(store.path, name, last["simulated"])):
        return after(store, last, None), ""
    if lot.decision == "open" and lot.simulated == simulated:
        return after(store, last, lot), lot.lot.name
    return _unused(store, first if _is_numbered(last, lot) else following(last["sample"])), ""


def _unused(store: Store, sample: str) -> str:
    while store.count(Filter(sample=sample)):
        sample = following(sample)
    return sample


def _is_numbered(run: Summary, lot: Tally) -> bool:
    """Whether the run has an ID that the lot gave it, and not a serial number."""
    return re.fullmatch(rf"{re.escape(lot.lot.name)}-[0-9]+", run["sample"]) is not None
