"""Other stations' stores copied into this one. Nothing is overwritten, and merging twice changes nothing."""

import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from analysis.errors import InputError
from bench.errors import explain
from bench.lots.lot import FOLDER as LOTS
from bench.store import disk
from bench.store.folder import EVENTS, META, REPORT, SIGNALS, RunFolder
from bench.store.store import Store

Action = Literal["copied", "updated", "present", "refused"]


@dataclass(frozen=True)
class Merged:
    name: str
    action: Action
    note: str = ""


def merge(sources: Sequence[Path], store: Path) -> Iterator[Merged]:
    """A source is a store, or one run's folder. If one is neither, nothing is copied."""
    paths = [path for source in sources for path in _contents(source)]
    store.mkdir(parents=True, exist_ok=True)
    for path in paths:
        try:
            yield _merge_run(RunFolder(path), store) if path.is_dir() else _merge_lot(path, store)
        except (InputError, OSError) as error:
            yield Merged(path.name, "refused", explain(error))


def _contents(source: Path) -> list[Path]:
    """The runs' folders, and the lots' files."""
    if (source / META).exists():
        return [source]
    found = [*Store(source).run_paths(), *sorted((source / LOTS).glob("*.json"))] if source.is_dir() else []
    if not found:
        raise InputError(f"There are no runs in {source}. Name another station's store.")
    return found


def _merge_run(theirs: RunFolder, store: Path) -> Merged:
    if theirs.meta["status"] == "running":
        raise InputError("It is still running. Merge again when it has ended.")
    # The ID names the folder, so that a copy which somebody renamed is not taken for another run.
    name = theirs.run_id if Path(theirs.run_id).name == theirs.run_id.lstrip(".") else theirs.path.name
    target, note = store / name, ""
    if target.exists() and not _same_run(theirs.path, target):
        if faults := RunFolder(target).verify():
            raise InputError(f"The copy in this store is damaged: {'; '.join(faults)}. Move it away first.")
        mark = disk.checksum(theirs.path / META)[:8]
        target, note = store / f"{name}-{mark}", f"Another run has its ID, so its folder ends in -{mark}."
    if target.exists():
        if not _same_run(theirs.path, target):
            _check(theirs)
        return Merged(target.name, "updated" if _update(RunFolder(target), theirs) else "present")
    with Store(store).incoming() as draft:
        _copy(theirs.path, draft)
        _check(RunFolder(draft))
        disk.rename(draft, target)
    return Merged(target.name, "copied", note)


def _copy(source: Path, target: Path) -> None:
    """With whatever else was put among the run's files, such as a folder of photographs."""
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        if not (path.name.startswith(".") or path.is_symlink()):
            (_copy if path.is_dir() else shutil.copyfile)(path, target / path.name)


def _check(run: RunFolder) -> None:
    if faults := run.verify():
        raise InputError(f"It is not as it was stored: {'; '.join(faults)}. Restore it first.")


def _same_run(a: Path, b: Path) -> bool:
    """By its record and the size of its signals, which spares hashing a whole archive at every merge."""
    if not (b / META).is_file() or (a / META).read_bytes() != (b / META).read_bytes():
        return False
    sizes = [[(p / name).stat().st_size for name in (SIGNALS, EVENTS) if (p / name).exists()] for p in (a, b)]
    return sizes[0] == sizes[1]


def _update(ours: RunFolder, theirs: RunFolder) -> bool:
    """Takes over the analyses and amendments that only the other copy has."""
    known = [path.read_bytes() for path in ours.result_files()]
    new = [content for path in theirs.result_files() if (content := path.read_bytes()) not in known]
    history = ours.history()
    entries = [entry for entry in theirs.history() if entry not in history]
    if not (new or entries):
        return False
    _check(theirs)
    _check(ours)
    # The last file counts, so the newest analysis is repeated if older ones arrive after it.
    newest = max([*known, *new], key=lambda content: json.loads(content).get("analysed", ""), default=None)
    if new and newest is not None and newest != new[-1]:
        new.append(newest)
    ours.adopt(
        new, sorted([*history, *entries], key=lambda entry: entry.get("time", "")) if entries else None
    )
    _renew_report(ours)
    return True


def _renew_report(run: RunFolder) -> None:
    from bench.store.conclude import write_report

    (run.path / REPORT).unlink(missing_ok=True)
    write_report(run)


def _merge_lot(path: Path, store: Path) -> Merged:
    name, target = f"{LOTS}/{path.name}", store / LOTS / path.name
    if not target.exists():
        target.parent.mkdir(exist_ok=True)
        disk.replace_file(target, path.read_bytes())
        return Merged(name, "copied")
    if _plan(path) == _plan(target):
        return Merged(name, "present")
    note = "Both stores have this lot, with different plans or suppliers. This store's plan is kept."
    return Merged(name, "refused", note)


def _plan(path: Path) -> object:
    try:
        return {k: v for k, v in json.loads(path.read_bytes()).items() if k not in ("created", "recipe")}
    except (ValueError, AttributeError):
        return path
