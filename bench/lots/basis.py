"""Which criteria a lot is judged by: its own, its first run's, or those migrated from format 1."""

import tempfile
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from analysis.errors import InputError
from bench.lots.criteria import Criteria
from bench.lots.log import Entry, Log
from bench.lots.lot import Lot
from bench.lots.runs import Run
from bench.text import utc_text


@dataclass(frozen=True)
class Basis:
    criteria: Criteria | None
    """None until a lot with no recipe has a verdict."""
    source: str
    doubt: str = ""
    """Why they may not be those with which the lot was opened. It is then not accepted."""


def basis_of(lot: Lot, runs: list[Run], log: Log) -> Basis:
    if lot.criteria:
        return Basis(lot.criteria, f"{lot.criteria.recipe}, as it was when the lot was opened")
    if confirmed := log.of("confirmed"):
        return Basis(_criteria(confirmed[-1]), f"as confirmed by {confirmed[-1]['by']}")
    judged = [run for run in runs if run.verdict and run.criteria and not run.invalidated]
    if not lot.recipe:
        return _of_first_run(lot, judged)
    if not log.of("migrated") and (found := _migrate(lot, lot.recipe, judged)).criteria:
        log.note("migrated", **asdict(found))
    if not (migrated := log.of("migrated")):
        return Basis(None, f"{lot.recipe}, which cannot be read", _UNKNOWN if judged else "")
    criteria = _criteria(migrated[0])
    doubts = [entry["doubt"] for entry in migrated if entry["doubt"]]
    if any(criteria.differences(_criteria(entry)) for entry in migrated):
        doubts.append("two stations read its recipe differently")
    return Basis(criteria, migrated[0]["source"], next(iter(doubts), ""))


_UNKNOWN = "its recipe cannot be read, and none of its runs holds it whole"


def _criteria(entry: Entry) -> Criteria:
    stored = entry["criteria"]
    return Criteria(**{**stored, "not_criteria": tuple(stored["not_criteria"])})


def _of_first_run(lot: Lot, judged: list[Run]) -> Basis:
    own = [run for run in judged if lot.name in (run.label("lot"), run.label("lot", signed=True))] or judged
    first = min(own, key=lambda run: run.joined(lot.name), default=None)
    if not (first and first.criteria):
        return Basis(None, "those of the first run with a verdict")
    criteria = first.criteria.for_lot()
    mixed = lot.format == 1 and any(run.criteria and criteria.differences(run.criteria) for run in own)
    doubt = "it names no recipe, and its runs differ in theirs" if mixed else ""
    return Basis(criteria, f"those of its first run, {first.run_id}", doubt)


def _migrate(lot: Lot, recipe: str, judged: list[Run]) -> Basis:
    """Format 1 holds only the recipe's name. Each run holds its text, which no `--set` has changed."""
    from bench.config.recipe import load_recipe
    from protocols import catalogue

    if recipe in catalogue.recipes():
        return Basis(Criteria.of_recipe(load_recipe(recipe)), f"{recipe}, the built-in recipe")
    path = Path(recipe)
    named = [run for run in judged if run.folder and run.criteria and run.criteria.recipe == path.stem]
    texts = dict.fromkeys(run.folder.meta.get("recipe", {}).get("text") for run in named if run.folder)
    versions = [_as_written(text, path) for text in texts if text]
    source = f"{path.stem}, as the lot's first run recorded it" if any(versions) else f"{path}, read later"
    edited = ""
    with suppress(InputError, OSError):
        today = load_recipe(path)
        versions.append(Criteria.of_recipe(today))
        edited = _edited([path, *_includes(today.document.table, path)], lot, named)
    criteria = next(filter(None, versions), None)
    if any(not (criteria and version) or criteria.differences(version) for version in versions):
        return Basis(criteria, source, f"there is more than one version of {path.name}")
    return Basis(criteria, source, edited)


def _as_written(text: str, path: Path) -> Criteria | None:
    from bench.config.document import read_document
    from bench.config.recipe import load_recipe

    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        copy = Path(folder, f"{path.stem}.toml")
        copy.write_text(text, encoding="utf-8")
        includes = [str(each) for each in _includes(read_document(copy).table, path)]
        return Criteria.of_recipe(load_recipe(copy, {"include": includes}))
    return None


def _includes(table: Entry, recipe: Path) -> list[Path]:
    names = table.get("include", [])
    return [recipe.parent / str(name) for name in (names if isinstance(names, list) else [names])]


def _edited(files: list[Path], lot: Lot, runs: list[Run]) -> str:
    """A file that was saved after the last run, with no change to its criteria, was only copied."""
    for path in files:
        saved = utc_text(datetime.fromtimestamp(path.stat().st_mtime, UTC))
        if saved > lot.created and (not runs or saved < runs[-1].origin.started):
            return f"{path.name} was saved after the lot was opened"
    return ""
