"""The user's tasks. Each is one function, which returns what its command prints with `--json`."""

import os
from pathlib import Path


def store_path(given: str | Path | None) -> Path:
    """With the same default as the commands' `--store`."""
    return Path(given or os.environ.get("RIGBENCH_STORE") or "runs")
