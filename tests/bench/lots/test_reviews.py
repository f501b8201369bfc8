"""A lot takes a run's reviewed result, says so, and accepts nothing on a doubtful one."""

import json

import pytest

from bench.lots.report import lot_page
from bench.lots.tally import refresh

from .records import damage, review


def test_a_review_sets_a_failure_aside_until_it_is_withdrawn(delivery):
    lot = delivery()
    run = lot.run("a", "fail")
    assert lot.count == ("reject", 0, 1)
    review(run, "pass")
    assert lot.count == ("accept", 1, 0)
    shown = lot.state.to_json()
    assert "Reviewed results: a." in shown["reason"]
    assert shown["reviewed"] == [run.run_id]
    assert shown["changes"][0]["change"] == "reviewed (results-2.json; the failure is event 2): fail → pass"
    page = lot_page(lot.state, [])
    (table,) = next(section.blocks for section in page.sections if section.title == "Reviewed results")
    assert table.rows == [("a", "fail", "pass", "the failure is event 2", "QA", "Seen on the part")]
    review(run, "pass", withdrawn=True)
    assert lot.count == ("reject", 0, 1)


def test_a_review_that_cannot_change_the_verdict_sets_no_failure_aside(delivery):
    lot = delivery()
    review(lot.run("a", "fail"), "pass", decisive=False)
    assert lot.count == ("reject", 0, 1)


def test_a_doubtful_pass_does_not_count_until_it_is_reviewed(delivery):
    lot = delivery()
    run = lot.run("a", "pass", outcome={"results": {"failure_doubtful": True}})
    lot.run("b", "pass")
    assert lot.count == ("open", 0, 0)
    assert (lot.state.to_json()["to_review"], "to review: a." in lot.state.reason) == (["a"], True)
    review(run, "pass")
    assert lot.count == ("accept", 1, 0)


@pytest.mark.parametrize("name", ["results-2.json", "signals.tdms", "run.json", "folder"])
@pytest.mark.parametrize(("automatic", "reviewed"), [("fail", "pass"), ("pass", "fail")])
def test_damage_to_a_reviewed_run_does_not_get_the_lot_accepted(delivery, name, automatic, reviewed):
    lot = delivery()
    run, _ = lot.runs(f"a:{automatic} b:pass")
    review(run, reviewed)
    refresh(lot.store, ["L"])
    damage(run.path, name)
    assert lot.state.decision != "accept"


def test_a_release_that_knows_no_reviews_cannot_undo_one(delivery):
    lot = delivery()
    run, _ = lot.runs("a:pass b:pass")
    review(run, "fail")
    again = json.loads((run.path / "results.json").read_bytes()) | {"analysed": "2099-02-01T00:00:00+00:00"}
    (run.path / "results-3.json").write_text(json.dumps(again), encoding="utf-8")
    run.seal("results-3.json")
    assert lot.state.decision == "open"
    assert "its review is damaged, or missing" in lot.left_out[0]


def test_a_sampled_pass_that_a_review_fails_counts_although_an_earlier_piece_has_turned_up(delivery):
    lot = delivery()
    run = lot.run("a", "pass", minute=9)
    assert lot.count == ("accept", 1, 0)
    lot.run("b", "pass", minute=1)
    review(run, "fail")
    assert lot.count == ("reject", 0, 1)


def test_a_failure_that_follows_a_lost_review_is_a_failure(delivery):
    lot = delivery()
    run = lot.run("a", "fail")
    review(run, "fail")
    assert lot.count == ("reject", 0, 1)
    damage(run.path, "signals.tdms")
    assert lot.count == ("reject", 0, 1)
