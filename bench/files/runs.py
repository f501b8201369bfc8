"""The data file that stands for a stored run."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from bench.files.table import ReadOptions


def file_of(folder: Path, meta: Mapping[str, Any], options: ReadOptions) -> tuple[Path, ReadOptions]:
    """The run's signals or, if it was imported, the file that it kept and how that was read."""
    if not (imported := meta.get("imported")):
        return folder / "signals.tdms", options
    unset = {key: value for key, value in imported["reading"].items() if not getattr(options, key)}
    return folder / Path(imported["file"]).name, replace(options, **unset)


def find(source: str | Path, options: ReadOptions, store: Path) -> tuple[Path, ReadOptions]:
    """`file_of` the run with this folder, specimen, ID or part of an ID, or the `last`; or else a file."""
    path = Path(source)
    if os.path.isfile(path) and path.name != "run.json":  # noqa: PTH113 - unlike Path's, this takes any text
        return path, options
    named = list(filter(os.path.isfile, (path, path / "run.json", store / path / "run.json")))
    found = named[:1] or _search(store, source)
    if len(found) > 1:
        raise InputError(f"{str(source)!r} fits {len(found)} runs. Name one.")
    try:
        return (
            file_of(found[0].parent, json.loads(found[0].read_bytes()), options) if found else (path, options)
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{found[0]} is damaged. Restore it from a backup.") from error


def _search(store: Path, name: str | Path) -> list[Path]:
    every = sorted(store.glob("[!.]*/run.json"))  # An ID begins with the run's time.
    if name == "last":
        return every[-1:]
    by_specimen = [each for each in every if _specimen(each) == name]
    return by_specimen or [each for each in every if str(name) in each.parent.name]


def _specimen(path: Path) -> object:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads(path.read_bytes()).get("sample")
    return None
