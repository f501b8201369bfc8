import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from analysis.errors import InputError
from analysis.signals import Signal
from analysis.torsion import Bar, analyze, judge
from analysis.uncertainty import Accuracy
from tests.analysis.torsion.records import insert, path, random_case, run, twisted_bar


def warned(outcome, words):
    return any(words in warning for warning in outcome.warnings)


@pytest.mark.parametrize(("torque_sign", "angle_sign"), [(1, 1), (-1, -1), (1, -1), (-1, 1)])
def test_the_first_tooth_is_the_failure_and_the_jaws_are_the_peak(torque_sign, angle_sign):
    torque, angle = insert()
    outcome = run(torque_sign * torque, 48 + angle_sign * angle)
    expected = {
        "peak_torque_nm": 400,
        "failure_torque_nm": 240,
        "angle_at_peak_deg": 23,
        "angle_at_failure_deg": 23,
        "twist_at_failure_deg": 20,
        "slack_deg": 3,
        "stiffness_nm_per_deg": 12,
        "energy_to_failure_j": 240 * np.radians(20) / 2,
    }
    assert {key: outcome.results[key] for key in expected} == approx(expected)
    assert set(outcome.results["uncertainty"]) == set(expected)
    assert warned(outcome, "jaws")


def test_wind_up_is_taken_off_stiffness_twist_and_energy():
    torque, angle = insert()
    results = run(torque, angle + 0.02 * torque, wind_up_deg_per_nm=0.02).results
    assert results["stiffness_nm_per_deg"] == approx(12)
    assert results["twist_at_failure_deg"] == approx(20)
    assert results["energy_to_failure_j"] == approx(240 * np.radians(20) / 2)


def test_a_wind_up_beyond_the_measured_twist_gives_no_stiffness():
    outcome = run(*insert(), wind_up_deg_per_nm=0.1)
    assert outcome.results["stiffness_nm_per_deg"] is None
    assert warned(outcome, "Check that setting")


@pytest.mark.parametrize("index", [0, 50, 400, 696, 699, -1])
@pytest.mark.parametrize("value", [0, 900, -900])
def test_a_spike_is_neither_strength_nor_failure(index, value):
    torque, angle = insert()
    torque[index] = value
    results = run(torque, angle).results
    assert results["failure_torque_nm"] == approx(240, rel=0.01)
    assert results["peak_torque_nm"] == np.abs(torque).max()


def test_an_unbroken_specimen_is_not_credited_with_a_spike():
    torque, angle = path((0, 0), (10, 200))
    torque[120:122] = 500
    outcome = run(torque, angle)
    assert outcome.results["strength_at_least_nm"] == approx(200)
    assert warned(outcome, "peak torque is such a spike")


@pytest.mark.parametrize(
    "corners",
    [
        pytest.param([(10, 200), (0, 0)], id="unloaded"),
        pytest.param([(10, 200), (0, 0, 8)], id="unloaded fast"),
        pytest.param([(10, 200), (0, 0, 1)], id="one last row at home"),
        pytest.param([(10, 200), (10, 150, 900), (3, 0)], id="relaxed"),
        pytest.param([(8, 160), (8, 130), (11.5, 200)], id="relaxed, then loaded further"),
        pytest.param([(10, 200), (-10, -190), (10, 180), (0, 0)], id="both ways"),
        pytest.param([(10, 200), (1, 0), (10, 170), (1, 0), (10, 150)], id="softening cycles"),
        pytest.param([(1, 4), (1.01, 0, 1), (11, 200)], id="seating"),
        pytest.param([(2, 180), (2.1, 150, 5), (50, 200)], id="upper yield point"),
    ],
)
def test_harmless_falls(corners):
    results = run(*path((0, 0), *corners)).results
    assert results["failure_torque_nm"] is None
    assert results["strength_at_least_nm"] == approx(200)


@pytest.mark.parametrize(
    ("corners", "torque", "angle"),
    [
        pytest.param([(10, 200), (10, 190), (10, 140, 1), (10, 138)], 200, 10, id="in a hold"),
        pytest.param([(10, 200), (10, 20, 2000)], 200, 10, id="creep rupture"),
        pytest.param([(10, 200), (10.1, 160, 2), (2, 0)], 200, 10, id="then unloaded"),
        pytest.param([(10, 200), (0, 0), (8, 160), (8.1, 0, 1), (9, 0)], 160, 8, id="in a later cycle"),
        pytest.param([(10, 200), (-8, -160), (-8.1, 0, 1), (-9, 0)], 160, 8, id="on the way back"),
        pytest.param([(2, 150), (60, 200), (80, 190), (80.1, 0, 1), (81, 0)], 200, 80, id="after necking"),
        pytest.param([(10, 200), (20, 50)], 200, 10, id="gradually"),
        pytest.param([(10, 200), (10.05, 3, 1)], 200, 10, id="in the last sample"),
        pytest.param([(4, 40), (4.02, 1, 1), (9, 1), (11, 490)], 40, 4, id="far below the jaws"),
        pytest.param([(8, 200), (8.1, 160, 1), (40, 160), (45, 450)], 200, 8, id="long before the jaws"),
        pytest.param([(8, 200), (8.1, 160, 1), (40, 160)], 200, 8, id="never regained"),
    ],
)
def test_failures(corners, torque, angle):
    results = run(*path((0, 0), *corners)).results
    assert (results["failure_torque_nm"], results["angle_at_failure_deg"]) == approx((torque, angle))


def test_a_bar_that_hardens_past_its_upper_yield_point_has_not_failed():
    record = path((0, 0), (4, 100), (4.1, 85, 3), (7, 85), (12, 120))
    assert run(*record, bar=Bar(10, 100)).results["failure_torque_nm"] is None


def test_a_bar_that_is_stopped_while_it_flows_has_not_failed():
    record = path((0, 0), (4, 100), (4.1, 85, 3), (30, 85))
    assert run(*record, bar=Bar(10, 100)).results["failure_torque_nm"] is None


def test_a_last_row_at_home_is_pointed_out():
    assert warned(run(*path((0, 0), (10, 200), (0, 0, 1))), "--broke")


def test_the_steps_of_a_coarse_display_are_no_spikes():
    torque, angle = insert()
    outcome = run(5 * np.ceil(torque / 5 - 0.7), angle)
    assert outcome.results["failure_torque_nm"] == 240
    assert not warned(outcome, "Spikes")


def test_a_spike_among_few_readings_stays_out_of_the_stiffness():
    torque, angle = path((0, 0), (12, 240, 12), (13, 0, 1), (20, 0, 7))
    torque[7] = 0
    assert run(torque, angle).results["stiffness_nm_per_deg"] == approx(20)


def test_noise_that_could_hide_a_failure_is_pointed_out():
    torque, angle = path((0, 0), (10, 200), samples=120)
    noise = np.random.default_rng(0).normal(size=len(torque))
    assert warned(run(torque + 4 * noise, angle), "unseen")
    assert not warned(run(torque + 0.4 * noise, angle), "unseen")


@pytest.mark.parametrize("typed", [False, True])
def test_a_few_readings(typed):
    results = run([0, 0, 60, 120, 180, 240, 130, 200, 380], np.arange(9) * 5, typed=typed).results
    assert (results["failure_torque_nm"], results["angle_at_failure_deg"]) == (240, 25)
    assert results["stiffness_nm_per_deg"] == approx(12)


def test_with_no_angle_only_a_sudden_loss_counts():
    assert run(insert()[0]).results["failure_torque_nm"] == approx(240)
    slow = run(path((0, 0), (10, 200), (0, 0))[0])
    assert slow.results["failure_torque_nm"] is slow.results["stiffness_nm_per_deg"] is None
    assert warned(slow, "cannot be told")


def test_a_gap_at_the_failure_widens_the_uncertainty_to_cover_it():
    torque, angle = insert()
    torque[670:710] = np.nan
    outcome = run(torque, angle)
    budget = outcome.results["uncertainty"]["failure_torque_nm"]
    assert budget["value"] < 230 < 240 < budget["value"] + budget["expanded"]
    assert warned(outcome, "missing at the failure")


def test_an_encoder_that_wraps():
    torque, angle = insert()
    assert run(torque, (angle + 350) % 360).results["angle_at_failure_deg"] == approx(23)


def test_noise_alone_is_no_failure():
    outcome = run(np.random.default_rng(1).normal(size=3000), np.linspace(0, 30, 3000))
    assert outcome.results["failure_torque_nm"] is outcome.results["stiffness_nm_per_deg"] is None
    assert warned(outcome, "never rises")


def test_two_clocks_are_aligned():
    clock = {"clock_uncertainty_s": 0.003}
    time = 1.0 + np.arange(3000) / 1000
    torque = Signal("torque", np.where(time <= 3, 120 * (time - 1), 0), "N*m", 1000, 1.0, clock)
    angle = Signal("angle", 10 * np.clip(np.arange(200) / 50 - 0.6, 0, None), "deg", 50, 0.4, clock)
    results = analyze(torque, angle).results
    assert (results["angle_at_failure_deg"], results["stiffness_nm_per_deg"]) == approx((20, 12))
    assert results["clock_alignment_ms"] == approx(3 * 2**0.5)
    lines = {line["source"]: line for line in results["uncertainty"]["angle_at_failure_deg"]["budget"]}
    assert lines["alignment of the clocks"]["contribution"] == approx(10 * 0.003 * (2 / 3) ** 0.5)


def test_an_angle_that_ends_early_is_not_made_up():
    torque, angle = insert()
    angle[600:] = np.nan
    results = run(torque, angle).results
    assert (results["failure_torque_nm"], results["stiffness_nm_per_deg"]) == approx((240, 12))
    assert results["angle_at_failure_deg"] is None


@pytest.mark.parametrize(
    ("broken", "required", "guard_band", "verdict"),
    [
        (True, 315, 0, "fail"),
        (True, 240, 0, "pass"),
        (True, 239, 1, "inconclusive"),
        (True, 241, 1, "inconclusive"),
        (True, 237, 1, "pass"),
        (True, 243, 1, "fail"),
        (False, 200, 1, "pass"),
        (False, 315, 0, "inconclusive"),
    ],
)
def test_verdicts(broken, required, guard_band, verdict):
    record = insert() if broken else path((0, 0), (20, 240))
    outcome = run(*record, torque_accuracy=Accuracy(1.0, basis="calibration"))
    judge(outcome, required, guard_band)
    assert outcome.verdict == verdict


@given(st.integers(0, 10**6))
def test_any_made_up_record(seed):
    case = random_case(seed)
    results = run(case.torque, case.angle).results
    assert results["failure_torque_nm"] == (case.failure_nm and approx(case.failure_nm, rel=0.03))
    assert results["stiffness_nm_per_deg"] == approx(case.stiffness, rel=0.05)


reading = st.sampled_from([0.0, 1.0, float("nan")]) | st.integers(-5000, 5000).map(lambda n: n / 10)


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(reading, reading), min_size=1, max_size=60), st.booleans())
def test_nonsense_gives_results_or_a_message(rows, typed):
    try:
        outcome = run(*zip(*rows, strict=True), typed=typed, bar=Bar(10, 100, 5))
    except InputError:
        assert np.isfinite([row[0] for row in rows]).sum() < 2
    else:
        json.dumps(outcome.results, allow_nan=False)
        assert (outcome.results["failure_torque_nm"] or 0) <= outcome.results["peak_torque_nm"]


@pytest.mark.parametrize("value", [950, 0])
def test_a_burst_of_wrong_samples_is_bridged(value):
    torque, angle = insert(3000)
    torque[2000:2030] = value
    results = run(torque, angle).results
    assert (results["failure_torque_nm"], results["stiffness_nm_per_deg"]) == approx((240, 12))
    assert results["plateau"] is False


def test_a_slight_loss_is_mentioned_and_can_be_made_to_count():
    record = path((0, 0), (10, 200), (10.05, 186, 1), (14, 250), (14.05, 0, 1), (15, 0))
    outcome = run(*record)
    assert outcome.results["failure_torque_nm"] == approx(250)
    assert warned(outcome, "lost at 200")
    assert run(*record, drop_fraction=0.05).results["failure_torque_nm"] == approx(200)


def test_a_noisy_last_sample_does_not_raise_what_was_carried():
    torque, angle = path((0, 0), (10, 200), samples=5000)
    torque += np.random.default_rng(0).normal(0, 2, len(torque))
    torque[-1] = 207
    assert 198 < run(torque, angle).results["strength_at_least_nm"] < 201


@pytest.mark.parametrize("count", [12, 25, 60, 300])
def test_a_softening_insert_at_any_density(count):
    angle = np.linspace(0, 40, count)
    stages = [240 * np.tanh(np.clip(angle - 2, 0, None) / 14), 140 + 5 * (angle - 22), 20 + 0 * angle]
    torque = np.select([angle < 22, angle < 25, angle < 33], stages, 20 + 60 * (angle - 33))
    results, last = run(torque, angle).results, np.flatnonzero(angle < 22)[-1]
    assert (results["failure_torque_nm"], results["angle_at_failure_deg"]) == approx(
        (torque[last], angle[last])
    )


@pytest.mark.parametrize("after", [0, 20])
def test_a_burst_that_tripped_the_limit_is_no_strength(after):
    torque, angle = path((0, 0), (5, 70), (5.1, 71, 6 + after))
    torque[201:207] = 950
    results = run(torque, angle).results
    assert (results["failure_torque_nm"], results["strength_at_least_nm"]) == (None, approx(70.5, abs=0.6))


def test_a_ductile_bar_of_unknown_size_gets_its_elastic_stiffness():
    angle = np.linspace(0, 300, 3000)
    torque = twisted_bar(lambda strain: np.minimum(80e3 * strain, 245 + 1500 * strain), angle, 10, 100)
    torque += np.random.default_rng(2).normal(0, 0.1, len(torque))
    elastic = np.radians(80 * np.pi * 10**4 / 32 / 100)
    assert run(torque, angle).results["stiffness_nm_per_deg"] == approx(elastic, rel=0.01)


def test_cycles_on_the_way_do_not_change_the_stiffness():
    cycle = [(3, 0), (10, 100)]
    results = run(*path((0, 0), (10, 100), *cycle, *cycle, (24, 240), (24.1, 0, 1))).results
    assert (results["stiffness_nm_per_deg"], results["slack_deg"]) == approx((10, 0), abs=1e-6)


def noisy_break():
    torque, angle = path((0, 0), (20, 400, 2000), (20.01, 0, 1), (22, 0))
    return torque + np.random.default_rng(0).normal(0, 0.2, len(torque)), angle


def test_a_clipped_torque_cannot_fail_a_part():
    torque, angle = noisy_break()
    outcome = run(np.minimum(torque, 300), angle)
    judge(outcome, 315)
    assert outcome.verdict == "inconclusive" and warned(outcome, "cut off flat")


@pytest.mark.parametrize(("required", "verdict"), [(315, "inconclusive"), (450, "fail"), (290, "pass")])
def test_a_gap_at_the_break_fails_a_part_only_if_it_cannot_hide_the_required_torque(required, verdict):
    torque, angle = noisy_break()
    torque[1500:2001] = np.nan
    outcome = run(torque, angle)
    judge(outcome, required)
    assert outcome.verdict == verdict


def test_a_torque_that_does_not_start_at_zero_is_pointed_out():
    torque, angle = insert()
    assert warned(run(-torque - 30, angle), "starts at -30 N·m")
    assert not warned(run(torque, angle), "starts at")


def test_noise_alone_passes_nothing():
    outcome = run(np.random.default_rng(1).normal(size=3000))
    judge(outcome, 0.1)
    assert outcome.verdict == "inconclusive"
