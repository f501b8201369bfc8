"""The console starts no test that would not count in its lot."""

import pytest

from bench.cli.main import main
from bench.config.recipe import load_recipe
from bench.config.rig import load_rig
from bench.engine.operator import Unattended
from bench.engine.runner import run_test
from bench.lots import lot as lots
from bench.lots.admission import TakenError
from bench.tui.backend.desk import Desk
from bench.tui.screens import setup
from tests.bench.tui.helpers import DeskLink, work
from tests.rigs import write_rig

EDITED = {"required_torque_nm": "100"}


def station(folder):
    path = write_rig(folder / "rig.toml", {"by_hand": True, "limits": {"torque": "500 N*m"}})
    desk = Desk(str(path), folder / "runs", [], print)
    desk.rig = load_rig(path)
    return desk


def form(sample="L7-001", typed=EDITED, source="insert-torsion", **more):
    labels = {"sample": sample, "lot": "L7"}
    return {"source": source, "stand": "torsion", "labels": labels, "typed": typed, "override": "", **more}


def open_lot(folder, **about):
    options = ["--supplier=Acme", "--size=50", "-n5", "-c1", f"--store={folder / 'runs'}"]
    assert main(["lot", "new", *options, *station(folder).lot_options(form(**about)), "L7"]) == 0
    return lots.load(folder / "runs", "L7")


def bad(found):
    return " ".join(text for state, text in found["checks"] if state == "bad")


def test_a_lot_takes_the_form_and_refuses_other_criteria(tmp_path):
    open_lot(tmp_path)
    desk = station(tmp_path)
    assert not bad(found := desk.check(form()))
    assert any("100" in text for _, text in found["lot"]["requirements"])
    assert "own criteria" in bad(desk.check(form(typed={})))


def test_tables_and_emptied_fields_reach_the_lot_and_come_back(tmp_path):
    typed = {"steps[1].speed_rpm": "", "steps[1].load_nm": "", "steps[2].speed_rpm": "1500,5"}
    lot, desk = open_lot(tmp_path, source="gear-pair", typed=typed), station(tmp_path)
    values = load_recipe(lot.recipe, lot.settings).values
    assert values.steps[0].speed_rpm == 1500.5
    assert len(values.steps) == len(load_recipe("gear-pair").values.steps) - 1
    again = {field["key"]: field["text"] for field in desk.form(lot.recipe, lot.settings)["fields"]}
    assert desk.job(form(source="gear-pair", typed=again), desk.rig).recipe.values == values


def test_two_stations_never_get_one_id_and_a_retest_is_deliberate(tmp_path):
    open_lot(tmp_path)
    one, other = station(tmp_path), station(tmp_path)
    with one.admit(form(), one.rig) as job:
        found = other.check(form())
        assert (found["taken"], found["lot"]["next_sample"]) == (True, "L7-002")
        with pytest.raises(TakenError), other.admit(form(), other.rig):
            pass
        answers = {"angle_1": "2", "torque_1": "40", "angle_2": "4", "torque_2": "80"}
        answers |= {"angle_3": "6", "torque_3": "150", "angle_4": "8", "torque_4": "10"}
        summary = run_test(job, Unattended(answers))
    assert (summary["verdict"], one.view(summary)["next_sample"]) == ("pass", "L7-002")
    found = other.check(form())
    assert found["retest"] and "has been tested" in bad(found)
    with other.admit(form(retest=True), other.rig) as job:
        assert job.labels["retest_of"] == summary["run_id"]


def test_one_key_brings_back_the_lots_settings(tmp_path, patient, monkeypatch):
    monkeypatch.setattr(setup, "TYPING_S", 0.01)
    open_lot(tmp_path)
    link = DeskLink(station(tmp_path))

    async def shift(operator):
        await operator.press("down", "down", *"L7")
        await operator.see("F8 Lot's recipe", "L7-001")
        await operator.press("f2", "f8", "f2")
        await operator.until(lambda: link.sent("test"))
        (order,) = link.sent("test")
        assert order["form"]["typed"]["required_torque_nm"] == "100"

    work(link, shift)
