"""Which criteria a lot is judged by: its own, its first run's, or those migrated from format 1."""

import tempfile
import tomllib
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from analysis import units
from analysis.errors import InputError
from bench.lots.criteria import Criteria
from bench.lots.log import Entry, Log
from bench.lots.lot import Lot
from bench.lots.runs import Run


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
    if not log.of("migrated") and (found := _migrate(lot.recipe, judged)).criteria:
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


def _migrate(recipe: str, judged: list[Run]) -> Basis:
    """Format 1 holds only the recipe's name. Each run holds its text, which no `--set` has changed.

    No file's date is used, since a copy changes it.
    """
    from bench.config.recipe import load_recipe
    from protocols import catalogue

    if recipe in catalogue.recipes():
        return Basis(Criteria.of_recipe(load_recipe(recipe)), f"{recipe}, the built-in recipe")
    path = Path(recipe)
    named = [run for run in judged if run.folder and run.criteria and run.criteria.recipe == path.stem]
    texts = dict.fromkeys(run.folder.meta.get("recipe", {}).get("text") for run in named if run.folder)
    versions = [_as_written(text, path) for text in texts if text]
    source = f"{path}, read later; an edit since the lot was opened would not show"
    if any(versions):
        source = f"{path.stem}, as the lot's first run recorded it; an earlier edit would not show"
    with suppress(InputError, OSError):
        versions.append(Criteria.of_recipe(load_recipe(path)))
    criteria = next(filter(None, versions), None)
    if any(not (criteria and version) or criteria.differences(version) for version in versions):
        return Basis(criteria, source, f"there is more than one version of {path.name}")
    if criteria and any(_differs_in_included(run, criteria) for run in named):
        return Basis(criteria, source, f"its runs differ from the files that {path.name} includes")
    return Basis(criteria, source)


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


def _differs_in_included(run: Run, criteria: Criteria) -> bool:
    """No run holds an included file's text, so there an edit cannot be told from a `--set`."""
    text = run.folder.meta.get("recipe", {}).get("text") if run.folder else None
    table = tomllib.loads(text or "")
    if not (table.get("include") and run.criteria):
        return False
    written = {name for name, value in table.items() if not isinstance(value, dict)}
    own = [key for key in criteria.values or {} if written & {key, units.split(key)[0]}]
    return bool(replace(criteria, not_criteria=(*criteria.not_criteria, *own)).differences(run.criteria))
