"""The SQLite index of a store. It holds nothing that the folders do not, so it may be deleted."""

import json
import os
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bench.text import encodable, utc_text

Place = tuple[str, str]
"""A run's start and folder, by which listings are ordered."""

_VERSION = 1
_OPENING = '{"path": "'
_LONGEST_RESULT = 300
_COLUMNS = (
    "run_id",
    "sample",
    "group",
    "lot",
    "operator",
    "protocol",
    "status",
    "verdict",
    "simulated",
    "valid",
)
_QUOTED = ", ".join(f'"{column}"' for column in _COLUMNS)
_UNSETTLED = "status IS NULL OR status = 'running'"
# The long summaries have a table of their own, so that a filter scans only short rows.
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS runs (id INTEGER PRIMARY KEY, folder UNIQUE, started, words, {_QUOTED});
CREATE INDEX IF NOT EXISTS newest ON runs (started, folder);
CREATE INDEX IF NOT EXISTS unsettled ON runs (folder) WHERE {_UNSETTLED};
CREATE TABLE IF NOT EXISTS summaries (id INTEGER PRIMARY KEY, summary);
CREATE TRIGGER IF NOT EXISTS forget AFTER DELETE ON runs BEGIN DELETE FROM summaries WHERE id = old.id; END;
"""


@dataclass(frozen=True)
class Filter:
    """Which runs. None matches all; labels match exactly."""

    run_id: str | None = None
    sample: str | None = None
    group: str | None = None
    lot: str | None = None
    operator: str | None = None
    protocol: str | None = None
    status: str | None = None
    verdict: str | None = None
    simulated: bool | None = None
    valid: bool | None = None
    text: str | None = None
    """Found anywhere in the ID, the recipe's name, a label or a note, in any case."""
    since: datetime | None = None
    until: datetime | None = None

    def sql(self) -> tuple[str, list[object]]:
        tests: dict[str, object] = {f'"{name}" = ?': getattr(self, name) for name in _COLUMNS}
        tests["instr(words, ?)"] = self.text and self.text.casefold()
        for test, moment in (("started >= ?", self.since), ("started < ?", self.until)):
            tests[test] = moment and utc_text(moment)
        used = {test: _storable(value) for test, value in tests.items() if value is not None}
        return " AND ".join(used) or "1", list(used.values())


def _storable(value: object) -> object:
    return encodable(value) if isinstance(value, str) else value


def index_path(store: Path) -> Path:
    return store / f"index-{_VERSION}.sqlite"


class Index:
    def __init__(self, path: Path | None) -> None:
        """With no path, it lives in memory."""
        self._db = sqlite3.connect(path or ":memory:", timeout=10)
        try:
            self._db.executescript("PRAGMA synchronous = NORMAL;" + _SCHEMA)
        except sqlite3.Error:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def folders(self, *, unsettled: bool = False) -> set[str]:
        """All, or only those that are running or outdated, and so must be read again."""
        where = f"WHERE {_UNSETTLED}" if unsettled else ""
        (names,) = self._db.execute(f"SELECT group_concat(folder, '/') FROM runs {where}").fetchone()
        return set(names.split("/")) if names else set()

    def outdate(self, folder: str) -> None:
        """Its row stays, so that a listing which is under way does not miss the run."""
        with self._db:
            self._db.execute("UPDATE runs SET status = NULL WHERE folder = ?", (_storable(folder),))

    def update(self, summaries: Iterable[Mapping[str, Any]], gone: Iterable[str] = ()) -> None:
        with self._db:
            # Before the folders are read: else a run that changes meanwhile would be indexed as it was.
            self._db.execute("BEGIN IMMEDIATE")
            self._db.executemany("DELETE FROM runs WHERE folder = ?", ((folder,) for folder in gone))
            for summary in summaries:
                self._put(summary)

    def _put(self, summary: Mapping[str, Any]) -> None:
        folder = Path(summary["path"]).name
        words = [
            summary[name] for name in ("run_id", "sample", "group", "lot", "operator", "protocol", "recipe")
        ]
        words += [*summary["labels"].values(), *summary["notes"]]
        text = "\n".join(str(word) for word in words if word).casefold()
        row = [_storable(value) for value in (folder, summary["started"], text, *map(summary.get, _COLUMNS))]
        self._db.execute("DELETE FROM runs WHERE folder = ?", (folder,))
        cursor = self._db.execute(f"INSERT INTO runs VALUES (NULL{', ?' * len(row)})", row)
        results = {
            key: value
            for key, value in summary["results"].items()
            if key != "uncertainty" and len(json.dumps(value)) <= _LONGEST_RESULT
        }
        # Stored from the folder's name on, so that the store can be moved; `select` puts its path in front.
        whole = json.dumps({"path": "", **summary} | {"path": folder, "results": results})
        rest = whole.removeprefix(_OPENING).encode()
        self._db.execute("INSERT INTO summaries VALUES (?, ?)", (cursor.lastrowid, rest))

    def count(self, which: Filter) -> int:
        where, values = which.sql()
        return int(self._db.execute(f"SELECT count(*) FROM runs WHERE {where}", values).fetchone()[0])

    def page(
        self, store: Path, which: Filter, after: Place | None, most: int
    ) -> tuple[list[bytes], Place | None]:
        """Summaries as JSON, newest first, and the place of the last."""
        where, values = which.sql()
        if after:
            where, values = f"{where} AND (started, folder) < (?, ?)", [*values, *after]
            self._db.execute(f"PRAGMA mmap_size = {2**30}")  # It halves the time of a long listing.
        rows = self._db.execute(
            f"SELECT summary, started, folder FROM runs CROSS JOIN summaries USING (id) WHERE {where} "
            "ORDER BY started DESC, folder DESC LIMIT ?",
            [*values, most],
        ).fetchall()
        opening = (_OPENING + json.dumps(f"{store}{os.sep}")[1:-1]).encode()
        return [opening + row[0] for row in rows], rows[-1][1:] if rows else None
