"""A folder of runs."""

import builtins
import json
import os
import shutil
import sqlite3
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from analysis.errors import InputError
from bench.store.folder import META, SIGNALS, RunFolder
from bench.store.index import Filter, Index, index_path

__all__ = ["Filter", "Store"]

T = TypeVar("T")
_ALL = Filter()
_PAGE = 250
_INCOMING, _ABANDONED_S = ".incoming", 24 * 3600


class Store:
    def __init__(self, path: Path | str) -> None:
        self.path = Path(path).absolute()
        self.warnings: builtins.list[str] = []
        """About the folders that the last query could not read."""

    def find(self, name: str | Path) -> RunFolder:
        """A run by its folder or ID, or by a sample or a piece of an ID that no other has, or `last`."""
        return RunFolder(self.locate(name))

    def locate(self, name: str | Path) -> Path:
        """Like `find`, without opening the run."""
        for folder in (Path(name), self.path / name):
            folder = folder.parent if folder.name == META else folder
            if _holds(folder, META):
                return folder
        named = self.list(limit=1) if name == "last" else self.list(Filter(sample=str(name)))
        matches = sorted(Path(run["path"]).name for run in named)
        if not matches and name not in ("", "last"):
            matches = [path.name for path in self.run_paths(str(name))]
        if not matches:
            raise InputError(f"There is no run {str(name)!r} in {self.path}. See `rigbench runs list`.")
        if len(matches) > 1:
            raise InputError(f"{str(name)!r} fits {len(matches)} runs: {', '.join(matches[-3:])}. Name one.")
        return self.path / matches[0]

    def run_paths(self, piece: str = "") -> builtins.list[Path]:
        """The folders of the runs with `piece` in their names, damaged ones too, without the index."""
        paths = (self.path / name for name in sorted(self._names()) if piece in name and name[0] != ".")
        return [path for path in paths if _holds(path, META) or _holds(path, SIGNALS)]

    def list(self, which: Filter = _ALL, limit: int | None = None) -> builtins.list[dict[str, Any]]:
        """Summaries, newest first, without the budgets and long tables that `RunFolder.summary` has."""
        texts: builtins.list[bytes] = []
        self.list_json(texts.extend, which, limit)
        return [json.loads(text) for text in texts]

    def list_json(
        self, take: Callable[[builtins.list[bytes]], object], which: Filter = _ALL, limit: int | None = None
    ) -> None:
        """The same as JSON text, given to `take` a page at a time. A slow taker locks nobody out."""
        after, left = None, limit or sys.maxsize

        def go_on(index: Index) -> None:
            nonlocal after, left
            while left:
                texts, after = index.page(self.path, which, after, min(left, _PAGE))
                left = left - _PAGE if len(texts) == _PAGE else 0
                take(texts)

        self._query(go_on)

    def count(self, which: Filter = _ALL) -> int:
        return self._query(lambda index: index.count(which))

    def reindex(self) -> int:
        """Read every folder again. Returns how many runs there are."""
        index_path(self.path).unlink(missing_ok=True)
        return self.count()

    @contextmanager
    def incoming(self) -> Iterator[Path]:
        """An empty, hidden folder in which a run is put together before it is renamed into the store."""
        drafts = self.path / _INCOMING
        for left in drafts.glob("*"):  # By a process that was killed.
            with suppress(OSError):
                if time.time() - left.stat().st_mtime > _ABANDONED_S:
                    shutil.rmtree(left)
        draft = drafts / os.urandom(4).hex()
        draft.mkdir(parents=True)
        try:
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _names(self) -> set[str]:
        return set(os.listdir(self.path)) if self.path.exists() else set()  # noqa: PTH208 - quicker

    def _query(self, ask: Callable[[Index], T]) -> T:
        """From the index; from a new one if that is damaged; from the folders if none can be written."""
        path = index_path(self.path)
        for _ in range(2 if self.path.exists() else 0):
            try:
                return self._ask(path, ask)
            except sqlite3.OperationalError:
                break
            except sqlite3.DatabaseError:
                with suppress(OSError):
                    path.unlink()
        return self._ask(None, ask)

    def _ask(self, path: Path | None, ask: Callable[[Index], T]) -> T:
        with closing(Index(path)) as index:
            known, present = index.folders(), self._names()
            unsettled = index.folders(unsettled=True)
            unread = (present - known) | (present & unsettled)
            runs = sorted(name for name in unread if name[0] != "." and _holds(self.path / name, META))
            self.warnings = []
            if (gone := (known - present) | unsettled) or runs:
                index.update(self._summaries(runs), gone)
            return ask(index)

    def _summaries(self, folders: Iterable[str]) -> Iterator[dict[str, Any]]:
        for name in folders:
            try:
                yield RunFolder(self.path / name).summary()
            except InputError as error:
                self.warnings.append(str(error))


def _holds(folder: Path, name: str) -> bool:
    """Unlike `Path.is_file`, it takes any text, and a folder that is not ours to enter."""
    return os.path.isfile(folder / name)  # noqa: PTH113
