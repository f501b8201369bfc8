"""The page of an analysis: its verdict, its protocol's view, any model comparison and the budgets."""

from importlib import import_module
from importlib.util import find_spec

from analysis.outcome import Outcome
from bench.reports.document import Page, Section
from bench.reports.results import all_results, budget_sections
from bench.reports.review import review_sections


def outcome_page(
    outcome: Outcome, protocol: str, title: str, subtitle: str = "", *, simulated: bool = False
) -> Page:
    """The view is `sections(outcome)` in `bench.reports.<protocol>`. With none, the results are listed."""
    sections = _view(protocol, outcome) if outcome.detail is not None else []
    if not sections and outcome.results:
        sections = [Section("Results", all_results(outcome.results))]
    place = int(len(sections) > 1)  # After a view's main plot, but before any list of results.
    sections[place:place] = review_sections(outcome)
    if outcome.results.get("model"):
        sections += _view("model", outcome)
    return Page(
        title,
        subtitle,
        verdict="not valid" if outcome.invalid else outcome.verdict,
        reason=outcome.invalid or outcome.reason,
        simulated=simulated,
        warnings=list(outcome.warnings),
        sections=sections + budget_sections(outcome.results),
    )


def _view(name: str, outcome: Outcome) -> list[Section]:
    module = f"{__package__}.{name.replace('-', '_')}"
    if not name.replace("-", "_").isidentifier() or find_spec(module) is None:
        return []
    sections = getattr(import_module(module), "sections", None)
    return list(sections(outcome)) if sections else []
