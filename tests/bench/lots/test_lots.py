import shutil
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import pytest

from analysis.outcome import Outcome
from bench.api import running
from bench.store.folder import RunFolder
from bench.store.writer import RunWriter
from bench.terminal import Terminal

STORED = Path(__file__).parents[2] / "stored" / "lot-format-1"
_minutes = count()


def add_run(store, sample, verdict, lot="L1", simulated=False, recipe="bearing-6205"):
    started = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=next(_minutes))
    meta = {
        "sample": sample,
        "lot": lot,
        "protocol": "bearing",
        "simulated": simulated,
        "recipe": {"name": recipe},
    }
    writer = RunWriter(store, meta | {"started": started.isoformat(timespec="milliseconds")})
    folder = writer.finish("completed" if verdict else "fault")
    levels = {"low": 50.0, "medium": 30.0, "high": 140.0 if verdict == "fail" else 30.0}
    folder.add_results(Outcome({"band_velocity_um_s": levels}, verdict=verdict, reason=f"It is a {verdict}."))
    return folder.summary()


@pytest.fixture
def lot(cli, tmp_path):
    """Runs a `lot` command on a store that holds the lot L1: inspect 3, accept on 1."""

    def call(*args):
        return cli("lot", *args, "--store", tmp_path, "--json")

    plan = ("--size", 50, "-n", 3, "-c", 1, "--recipe", "bearing-6205")
    assert call("new", "L1", "--supplier", "Acme <b>", *plan).status == 0
    return call


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--aql 1 --lq 5", (132, 3)),
        ("--aql 1% --lq 5,0 --producer-risk 5 --consumer-risk 10%", (132, 3)),
        ("--zero-acceptance --lq 5", (45, 0)),
        ("--every-piece --size 200 --aql 1", (200, 2)),
        ("-n 50 -c 2", (50, 2)),
    ],
)
def test_plan(cli, options, expected):
    plan = cli("lot", "plan", *options.split(), "--json").json
    assert (plan["sample_size"], plan["accept"]) == expected


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--aql 5 --lq 1",
        "--aql 1 --lq 5 --consumer-risk 0.1",
        "--aql 1 --lq 5 -n 9",
        "--every-piece",
        "--aql x",
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(cli, options):
    assert cli("lot", "plan", *options.split()).status == 2


@pytest.mark.parametrize(
    ("runs", "decision", "failed"),
    [
        ("a:pass b:pass", "open", 0),
        ("a:pass b:fail c:pass", "accept", 1),
        ("a:fail b:fail", "reject", 2),
        ("a:pass a:pass a:pass", "open", 0),
        ("a:pass b:pass c:", "open", 0),
        ("a:fail a:pass b:fail", "reject", 2),
        ("a:pass b:pass c:inconclusive", "accept", 0),
        ("a:fail b:inconclusive c:pass d:pass e:pass", "open", 1),
        ("a:fail b:inconclusive c:pass b:pass", "accept", 1),
    ],
)
def test_decision(lot, tmp_path, runs, decision, failed):
    for run in runs.split():
        sample, verdict = run.split(":")
        add_run(tmp_path, sample, verdict or None)
    shown = lot("show", "L1")
    assert (shown.json["decision"], shown.json["failed"], shown.status) == (
        decision,
        failed,
        decision == "reject",
    )
    assert sum(len(piece["runs"]) for piece in shown.json["pieces"]) == len(runs.split())


def test_a_retest_counts_if_the_lot_says_so_or_the_failure_is_marked_invalid(lot, tmp_path):
    lot("new", "L2", "--supplier", "Acme", "--size", 1, "--every-piece", "--retest", "latest")
    first, *_ = [
        add_run(tmp_path, "a", verdict, name) for name in ("L1", "L2") for verdict in ("fail", "pass")
    ]
    assert [each["failed"] for each in lot("list").json["lots"]] == [1, 0]
    RunFolder(Path(first["path"])).amend(valid=False, note="A chip was on the mandrel")
    assert lot("show", "L1").json["failed"] == 0


def test_simulated_runs_and_other_recipes_are_never_pooled(lot, tmp_path):
    add_run(tmp_path, "a", "fail", simulated=True)
    assert lot("show", "L1").json["simulated"]
    add_run(tmp_path, "b", "pass")
    add_run(tmp_path, "c", "pass", recipe="looser")
    shown = lot("show", "L1").json
    assert (shown["inspected"], shown["failed"], shown["simulated"], len(shown["left_out"])) == (
        1,
        0,
        False,
        2,
    )


def test_a_lot_pauses_on_a_no_or_a_fault_and_resumes_where_it_was(lot, tmp_path, monkeypatch):
    verdicts, words, tested = iter(["pass", None, "fail", "pass"]), iter([True, False, *[True] * 3]), []

    def run(recipe, *, sample, store, labels, **_):
        tested.append(sample)
        return add_run(store, sample, next(verdicts), labels["lot"], simulated=True)

    monkeypatch.setattr(running, "run", run)
    monkeypatch.setattr(Terminal, "ask", lambda self, prompt: next(words))
    days = [lot("run", "L1", "--rig", "sim") for _ in range(3)]
    assert [(day.status, day.json["decision"]) for day in days] == [(0, "open"), (3, "open"), (0, "accept")]
    assert tested == ["L1-001", "L1-002", "L1-002", "L1-003"]


def test_the_report_holds_every_run_and_only_this_suppliers_history(lot, tmp_path):
    for name, supplier in (("earlier", "ACME  <b>"), ("foreign", "Other")):
        lot("new", name, "--supplier", supplier, "--size", 500, "--aql", 1, "--lq", 5)
        add_run(tmp_path, "x", "pass", name)
    for sample, verdict in (("$a$", "fail"), ("$a$", "pass"), ("b", "fail")):
        add_run(tmp_path, sample, verdict)
    page = Path(lot("report", "L1").json["report"]).read_text(encoding="utf-8")
    assert all(words in page for words in ("rejected", "OC curve", "earlier", "Acme &lt;b&gt;"))
    assert page.count("<svg") + page.count("<img") == 2
    assert "foreign" not in page


def test_a_plan_cannot_be_replaced_and_a_damaged_one_is_named(lot, tmp_path):
    assert "exists already" in lot("new", "L1", "--supplier", "x", "--size", 9, "--every-piece").err
    assert "no lot" in lot("show", "l1").err
    next((tmp_path / "lots").glob("*.json")).write_text("[]", encoding="utf-8")
    assert "damaged" in lot("show", "L1").err
    assert "damaged" in lot("list").json["warnings"][0]


def test_a_lot_of_format_1_still_opens(cli, tmp_path):
    shutil.copytree(STORED, tmp_path / "lots")
    shown = cli("lot", "show", "2026-117", "--store", tmp_path, "--json").json
    assert (shown["supplier"], shown["size"], shown["sample_size"], shown["accept"]) == (
        "Example Ltd",
        400,
        50,
        1,
    )


@pytest.mark.parametrize(("verdict", "status", "runs"), [("inconclusive", 0, 6), (None, 2, 1)])
def test_a_lot_that_cannot_be_decided_does_not_run_for_ever(lot, monkeypatch, verdict, status, runs):
    tested = []

    def run(recipe, *, sample, store, labels, **_):
        tested.append(sample)
        assert len(tested) <= runs
        return add_run(store, sample, verdict, simulated=True) | {"status": "completed"}

    monkeypatch.setattr(running, "run", run)
    assert (lot("run", "L1", "--rig", "sim", "--yes").status, len(tested)) == (status, runs)
