"""A run's summary, on the terminal and as an exit status."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.cli.common import Exit, print_table, say, warn
from bench.reports.model import terminal_rows
from bench.reports.review import events_of
from bench.store.names import DAMAGED_REPORT, REPORT
from bench.store.reviews import automatic_text, review_text

_MOST_EVENTS = 12


def exit_status(summary: Mapping[str, Any]) -> Exit:
    if summary["status"] != "completed" or not summary["valid"]:
        return Exit.FAULT
    return Exit.DONE if summary["verdict"] in ("pass", None) else Exit.NOT_PASSED


def headline(summary: Mapping[str, Any]) -> str:
    word = (summary["verdict"] or summary["status"]).upper()
    if summary["verdict"] and summary["status"] != "completed":
        word += f" ({summary['status'].upper()})"
    about = ": ".join(filter(None, (summary["sample"], summary["reason"])))
    return f"{word}{' (SIMULATED)' * summary['simulated']}  {about}"


def print_events(protocol: str, results: Mapping[str, Any], limit: int | None = _MOST_EVENTS) -> None:
    if table := events_of(protocol, results, limit):
        say()
        print_table(("", *table.header), [("", *row) for row in table.rows])
        if table.omitted:
            say(f"  {table.omitted} lesser events are not listed. --json has them all.")


def print_review(review: Mapping[str, Any] | None) -> None:
    if review:
        say(review_text(review))
        say(automatic_text(review))


def print_summary(summary: Mapping[str, Any]) -> None:
    say(headline(summary))
    if rows := terminal_rows(summary["results"]):
        print_table((), rows)
    print_events(summary["protocol"], summary["results"])
    print_review(summary.get("review"))
    warn(summary["warnings"])
    report = Path(summary["path"], DAMAGED_REPORT if summary.get("damage") else REPORT)
    say(f"Report: {report}" if report.exists() else f"Run: {summary['path']}")
