"""Forms and pre-flight checks, as the engine process works them out."""

import datetime

import pytest

from bench.config.recipe import load_recipe
from bench.config.rig import load_rig
from bench.lots.next_id import following
from bench.tui.backend import form as forms
from bench.tui.backend.queries import Queries
from protocols import catalogue
from tests.rigs import write_rig

BY_HAND = {"by_hand": True, "limits": {"torque": "500 N*m"}}
DATED = {"date": datetime.date(2020, 1, 1), "due": datetime.date(2999, 1, 1)}


def values(recipe, typed):
    return load_recipe(recipe, forms.changes(forms.fields(load_recipe(recipe)), typed)).values


def check(folder, typed=(), rig=BY_HAND, sample="A-1", override=""):
    path = write_rig(folder / "rig.toml", rig)
    queries = Queries(str(path), folder / "runs", [], print)
    queries.rig = load_rig(path)
    form = {"source": "insert-torsion", "stand": "torsion", "labels": {"sample": sample}}
    return queries.check(form | {"typed": dict(typed), "override": override})


def bad(found):
    return " ".join(text for state, text in found["checks"] if state == "bad")


@pytest.mark.parametrize("name", catalogue.recipes())
def test_an_untouched_form_changes_nothing(name):
    fields = forms.fields(load_recipe(name))
    assert fields
    assert forms.changes(fields, {field.key: field.text for field in fields}) == {}


@pytest.mark.parametrize(("text", "rpm"), [("0,02", 0.02), ("0.02", 0.02), (" 6 deg/s ", 1.0), ("", 1.0)])
def test_numbers_as_people_type_them(text, rpm):
    assert values("insert-torsion", {"speed_rpm": text}).speed_rpm == pytest.approx(rpm)


def test_lists_tables_switches_and_limits():
    assert values("drive-efficiency", {"speeds_rpm": "500,5; 700, 900"}).speeds_rpm == [500.5, 700, 900]
    typed = {"proof.torque_nm": "10 kgf*m", "to_failure": "no", "limits.torque": "400"}
    torsion = values("insert-torsion", typed)
    assert torsion.proof.torque_nm == pytest.approx(98.0665)
    assert (torsion.to_failure, torsion.limits) == (False, {"torque": "400 N*m"})
    assert values("bar-torsion", {"bar.diameter_mm": "", "bar.length_mm": ""}).bar is None


def test_a_step_can_be_changed_or_emptied_away():
    typed = {"steps[1].speed_rpm": "", "steps[1].load_nm": "", "steps[2].speed_rpm": "1500"}
    before, after = load_recipe("gear-pair").values.steps, values("gear-pair", typed).steps
    assert after == (before[1].model_copy(update={"speed_rpm": 1500}), *before[2:])


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("speed_rpm", "1,500", "could be 1.500 or 1500"),
        ("speed_rpm", "-1", "greater than 0"),
        ("speed_rpm", "fast", "not a number"),
        ("required_torque_nm", "3 mm", "mm"),
        ("limits.torque", "600", "never widened"),
    ],
)
def test_a_wrong_value_is_laid_at_its_field(tmp_path, key, text, words):
    found = check(tmp_path, {key: text})
    assert words in found["problems"][key]
    assert words in bad(found)


def test_the_checks_say_what_was_understood_and_changed(tmp_path):
    found = check(tmp_path, {"speed_rpm": "0,02"})
    assert found["read"]["speed_rpm"] == "0.02 rpm"
    assert ("warn", "Not as in the recipe: speed") in found["checks"]
    assert not bad(found)
    assert "needs an ID" in bad(check(tmp_path, sample=" "))
    assert "limit is 500" in bad(check(tmp_path, {"proof.torque_nm": "900"}))


@pytest.mark.parametrize(
    ("entry", "warned"), [(None, True), ({"accuracy_percent": 1.0}, True), (DATED, False)]
)
def test_an_uncalibrated_rig_is_pointed_out(tmp_path, entry, warned):
    checks = check(tmp_path, rig=BY_HAND | ({"calibrations": {"torque": entry}} if entry else {}))["checks"]
    assert (("warn", "No calibration on record: torque") in checks) == warned
    assert (("ok", "Calibration in date") in checks) != warned


def test_an_overdue_calibration_needs_a_reason(tmp_path):
    late = {"accuracy_percent": 1.0, "date": datetime.date(2020, 1, 1), "due": datetime.date(2021, 1, 1)}
    rig = BY_HAND | {"calibrations": {"torque": late}}
    assert "overdue" in bad(check(tmp_path, rig=rig))
    assert not bad(check(tmp_path, rig=rig, override="The lab comes on Monday"))


@pytest.mark.parametrize(
    ("sample", "then"), [("A-009", "A-010"), ("L7-99b", "L7-100b"), ("first", "first-2"), ("7", "8")]
)
def test_the_next_id(sample, then):
    assert following(sample) == then
