import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from analysis.errors import InputError
from bench.config.recipe import load_recipe
from bench.lots import lot as lots
from bench.lots.admission import check
from bench.lots.criteria import Criteria
from bench.lots.log import Log
from bench.lots.merge import merge_lots
from bench.lots.rulings import confirm_criteria
from bench.lots.tally import tally
from protocols import catalogue

from .records import REAL, damage, insert

STORED = Path(__file__).parents[2] / "stored"
WEAKER = "required torque is 100 N·m, not 315 N·m"


def of(name, settings=None):
    return Criteria.of_recipe(load_recipe(name, settings))


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("insert-torsion", {"required_torque": "100 N*m"}, WEAKER),
        ("insert-torsion", {"required_torque": None}, "required torque is unset, not 315 N·m"),
        ("insert-torsion", {"required_torque_nm": 314.999}, "required torque is 314.999 N·m, not 315 N·m"),
        ("insert-torsion", {"guard_band": 1}, "guard band is 1, not 0"),
        ("insert-torsion", {"to_failure": False, "cycles.torque_nm": 9}, "to failure is no, not yes"),
        ("insert-torsion", {"limits.torque": "200 N*m"}, "limits, torque is 200 N*m, not unset"),
        ("insert-torsion", {"required_torque": "0.315 kN*m", "title": "Other", "max_slack_deg": 9}, None),
        ("insert-torsion", {"required_torque_nm": 315.00000000001}, None),
        ("bearing-6205", {"checklist.bore.max": 26}, "checklist, bore, max is 26, not 25"),
        ("bearing-6205", {"checklist.marking": None}, "checklist, marking, question is unset, not Are"),
        ("bearing-6205", {"required_class": "V1"}, "required class is V1, not V2"),
        ("bearing-6205", {"temperature_range_degc": [0, 50]}, None),
        ("gear-pair", {"steps": [{"speed_rpm": 1799}]}, "steps, 1, speed is 1799 rpm, not"),
        ("drive-efficiency", {"speeds_rpm": [7]}, "speeds is 7 rpm, not"),
    ],
)
def test_every_value_is_a_criterion_unless_its_protocol_says_otherwise(name, settings, expected):
    found = of(name).differences(of(name, settings))
    assert found[0].startswith(expected) if expected else found == []


@pytest.mark.parametrize("name", catalogue.recipes())
def test_what_a_protocol_leaves_out_of_its_criteria_exists(name):
    criteria = of(name)
    assert set(criteria.not_criteria) <= set(criteria.values)


def test_criteria_of_plug_ins_imports_and_earlier_releases():
    mine = Criteria("not-installed", "a", {"x": [1.0, 2.0], "t": {"free": 1, "y": 2}}, ("t.free",))
    assert mine.for_lot() == mine
    assert mine.differences(replace(mine, recipe="b", values={"x": [1.0, 2.0 + 1e-13], "t": {"y": 2}})) == []
    assert mine.differences(replace(mine, values={"x": [1.0]})) == [
        "x is 1, not 1, 2",
        "t, y is unset, not 2",
    ]
    assert mine.differences(replace(mine, values={**mine.values, "x": [1.0, 3.0]})) == ["x is 1, 3, not 1, 2"]
    assert mine.differences(of("gear-pair")) == ["the protocol is gear, not not-installed"]
    ours = of("insert-torsion")
    older = replace(ours, values={key: v for key, v in ours.values.items() if key != "preload_nm"})
    assert ours.differences(older) == older.differences(ours) == []
    imported = Criteria.of_run({"protocol": "torsion", "imported": {"options": {"required": 100}}})
    assert imported == Criteria("torsion", None, {"required": 100})
    assert ours.differences(imported) == ["the recipe is that of an import, not insert-torsion"]
    assert Criteria.of_run({"protocol": "x", "imported": {"file": "f"}}).values == {}


def test_criteria_are_printed_with_their_units():
    assert ("Required torque", "315 N·m") in of("insert-torsion").rows()
    rows = dict(of("bearing-6205").rows())
    assert rows["Checklist, bore"] == "question: Bore; unit: mm; min: 24.99; max: 25; uncertainty: 0"
    assert not {"Title", "Format", "Protocol", "Temperature range"} & set(rows)


def test_passes_under_weaker_criteria_accept_nothing(delivery):
    lot = delivery()
    run = lot.run("a", "pass", insert(100))
    shown = lot.state.to_json()
    why = f"it was run under other criteria: {WEAKER}"
    assert shown["left_out"] == [{"run_id": run.run_id, "sample": "a", "verdict": "pass", "why": why}]
    assert shown["warnings"] == [f"A run of a is not counted: {why}."]
    assert shown["reason"] == "0 of 1 inspected, 0 failed, 0 allowed. 1 run not counted."
    assert shown["criteria"]["values"]["required_torque_nm"] == 315
    assert (shown["criteria"]["doubt"], shown["criteria"]["source"][:18]) == (None, "insert-torsion, as")
    lot.run("b", "pass")
    assert lot.count == ("accept", 1, 0)


@pytest.mark.parametrize("required_nm", [100, 400])
@pytest.mark.parametrize("then", ["a", "b"])
def test_a_failure_under_other_criteria_cannot_be_swapped_for_a_pass(delivery, required_nm, then):
    lot = delivery()
    failed = lot.run("a", "fail", insert(required_nm))
    lot.run(then, "pass")
    state = lot.state
    assert (lot.count, state.to_json()["unresolved"]) == (("open", 1, 0), ["a"])
    assert "Unresolved: a." in state.reason
    (warning,) = state.warnings
    assert warning.startswith(f"a ({failed.run_id}) may be a failure of this lot: it failed under other")
    assert warning.endswith("N·m. To take it out, use `rigbench lot invalidate`.")
    failed.amend(valid=False, by="QA", note="Wrong recipe")
    assert lot.count == ("accept", 1, 0)


def test_an_unresolved_piece_takes_up_one_allowed_failure_and_only_within_the_sample(delivery):
    lot = delivery(2, 1)
    lot.run("x", "fail", insert(400))
    lot.runs("a:pass b:pass")
    lot.run("y", "fail", insert(400))
    assert lot.count == ("accept", 2, 0)
    lot.run("x", "fail")
    assert lot.count == ("accept", 1, 1)
    lot.run("a", "fail", insert(400))
    assert lot.count == ("open", 1, 1)


def test_a_lot_with_no_recipe_takes_the_criteria_of_its_first_run(delivery):
    lot = delivery(2, recipe=None, criteria=None)
    assert (lot.state.to_json()["criteria"], lot.state.requirements) == (None, [])
    assert check(lot.store, insert(100), REAL, {"lot": "L", "sample": "a"}).warnings == []
    lot.run("fault", None, insert(200))
    lot.run("invalid", "pass", insert(200)).amend(valid=False, by="QA", note="Slipped")
    lot.run("other", "pass", insert(200)).amend(labels={"lot": "M"}, by="QA", note="Wrong lot")
    first = lot.run("a", "pass")
    lot.run("b", "pass", insert(100))
    lot.run("c", "pass", insert(100))
    assert (lot.count, lot.state.basis.source) == (("open", 1, 0), f"those of its first run, {first.run_id}")
    first.amend(labels={"lot": "M"})
    damage(first.path, "folder")
    assert lot.count == ("open", 0, 0)
    lot.run("d", "pass", load_recipe("insert-torsion", {"max_slack_deg": 9}))
    lot.run("e", "pass")
    assert lot.count == ("accept", 2, 0)


@pytest.fixture
def recipe(tmp_path):
    """A lab's own file, and a way to edit it or what it includes, some minutes from now."""

    def write(required_nm, minute, name="mine.toml"):
        path = tmp_path / name
        head = 'protocol = "torsion"\ninclude = ["shared.toml"]\n' * (name == "mine.toml")
        path.write_text(head + f"required_torque_nm = {required_nm}\n" * bool(required_nm), encoding="utf-8")
        moment = path.stat().st_mtime + 60 * minute
        os.utime(path, (moment, moment))
        return tmp_path / "mine.toml"

    write(315, -5, "shared.toml")
    return write


@pytest.mark.parametrize("name", ["mine.toml", "shared.toml"])
def test_a_lot_keeps_its_criteria_when_a_file_is_edited(delivery, recipe, name):
    path = recipe(None, -5)
    lot = delivery(recipe=str(path), criteria=None)
    recipe(100, 0, name)
    with pytest.raises(InputError, match=WEAKER):
        check(lot.store, load_recipe(path), REAL, {"lot": "L", "sample": "a"})
    lot.run("a", "pass", load_recipe(path))
    assert lot.count == ("open", 0, 0)


@pytest.fixture
def old(delivery):
    """A lot as the first release wrote it."""

    def make(recipe, size=1):
        lot = delivery(size)
        path = lots.path_of(lot.store, "L")
        kept = ("name", "supplier", "scheme", "delivery", "retest", "created")
        content = {key: value for key, value in json.loads(path.read_bytes()).items() if key in kept}
        path.write_text(json.dumps({**content, "format": 1, "recipe": recipe and str(recipe)}))
        lot.lot = lots.load(lot.store, "L")
        return lot

    return make


def test_format_1_takes_a_built_in_recipe_as_it_is_built_in(old):
    lot = old("insert-torsion")
    before = lots.path_of(lot.store, "L").read_bytes()
    lot.run("a", "pass", insert(100))
    assert (lot.count, lot.state.basis.source) == (("open", 0, 0), "insert-torsion, the built-in recipe")
    lot.run("b", "pass")
    assert (lot.count, lots.path_of(lot.store, "L").read_bytes()) == (("accept", 1, 0), before)


@pytest.mark.parametrize("then", ["kept", "gone", "copied"])
def test_format_1_takes_a_file_from_its_runs_without_their_settings(old, recipe, then):
    path = recipe(315, -5)
    lot = old(path)
    lot.run("a", "pass", load_recipe(path, {"required_torque_nm": 100}))
    lot.run("x", "pass", insert(100))
    lot.run("b", "pass", load_recipe(path))
    {"kept": path.exists, "gone": path.unlink, "copied": lambda: recipe(315, 9)}[then]()
    assert [piece.sample for piece in lot.state.sample] == ["b"]
    assert (lot.count, lot.state.basis.source[:24]) == (("accept", 1, 0), "mine, as the lot's first")
    recipe(100, 10)
    assert lot.count == ("accept", 1, 0)


@pytest.mark.parametrize(
    ("case", "doubt"),
    [
        ("include edited", "its runs differ from the files that mine.toml includes"),
        ("edited back", "there is more than one version of mine.toml"),
        ("edited between", "there is more than one version of mine.toml"),
        ("include gone", "its recipe cannot be read"),
    ],
)
def test_format_1_is_not_accepted_while_its_criteria_are_in_doubt(old, recipe, case, doubt):
    path = recipe(None, -5)
    lot = old(path)
    recipe(100, 0.5, "shared.toml" if "include" in case else "mine.toml")
    lot.run("a", "pass", weak := load_recipe(path))
    if case in ("edited back", "edited between"):
        recipe(315, 9)
    if case == "edited between":
        lot.run("b", "pass", load_recipe(path))
        path.unlink()
    if case == "include edited":
        recipe(50, 9, "shared.toml")
    if case == "include gone":
        path.with_name("shared.toml").unlink()
    state = lot.state
    assert (state.decision, "The criteria are not confirmed." in state.reason) == ("open", True)
    assert doubt in state.warnings[0]
    with pytest.raises(InputError, match="rigbench lot confirm"):
        check(lot.store, weak, REAL, {"lot": "L", "sample": "c"})
    confirm_criteria(lot.store, lot.lot, Criteria.of_recipe(insert()), by="QA", note="As ordered")
    assert lot.count == ("open", 0, 0)
    confirm_criteria(lot.store, lot.lot, Criteria.of_recipe(weak), by="Buyer", note="Concession")
    shown = lot.state.to_json()
    assert (shown["decision"], shown["criteria"]["source"]) == ("accept", "as confirmed by Buyer")
    assert [(c["by"], c["change"], c["why"], c["run_id"], c["sample"]) for c in shown["changes"]] == [
        ("QA", "criteria confirmed", "As ordered", None, None),
        ("Buyer", "criteria confirmed", "Concession", None, None),
    ]


@pytest.mark.parametrize("minute", [-5, 0.5, 9])
@pytest.mark.parametrize("name", ["mine.toml", "shared.toml"])
@pytest.mark.parametrize("tested", [False, True])
def test_format_1_does_not_depend_on_a_files_date_which_a_copy_changes(old, recipe, minute, name, tested):
    path = recipe(315, -5)
    lot = old(path)
    if tested:
        lot.run("a", "pass", load_recipe(path))
    recipe(315, minute, name)
    state = lot.state
    assert (state.decision, state.basis.doubt) == ("accept" if tested else "open", "")
    assert (state.basis.criteria, state.basis.source[-14:]) == (of(path), "would not show")


def test_format_1_whose_file_has_moved_goes_on_with_one_of_the_same_name(old, recipe, tmp_path):
    lot, labels = old(tmp_path / "gone" / "mine.toml"), {"lot": "L", "sample": "a"}
    assert check(lot.store, load_recipe(recipe(315, 0)), REAL, labels).warnings == []
    with pytest.raises(InputError, match="the recipe is insert-torsion, not mine"):
        check(lot.store, insert(), REAL, labels)
    with pytest.raises(InputError, match="not known"):
        confirm_criteria(lot.store, lot.lot, None, by="QA", note="Why")


def test_format_1_is_in_doubt_if_two_stations_migrated_it_differently(old):
    lot = old("insert-torsion")
    lot.run("a", "pass")
    (entry,) = lot.state.log.of("migrated")
    entry["criteria"]["values"]["guard_band"] = 1.0
    Log(lots.path_of(lot.store, "L")).add(entry)
    assert "two stations" in lot.state.basis.doubt


def test_format_1_with_no_recipe_is_in_doubt_once_its_runs_are_mixed(old):
    lot = old(None)
    lot.run("a", "pass", insert(100))
    assert lot.count == ("accept", 1, 0)
    lot.run("b", "pass")
    assert (lot.count, "runs differ" in lot.state.basis.doubt) == (("open", 1, 0), True)
    for by, note in (("QA", " "), ("", "Why")):
        with pytest.raises(InputError, match="your name"):
            confirm_criteria(lot.store, lot.lot, None, by=by, note=note)
    confirm_criteria(lot.store, lot.lot, None, by="QA", note="As agreed")
    assert lot.count == ("accept", 1, 0)


def test_format_2_cannot_be_given_other_criteria(delivery):
    lot = delivery()
    with pytest.raises(InputError, match="cannot be changed"):
        confirm_criteria(lot.store, lot.lot, of("gear-pair"), by="QA", note="Why")
    path = lots.path_of(lot.store, "L")
    path.write_bytes(path.read_bytes().replace(b"315.0", b"115.0"))
    with pytest.raises(InputError, match="is damaged"):
        lots.load(lot.store, "L")
    path.write_text('{"format": 3}')
    with pytest.raises(InputError, match="format 3, from a newer"):
        lots.load(lot.store, "L")


def test_a_read_only_store_opens(old, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Read-only")

    lot = old("insert-torsion")
    lot.run("a", "fail")
    monkeypatch.setattr("bench.store.disk.write_json", refuse)
    assert lot.count == ("reject", 0, 1)
    with pytest.raises(InputError, match="Read-only"):
        confirm_criteria(lot.store, lot.lot, None, by="QA", note="Why")


def test_the_example_of_format_2_opens_and_decides_from_its_log_alone(tmp_path):
    shutil.copytree(STORED / "lot-format-2", tmp_path / "lots")
    lot = lots.load(tmp_path, "2026-118")
    state = tally(tmp_path, lot)
    assert (lot.settings["speed"], lot.criteria.values["required_torque_nm"]) == ("2 rpm", 300)
    assert (state.decision, state.failed, state.simulated, state.log.damaged) == ("reject", 1, True, set())
    assert [change["change"] for change in state.to_json()["changes"]] == ["invalidated in this lot"]


def test_a_lot_with_no_recipe_is_not_given_weaker_criteria_by_relabelling(delivery):
    lot = delivery(recipe=None, criteria=None)
    lot.run("a", "pass", minute=-1).amend(labels={"lot": "M"})
    moved = lot.run("b", "pass", insert(100), labels={"lot": "M"}, minute=-9)
    moved.amend(labels={"lot": "L"}, by="QA", note="Wrong lot")
    assert lot.count == ("open", 0, 0)


def test_format_1_is_in_doubt_if_one_runs_recipe_cannot_be_resolved(old, recipe):
    path = recipe(315, -5)
    lot = old(path)
    lot.run("a", "pass", load_recipe(path))
    path.write_text('protocol = "torsion"\nrequired_torque_nm = 315\n')
    lot.run("b", "pass", load_recipe(path))
    path.with_name("shared.toml").unlink()
    assert "more than one version" in lot.state.basis.doubt


@pytest.mark.parametrize("include", ["", 'include = "shared.toml"\n'])
def test_format_1_reads_a_recipe_with_one_include_or_none(old, recipe, include):
    path = recipe(315, -5)
    path.write_text(f'protocol = "torsion"\n{include}')
    os.utime(path, (1e9, 1e9))
    lot = old(path)
    lot.run("a", "pass", load_recipe(path))
    assert (lot.count, lot.state.basis.doubt) == (("accept", 1, 0), "")


def test_a_lot_of_format_1_merges_with_the_same_plan_in_format_2(old, delivery):
    ours, theirs = old("insert-torsion"), delivery(store="theirs")
    assert [each[1] for each in merge_lots(theirs.store, ours.store)] == ["present"]


def test_a_list_is_not_a_single_value():
    one, other = (Criteria("not-installed", "a", {"x": value}) for value in ([1.0], 1.0))
    assert len(one.differences(other)) == 1
