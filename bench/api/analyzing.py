"""Analysing and importing other systems' files."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from bench import file_analysis
from bench.api import store_path
from bench.evaluation.analyzer import Analyzer


def analyze(
    protocol: str,
    source: str | Path,
    *,
    report: str | Path | None = None,
    store: str | Path | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Analyse a data file or a stored run, like `rigbench analyze`.

    `options` are the command's: `--guard-band 1` is `guard_band=1`, and a number may be text with a unit.
    """
    analyzer = Analyzer.checked(protocol, options, store_path(store))
    return file_analysis.analyze(analyzer, source, Path(report) if report else None)


def import_file(
    protocol: str | None,
    source: str | Path,
    *,
    labels: Mapping[str, object] | None = None,
    date: datetime | None = None,
    store: str | Path | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Store a data file as a run, like `rigbench import`. With no `protocol`, it is not analysed.

    `labels` holds `sample`, `group`, `lot`, `operator` and any others. `options` are as for `analyze`.
    """
    from bench.archive.importing import Importer

    named = {key: str(value) for key, value in (labels or {}).items() if value is not None}
    return Importer.checked(protocol, options, store_path(store), named, date).import_file(str(source))
