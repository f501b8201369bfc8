"""The operator's checks of marking, packaging and dimensions."""

import math
from collections.abc import Mapping
from typing import Any

from analysis.bearing.assessment import Finding
from analysis.uncertainty import Budget, Component, decide
from analysis.units import pretty
from protocols.bearing.recipe import BearingInspection, Check
from protocols.results import NOT_CHECKED, unchecked_items
from protocols.station import Station

Answers = Mapping[str, bool | float | None]
_TOLERANCES, _SHARE = 5, 0.25
"""A plausible reading lies beyond two limits by at most so many tolerances, or this share of the larger."""
_FACTOR = 5
"""Or within this factor of a lone limit, which a slipped decimal point is not."""


def ask(station: Station, recipe: BearingInspection) -> Answers:
    """A reading that would fail the bearing, or that is implausible, is asked for a second time."""
    answers: dict[str, bool | float | None] = {}
    for key, check in recipe.checklist.items():
        if check.unit is None:
            answers[key] = station.ask_yes_no(key, check.question)
            continue
        near, question = check.max or check.min, f"{check.question} ({_limits(check)})"
        answers[key] = first = station.ask_number(key, question, check.unit, near)
        if first is not None and (query := _query(first, check)):
            again = _again(key, recipe)
            answers[again] = station.ask_number(again, query, check.unit, near)
    return answers


def rows(answers: Answers, recipe: BearingInspection) -> list[dict[str, Any]]:
    """Each item with its answer and result. One that nobody answered is not checked, and never passes."""
    checked = []
    for key, check in recipe.checklist.items():
        first, second = answers.get(key), answers.get(_again(key, recipe))
        answer = first if second is None else second
        confirmed = first is not None and second is not None and _rounded(first) == _rounded(second)
        row = {
            "item": key.replace("_", " "),
            "answer": answer,
            "unit": check.unit,
            "required": _limits(check),
            "result": _result(answer, check, recipe.guard_band),
        }
        if second is not None and not confirmed:
            row["first_answer"] = first
        if answer is not None and check.unit and not (confirmed or _is_plausible(answer, check)):
            row |= {"result": "inconclusive", "implausible": True}
        checked.append(row)
    return checked


def findings(checked: list[dict[str, Any]], recipe: BearingInspection) -> list[Finding]:
    found: list[Finding] = [(row["result"], _finding(row)) for row in checked if row["result"] != NOT_CHECKED]
    if recipe.require_checklist and (text := unchecked(checked)):
        found.append(("inconclusive", text))
    return found


def corrections(checked: list[dict[str, Any]]) -> list[str]:
    """A warning for each reading that the operator changed when it was queried."""
    return [
        f"The {row['item']} was first typed as {_quantity(row['first_answer'], row['unit'])}, "
        f"and then as {_quantity(row['answer'], row['unit'])}."
        for row in checked
        if row.get("first_answer") is not None
    ]


def unchecked(checked: list[dict[str, Any]]) -> str | None:
    items = unchecked_items(checked)
    return f"Not checked: {', '.join(items)}." if items else None


def _again(key: str, recipe: BearingInspection) -> str:
    """The key of an item's second reading, which must be no other item's."""
    again = f"{key}_again"
    return _again(again, recipe) if again in recipe.checklist else again


def _query(reading: float, check: Check) -> str | None:
    typed = f"{check.question}: {_quantity(reading, check.unit)}"
    if not _is_plausible(reading, check):
        return f"{typed} is implausible for {_limits(check)}. Measure and type it again"
    if _result(reading, check, guard_band=0) == "fail":
        return f"{typed} is outside {_limits(check)}. Measure and type it again (empty keeps it)"
    return None


def _is_plausible(reading: float, check: Check) -> bool:
    """Whether a part, good or bad, can measure this. Anything else is more likely a slip in typing."""
    low, high = check.plausible or _plausible_range(check)
    return low <= reading <= high


def _plausible_range(check: Check) -> tuple[float, float]:
    low, high = min(check.limits), max(check.limits)
    size = max(abs(low), abs(high))
    if not size:  # A lone limit of zero gives no scale.
        return -math.inf, math.inf
    if len(check.limits) == 2:
        margin = max(_TOLERANCES * (high - low), _SHARE * size)
        return max(low - margin, 0.0) if low >= 0 else low - margin, high + margin
    if low < 0:
        return -_FACTOR * size, _FACTOR * size
    return 0.0 if check.min is None else size / _FACTOR, _FACTOR * size


def _finding(row: Mapping[str, Any]) -> str:
    if row["unit"] is None:
        return f"The {row['item']} is not in order."
    measured = _quantity(row["answer"], row["unit"])
    if row.get("implausible"):
        return f"The {row['item']} of {measured} is implausible for {row['required']}, and was not confirmed."
    relation = "outside" if row["result"] == "fail" else "too near to call against"
    return f"The {row['item']} is {measured}, {relation} {row['required']}."


def _quantity(value: float, unit: str | None) -> str:
    return f"{value:g} {pretty(unit)}"


def _rounded(answer: float) -> float:
    """Keeps a reading that was typed in another unit from differing in its last digit."""
    return float(f"{answer:.12g}")


def _limits(check: Check) -> str:
    if check.min is not None and check.max is not None:
        return f"{check.min:g} to {check.max:g} {pretty(check.unit)}"
    if check.min is not None:
        return f"{check.min:g} {pretty(check.unit)} or more"
    return "yes" if check.max is None else f"{check.max:g} {pretty(check.unit)} or less"


def _result(answer: bool | float | None, check: Check, guard_band: float) -> str:
    if answer is None:
        return NOT_CHECKED
    if check.unit is None:
        return "pass" if answer else "fail"
    reading = Budget(_rounded(answer), [Component("gauge", check.uncertainty / 2)])
    lower, upper = -math.inf if check.min is None else check.min, math.inf if check.max is None else check.max
    return decide(reading, lower=lower, upper=upper, guard_band=guard_band)
