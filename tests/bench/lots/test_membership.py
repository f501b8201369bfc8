"""Runs that miss their lot, name one that does not exist, or were made under weaker criteria."""

import pytest

from analysis.errors import InputError
from bench.api import running
from bench.config.recipe import load_recipe
from bench.lots.admission import check, enrol
from bench.lots.criteria import Criteria
from bench.lots.report import lot_page
from bench.lots.rulings import set_validity
from bench.lots.tally import tally
from protocols.views import Plot, Table
from tests.rigs import write_rig

from .records import REAL, damage, insert

PLAN = ("--supplier=Acme", "--size=50", "-n1", "-c0")


@pytest.fixture
def twist(tmp_path, monkeypatch):
    """A real run of the lot L, on an uncalibrated machine that is worked by hand."""
    monkeypatch.setattr("bench.conclude._write", lambda *_: [])
    rig = write_rig(tmp_path / "rig.toml", {"by_hand": True, "limits": {"torque": "500 N*m"}})

    def run(sample, torque_nm, labels=(), **settings):
        answers = {"broke": "yes"}
        for number, share in enumerate((0.25, 0.5, 1, 0.05), 1):
            answers |= {f"angle_{number}": 2 * number, f"torque_{number}": share * torque_nm}
        given = {"labels": {"lot": "L", **dict(labels)}, "settings": settings, "answers": answers}
        return running.run(
            "insert-torsion", rig=rig, sample=sample, store=tmp_path / "runs", **NOBODY, **given
        )

    return run


class Nobody:
    def ask(self, prompt):
        return True if prompt.kind == "confirm" else None


NOBODY = {"yes": True, "person": Nobody()}


@pytest.fixture
def record(tmp_path):
    def write(name, torque_nm):
        shares = [step / 50 for step in range(51)] + [0.02] * 10
        rows = (f"{index / 5},{share * torque_nm}" for index, share in enumerate(shares))
        (tmp_path / name).write_text("\n".join(["angle [deg],torque [Nm]", *rows]), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize("required_nm", [100, None])
def test_a_weak_part_under_weaker_criteria_holds_up_its_lot(delivery, twist, required_nm):
    lot = delivery()
    weak = twist("weak", 165, required_torque_nm=required_nm)
    twist("strong", 400, required_torque_nm=required_nm)
    twist("good", 400)
    assert lot.count == ("open", 1, 0)
    assert [piece.sample for piece in lot.state.unresolved] == ["weak"]
    assert "would fail" in lot.left_out[0] and "165 N·m, below the required 315" in lot.left_out[0]
    damage(lot.store / weak["run_id"], "folder")
    assert lot.count == ("open", 1, 0) and "165 N·m" in lot.left_out[0]
    set_validity(lot.store, lot.lot, weak["run_id"], valid=False, by="QA", note="A set-up piece")
    assert lot.count == ("accept", 1, 0)


@pytest.mark.parametrize(("torque_nm", "decision"), [(165, "open"), (316, "accept")])
def test_a_retest_clears_a_doubt_under_the_lots_criteria_but_no_failure(delivery, twist, torque_nm, decision):
    lot = delivery(criteria=Criteria.of_recipe(load_recipe("insert-torsion", {"guard_band": 0.2})))
    first = twist("a", torque_nm, required_torque_nm=100)
    assert len(lot.state.unresolved) == 1
    twist("a", 400, {"retest_of": first["run_id"]}, guard_band=0.2)
    assert lot.count == (decision, 1, 0)


def test_an_import_is_held_against_the_options_of_its_lot(cli, record, tmp_path):
    store = ("--store", tmp_path / "runs", "--json")
    cli("lot", "new", "L", *PLAN, "-n2", *store)
    for name, torque_nm, required in (("a", 400, 315), ("b", 165, 100), ("c", 400, 100), ("d", 400, 315)):
        cli("import", "torsion", record(f"{name}.csv", torque_nm), "--lot=L", "--required", required, *store)
    shown = cli("lot", "show", "L", *store).json
    assert (shown["decision"], shown["passed"], shown["unresolved"]) == ("open", 2, ["b"])


def test_a_lot_that_was_not_opened_is_pointed_out_and_so_is_what_it_takes_in(cli, twist, record, tmp_path):
    store, unopened = ("--store", tmp_path / "runs", "--json"), "No lot L has been opened"
    run = twist("early", 165)
    assert (run["lot"], run["verdict"]) == ("L", "fail") and unopened in run["warnings"][0]
    imported = cli("import", record("a.csv", 400), "--lot=L", *store).json
    assert unopened in imported["warnings"][-1]
    opened = cli("lot", "new", "L", *PLAN, *store).json
    assert (opened["decision"], set(opened["adopted"])) == ("reject", {run["run_id"], imported["run_id"]})
    said = " ".join(opened["warnings"])
    assert "takes in 2 runs" in said and "fail: 1" in said and unopened not in said
    amended = cli("runs", "amend", imported["run_id"], "--label=lot=l", *store).json
    assert amended["lot"] == "l" and "Did you mean L?" in amended["warnings"][-1]


def test_an_id_that_was_used_outside_its_lot_is_pointed_out_and_not_issued_again(delivery):
    lot, outside = delivery(2), {"sample": "L-001", "lot": None}
    with pytest.raises(InputError, match="next piece of the lot L"):
        check(lot.store, insert(), REAL, outside)
    with enrol(lot.store, insert(), REAL, outside) as entry:
        assert "not in that lot" in entry.warnings[0]
    lot.run("L-001", "fail", labels={"lot": None})
    assert lot.state.next_sample == "L-002"
    assert "fail) has an ID of this lot" in lot.state.warnings[0]


def test_a_torsion_lots_report_has_its_values_and_says_that_the_rig_was_uncalibrated(delivery, twist):
    lot = delivery(2, 1)
    twist("a", 400), twist("b", 300)
    page = lot_page(state := tally(lot.store, lot.lot), [state])
    assert "No calibration for 2 pieces." in page.reason
    assert "a, b: No calibration of torque was on record." in page.warnings
    sections = {section.title: section.blocks for section in page.sections}
    plot, figures, _ = sections["Distributions"]
    assert isinstance(plot, Plot) and isinstance(figures, Table)
    assert figures.rows[0] == ["Failure torque, N·m", "2", "300", "350", "400", "350", "70.7", "315"]
    assert [(row[0], row[2][:3]) for row in sections["Measured values"][0].rows] == [
        ("a", "400"),
        ("b", "300"),
    ]


def test_the_size_of_a_new_lot_is_marked_as_required(cli):
    assert "Pieces in the lot. [required]" in " ".join(cli("lot", "new", "--help").out.split())
