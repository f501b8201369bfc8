"""Listing runs. Imports nothing heavy."""

from pathlib import Path
from typing import Any

from bench.api import store_path
from bench.store.store import Filter, Store


def list_runs(*, limit: int | None = None, store: str | Path | None = None, **filters: Any) -> dict[str, Any]:
    """`runs` are the summaries, newest first, like `rigbench runs list`.

    `filters` are `sample`, `group`, `lot`, `operator`, `protocol`, `status`, `verdict`, `simulated`, `valid`,
    `text`, and the datetimes `since` and `until`.
    """
    archive = Store(store_path(store))
    return {"runs": archive.list(Filter(**filters), limit), "warnings": archive.warnings}
