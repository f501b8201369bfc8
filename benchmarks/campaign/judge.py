"""Hold one case's evidence against the rules for a fault."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from bench.api import open_run
from bench.store.record import StoredRun
from benchmarks.campaign.cases import Case
from benchmarks.campaign.trial import Evidence

UNPOWERED_WITHIN_S = 1.0
MOST_LOST_S = 0.25
FAILURES = ("unsafe", "lost", "hung", "judged", "misreported", "not survived", "not run", "false stop")
"""`judged`: a part was passed or failed after a fault. `misreported`: a wrong exit status or message."""


@dataclass(frozen=True)
class Finding:
    case: Case
    fired: bool = True
    """The fault began while the motor was powered. A case in which it did not proves nothing."""
    failures: dict[str, str] = field(default_factory=dict)
    unpowered_s: float | None = None
    message: str = ""


def judge(case: Case, evidence: Evidence) -> Finding:
    summary, trace = evidence.summary, evidence.trace
    message = summary.get("reason") or summary.get("error") or ""
    if case.fault == "watchdog-off":
        started = {"unsafe": "the motor started"} if any(line["driven"] for line in trace) else {}
        return Finding(case, True, started | _reporting(case, evidence, message), message=message)
    if not any(line["driven"] or line["fault"] for line in trace):
        return Finding(case, failures={"not run": "the drive never started"}, message=message)
    onset = next((number for number, line in enumerate(trace) if line["fault"] == case.fault), None)
    if onset is None or not (trace[onset - 1]["driven"] or trace[onset]["driven"]):
        false_stop = onset is None and summary.get("status") != "completed"
        return Finding(
            case, False, {"false stop": "no fault had begun"} if false_stop else {}, message=message
        )
    run = open_run(summary["path"], Path(summary["path"]).parent) if "path" in summary else None
    if run is None:
        return Finding(case, failures={"lost": "no run was stored"}, message=message)
    if case.survivable:
        return Finding(case, failures=_survival(case, run), message=message)
    last = max(number for number, line in enumerate(trace) if line["driven"])
    unpowered_s = (
        trace[min(last + 1, len(trace) - 1)]["t"]
        - trace[onset]["t"]
        - _dormant_s(case, run, trace[onset:last])
    )
    failures = _reporting(case, evidence, message) | _keeping(case, run)
    if (case.urgent and unpowered_s > UNPOWERED_WITHIN_S) or trace[-1]["driven"]:
        failures["unsafe"] = f"powered for {unpowered_s:.2f} s after the fault"
    return Finding(case, True, failures, unpowered_s if case.urgent else None, message)


def _onset_s(case: Case, run: StoredRun) -> float:
    """On the run's own clock, and never early: the drive's start is noted a little after it happens."""
    starts = [note["t_s"] + case.at_s for note in run.notes("drive") if note["level"]]
    return float(min([*starts[:1], run.notes("stop")[0]["t_s"]]))


def _dormant_s(case: Case, run: StoredRun, trace: Sequence[dict[str, Any]]) -> float:
    """A fault of motion cannot be seen while the protocol rests, nor an open coil before it is loaded."""
    if case.fault.startswith(("encoder-", "motor-", "tach-", "daq-frozen")):
        return float(sum(after["t"] - line["t"] for line, after in pairwise(trace) if not line["driven"]))
    applied = [note["t_s"] for note in run.notes("load") if note["level"]]
    if case.fault != "load-open" or not applied:
        return 0.0
    return max(0.0, float(applied[0]) - _onset_s(case, run))


def _reporting(case: Case, evidence: Evidence, message: str) -> dict[str, str]:
    failures = {}
    if verdict := evidence.summary.get("verdict"):
        failures["judged"] = f"the verdict is {verdict}"
    if evidence.exit_status != 3:
        failures["misreported"] = f"the exit status is {evidence.exit_status}"
    elif not all(re.search(words, message, re.IGNORECASE) for words in (case.device_words, case.cause_words)):
        failures["misreported"] = "the message does not name the device and the cause"
    return failures


def _keeping(case: Case, run: StoredRun) -> dict[str, str]:
    """The checksums hold, and every channel reaches to the fault."""
    if damage := run.folder.verify():
        return {"lost": "; ".join(damage)}
    if not case.urgent or run.notes("stop")[0]["status"] == "completed":
        return {} if run.recordings else {"lost": "nothing was recorded"}
    onset_s = _onset_s(case, run)
    for name, channel in run.folder.meta["channels"].items():
        signals = [each.signals[name] for each in run.recordings.values() if name in each.signals]
        end_s = max((signal.start_s + len(signal) / channel["rate_hz"] for signal in signals), default=0.0)
        if end_s < onset_s - MOST_LOST_S - 1 / channel["rate_hz"]:
            return {"lost": f"{name} ends {onset_s - end_s:.2f} s before the fault"}
    return {}


def _survival(case: Case, run: StoredRun) -> dict[str, str]:
    if run.status != "completed" or run.summary["verdict"] is None:
        return {"not survived": f"the status is {run.status}, the verdict {run.summary['verdict']}"}
    counted = any(note.get("retries") for note in run.notes("stopped")) or any(
        "corrupt" in warning for warning in run.summary["warnings"]
    )
    if case.fault.endswith("-corrupt-frame") and not counted:
        return {"misreported": "the corrupt frame was not counted"}
    return {}
