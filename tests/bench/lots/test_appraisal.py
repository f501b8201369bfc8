"""A pass under a lower requirement, judged by its lot's. The analysis is scripted."""

from dataclasses import replace

import pytest

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.evaluation.run import EvaluatedRun
from bench.lots.criteria import Criteria

from .records import begin, damage, end, insert, review


@pytest.fixture
def analysis(monkeypatch):
    """A list of what the next analyses give or raise, and then of the runs' contents that they saw."""
    script, seen = [], []

    def evaluate(record):
        seen.append(record.folder.meta)
        if isinstance(result := script.pop(0), Exception):
            raise result
        return result if isinstance(result, Outcome) else Outcome(verdict=result, reason=f"A {result}.")

    monkeypatch.setattr(EvaluatedRun, "recordings", {"signals": None})
    monkeypatch.setattr(EvaluatedRun, "evaluate", evaluate)
    return script, seen


def appraisals(lot):
    return [(found := trial.run.appraisal) and (found.verdict, found.reason) for trial in lot.state.trials]


def test_each_run_is_judged_once_and_the_finding_outlives_its_folder(delivery, analysis):
    (script, seen), lot = analysis, delivery()
    script += ["fail", "pass"]
    weak, _, _ = (lot.run(name, "pass", insert(nm)) for name, nm in (("a", 100), ("b", 100), ("c", 315)))
    expected = [("fail", "A fail."), ("pass", "A pass."), None]
    assert (appraisals(lot), lot.count) == (expected, ("open", 1, 0))
    assert [meta["recipe"]["values"]["required_torque_nm"] for meta in seen] == [315, 315]
    damage(weak.path, "folder")
    assert (appraisals(lot), lot.count) == (expected, ("open", 1, 0))


def test_a_failed_invalid_or_running_run_is_not_judged(delivery, analysis):
    lot = delivery()
    lot.run("a", "fail", insert(100))
    lot.run("b", "pass", insert(100)).amend(valid=False, by="QA", note="Wrong part")
    writer = begin(lot.store, {"lot": "L", "sample": "c"}, insert(100))
    assert (set(appraisals(lot)), analysis[1]) == ({None}, [])
    end(writer, None)


@pytest.mark.parametrize(
    "verdicts",
    [("pass", "inconclusive"), ("inconclusive", "pass"), ("inconclusive", "fail"), ("fail", "pass")],
)
def test_the_worst_finding_stands_until_a_review_and_again_after_damage(delivery, analysis, verdicts):
    lot, worst = delivery(), min(verdicts, key=["fail", "inconclusive", "pass"].index)
    analysis[0].extend([*verdicts, "pass"])
    run = lot.run("a", "pass", insert(100))
    assert appraisals(lot)[0][0] == verdicts[0]
    run.add_results(Outcome(verdict="pass"), by="QA", why="Again")
    assert appraisals(lot)[0][0] == worst
    review(run, "pass")
    assert appraisals(lot)[0][0] == "pass"
    damage(run.path, "events.jsonl")
    assert appraisals(lot)[0][0] == worst


@pytest.mark.parametrize(("verdict", "expected"), [("pass", "inconclusive"), (None, None)])
@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (InputError("Too short."), "Too short."),
        (KeyError(1), "failed with"),
        (Outcome(invalid="Slow."), "Slow."),
    ],
)
def test_a_completed_run_that_cannot_be_judged_is_in_doubt(
    delivery, analysis, trouble, words, verdict, expected
):
    lot = delivery()
    analysis[0].append(trouble)
    lot.run("a", verdict, insert(100))
    ((found, reason),) = appraisals(lot)
    assert (found, words in reason, "As it was run" in reason) == (expected, True, True)


def test_signals_that_cannot_be_read_just_now_are_tried_again(delivery, analysis):
    lot = delivery()
    analysis[0].extend([OSError(5, "The share is away"), "pass"])
    lot.run("a", "pass", insert(100))
    assert appraisals(lot) == [("inconclusive", "Its signals cannot be read: The share is away.")]
    assert appraisals(lot) == [("pass", "A pass.")]


def test_a_pass_that_was_damaged_before_it_was_judged_holds_the_lot_open(delivery, analysis):
    lot = delivery()
    damage(lot.run("a", "pass", insert(100)).path, "events.jsonl")
    lot.run("b", "pass")
    assert (appraisals(lot)[0][0], lot.count[0], analysis[1]) == ("inconclusive", "open", [])


def test_an_import_is_judged_by_the_lots_options_but_never_by_a_recipe(delivery, analysis):
    imported = {"options": {"required": 100, "old": "x", "tables": "y"}, "paths": ["old", "tables"]}
    options = {"required": 315, "tables": "z"}
    by_options = delivery(
        recipe=None, criteria=replace(Criteria.of_recipe(insert()), recipe=None, values=options)
    )
    by_recipe = delivery(store="other")
    analysis[0].append("fail")
    for lot in (by_options, by_recipe):
        lot.run("a", "pass", imported=imported)
    assert appraisals(by_options) == [("fail", "A fail.")]
    assert analysis[1][0]["imported"] == {"options": options, "paths": ["tables"]}
    ((verdict, reason),) = appraisals(by_recipe)
    assert (verdict, "cannot be compared" in reason) == ("inconclusive", True)
