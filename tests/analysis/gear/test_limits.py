"""From a gearbox's figures to its ISO zone, and to what counts as a change against a baseline."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from analysis.errors import InputError
from analysis.gear import baseline, severity
from analysis.gear.assessment import _add_change, velocity_budget
from analysis.gear.baseline import Examined, compare
from analysis.gear.suspects import Findings, Suspect
from analysis.gear.train import Train
from analysis.outcome import Outcome
from analysis.uncertainty import Accuracy

GEARS = Train.parse("20:31").gears


def survey(units=("m/s^2",), rpm=1000.0, *, steps_db=(0, 0), noise_db=0.0, powers=(10, 10), overall=100.0):
    """The last channel has these band steps and shaft powers, over a noise of 10. Any other is unchanged."""
    count = len(units)
    levels = SimpleNamespace(overall=[overall] * count, integrated=[9e-6, 1e-6], in_band=[4.0, 16.0])
    return SimpleNamespace(
        names=("x", "y")[:count],
        units=units,
        angle=SimpleNamespace(rpm=rpm, duration_s=10.0),
        levels=levels,
        steps_db=[*[(0, 0)] * (count - 1), steps_db],
        noise_db=noise_db,
        powers=[*[(10, 10)] * (count - 1), powers],
        noise=10.0,
    )


def examined(*args, load_nm=50.0, suspects=(), scores=(0.5, 0.5), **figures):
    return Examined(survey(*args, **figures), Findings(list(suspects), list(scores), False), load_nm)


@pytest.fixture(autouse=True)
def measured_as_given(monkeypatch):
    def band_steps(now, before, channel):
        steps_db = np.array(now.steps_db[channel], dtype=float) - before.steps_db[channel][0]
        return 10.0 * np.arange(1, len(steps_db) + 1), steps_db, now.noise_db + 0 * steps_db

    monkeypatch.setattr(baseline, "_band_steps", band_steps)
    monkeypatch.setattr(baseline, "_shaft_powers", lambda s, channel: (np.array(s.powers[channel]), s.noise))


@pytest.mark.parametrize(
    ("group", "boundaries"),
    [
        (["1-rigid"], (2.3, 4.5, 7.1)),
        (["1-flexible"], (3.5, 7.1, 11.0)),
        (["2-flexible"], (2.3, 4.5, 7.1)),
        ([], (1.4, 2.8, 4.5)),
    ],
)
def test_the_zones_of_iso_20816_3(group, boundaries):
    zones = [severity.zone(boundary + step, *group) for boundary in boundaries for step in (0, 0.001)]
    assert "".join(zones) == "ABBCCD"


@pytest.mark.parametrize(
    ("unit", "mm_s"),
    [("m/s^2", 3), ("g", 3 * 9.80665), ("m/s", 2000), ("mm/s", 2), ("V", None), (None, None)],
)
def test_velocity_from_any_unit_of_acceleration_or_velocity(unit, mm_s):
    assert severity.velocity_mm_s(survey((unit,)), 0) == approx(mm_s)


def test_the_budget_is_that_of_the_fastest_channel():
    """The RMS of noise scatters by 1 / (2 √(B T)) (Bendat and Piersol), with 30 Hz and 7.5 s here."""
    budget = velocity_budget(survey(("m/s^2", "mm/s")), {"y": Accuracy(2, basis="calibration")})
    assert budget.value == approx(4)
    assert {part.source.split(",")[0]: part.contribution for part in budget.components} == approx(
        {"y scale (calibration)": 0.04, "averaging time": 4 / 30}
    )
    assumed = velocity_budget(survey(("m/s^2", "V")), {})
    assert assumed.components[0].contribution == approx(3 * 0.05 / math.sqrt(3))
    assert velocity_budget(survey(("V",)), {}) is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rpm": 1029}, None),
        ({"rpm": 969}, "969 rpm"),
        ({"load_nm": 47.6}, None),
        ({"load_nm": 47.4}, "47.4 N·m"),
        ({"load_nm": None}, None),
        ({"units": (None,)}, "unit may not be"),
    ],
)
def test_another_operating_point_is_a_warning_and_no_change(changes, words):
    change = compare(examined(**changes), examined())
    assert (change.findings, change.shafts, change.spectrum_db) == ([], [], 0)
    assert [words in text for text in change.warnings] == ([True] if words else [])


def test_records_without_units_or_loads_compare_but_other_channels_do_not():
    assert compare(examined((None,)), examined((None,), load_nm=None)).warnings == []
    with pytest.raises(InputError, match="other channels"):
        compare(examined(("g", "g")), examined())


@pytest.mark.parametrize(("score", "shafts"), [(3.0, []), (3.01, [1])])
def test_a_tooth_has_changed_when_it_stands_out_by_half_as_much_again(score, shafts):
    change = compare(examined(suspects=[Suspect(GEARS[1], 4, score, 0)] * 2), examined(scores=(0.1, 2.0)))
    assert change.shafts == shafts
    assert ["31-tooth" in text for text in change.findings] == [True] * 2 * len(shafts)


@pytest.mark.parametrize(
    ("steps_db", "noise_db", "distance_db", "moved"),
    [
        ((1.1, -1.1), 0, 1.1, False),
        ((1.11, -1.11), 0, 1.11, True),
        ((3, -3), 2, 1, False),
        ((1, 1), 2, 0, False),
        ((-7.5, *[0] * 99), 0.5, 0.25, False),
        ((0, -7.6, *[0] * 98), 0.5, math.sqrt(0.5776 - 0.5), True),
    ],
)
def test_a_spectrum_has_moved_beyond_its_noise_overall_or_in_one_band(steps_db, noise_db, distance_db, moved):
    change = compare(examined(("g", "g"), steps_db=steps_db, noise_db=noise_db), examined(("g", "g")))
    assert change.spectrum_db == approx(distance_db)
    assert (["spectrum of 'y'" in text for text in change.findings], change.shafts) == ([True] * moved, [])


def test_a_noisy_band_does_not_hide_a_clear_step_in_another():
    noise_db = np.array([2.0, 0.5, 0.0, *[1.0] * 97])
    change = compare(examined(steps_db=(11, 7.6, 5.9, *[0] * 97), noise_db=noise_db), examined())
    assert ["order 20 (+7.6 dB)" in text for text in change.findings] == [True]


def risen(db, before=10):
    return (before + 10) * 10 ** (db / 10) - 10


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize(
    ("powers", "before", "step_db", "shafts"),
    [
        ((10, risen(5.99)), {}, 0, []),
        ((10, risen(6.01)), {}, 0, [1]),
        ((risen(2.99), 10), {}, 2, []),
        ((risen(3.01), 10), {}, 2, [0]),
        ((10 + 599, 10 + 1000), {}, 0, [1]),
        ((10 + 600, 10 + 1000), {}, 0, [0, 1]),
        ((110, 10), {"overall": 20_000}, 0, []),
        ((110, 10), {"overall": 19_900}, 0, [0]),
        ((risen(5.99, 0), -50), {"powers": (-5, -5)}, 0, []),
        ((risen(6.01, 0), -50), {"powers": (-5, -5)}, 0, [0]),
    ],
)
def test_a_shaft_is_named_for_a_large_and_material_rise_in_any_unit(powers, before, step_db, shafts, scale):
    steps_db = [step_db + 20 * math.log10(scale)] * 2
    now = examined(
        ("m/s" if scale == 1 else "mm/s",), powers=np.multiply(powers, scale**2), steps_db=steps_db
    )
    change = compare(now, examined(("m/s",), **before))
    assert change.shafts == shafts
    assert len(change.findings) == len(shafts) + bool(step_db)
    assert all(f"shaft {shaft + 1}" in " ".join(change.findings) for shaft in shafts)


def test_a_small_rise_stays_small_in_a_unit_that_makes_every_figure_small():
    now = examined(("km/s",), powers=(1e-5, 1e-6 * risen(5.9)), steps_db=(-60, -60))
    assert compare(now, examined(("m/s",))).shafts == []


def stated(now, before):
    outcome = Outcome({"rpm": 1000}, ["Earlier."], reason="Sound.")
    _add_change(outcome, now, before)
    assert outcome.results.pop("rpm") == 1000
    return outcome


def test_without_a_baseline_a_change_is_unknown():
    outcome = stated(examined(), None)
    assert (outcome.results, outcome.reason) == ({"changed": None}, "Sound.")
    assert "no baseline" in outcome.warnings[1]


def test_the_results_say_what_changed():
    same = stated(examined(load_nm=None), examined())
    assert same.results == {"changed": False, "changed_shafts": [], "spectrum_change_db": 0, "changes": []}
    assert (same.reason, same.warnings) == ("Sound. As in the baseline.", ["Earlier."])
    risen = stated(examined(powers=(10, 900)), examined())
    assert (risen.results["changed"], risen.results["changed_shafts"]) == (True, [2])
    assert (risen.reason, risen.warnings) == (
        "Sound. Changed against the baseline, on shaft 2.",
        ["Earlier."],
    )
    moved = stated(examined(steps_db=(5, 5), load_nm=None), examined())
    assert moved.reason.endswith("on no one shaft.")
    assert "loads are not stated" in moved.warnings[1]
