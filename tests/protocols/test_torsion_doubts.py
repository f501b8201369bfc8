"""A torsion verdict claims only what the stored signals show: gaps, cycles, holds, the angle, stops."""

from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

from analysis.models.agreement import reading_of, shows_limit
from analysis.uncertainty import Accuracy
from protocols.record import Machine
from protocols.torsion.travel import travel_ratio
from tests.analysis.torsion.records import TOOTH_OR_SLIP, insert, path
from tests.protocols import test_torsion_evaluate as plain
from tests.protocols.test_torsion_evaluate import CYCLES, PROOF, proof_note

LOOP = [(10, 100), (8, 20), (0, 0)]
HOLD = (0, 0), (10, 203), (10.5, 203), (1, 0)


@dataclass
class Run(plain.Run):
    status: str = "completed"
    resolution: float = 0.0

    def accuracy(self, channel):
        return Accuracy(0.5, resolution=self.resolution * (channel == "angle"), basis="calibration")


def without(curve, first, end, both=False):
    torque, angle = (np.array(series) for series in curve)
    torque[first:end] = np.nan
    if both:
        angle[first:end] = np.nan
    return torque, angle


def warned(outcome, words):
    return any(words in warning for warning in outcome.warnings)


def drive(*commands):
    return [{"kind": "drive", "t_s": t_s, "level": level} for t_s, level in commands]


@pytest.mark.parametrize("both", [False, True])
@pytest.mark.parametrize(
    ("required", "verdict"), [(220, "pass"), (230, "inconclusive"), (241, "inconclusive"), (315, "fail")]
)
def test_a_gap_over_the_peak_leaves_bounds(required, verdict, both):
    """The last reading is 226 N·m, of 240."""
    outcome = Run(without(insert(), 666, 701, both)).under(required_torque_nm=required)
    results = outcome.results
    assert outcome.verdict == verdict
    assert results["strength_at_least_nm"] == approx(226) and 240 < results["strength_at_most_nm"] < 250
    assert "between 226 and" in outcome.reason and warned(outcome, "only bounded")
    assert results["angle_at_failure_deg"] is None and results["stiffness_nm_per_deg"] == approx(12)
    for key in ("failure_torque_nm", "limit_torque_nm"):
        assert reading_of(results, key).at_least
    assert not shows_limit(results)


@pytest.mark.parametrize(
    ("curve", "recipe", "verdict", "words"),
    [
        (path((0, 0), *[(8.3, 83), (0, 0)] * 2), {}, "inconclusive", "Cycle 1 of 2 cycles to 100 N·m is"),
        (path((0, 0), *LOOP, (9.89, 98.9), (0, 0)), {}, "inconclusive", "rise only to 98.9 N·m."),
        (path((0, 0), *LOOP, (9.91, 99.1), (0, 0)), {}, "pass", "came through"),
        (path((0, 0), (10, 100), (0.46, 4.6), *LOOP), {}, "inconclusive", "fall only to 4.6 N·m."),
        (path((0, 0), (10, 100), (0.44, 4.4), *LOOP), {}, "pass", "came through"),
        (path((0, 0), *[(10, 100), (4.19, 41.9)] * 2), {"low_torque_nm": 40}, "pass", "came through"),
        (path((0, 0), *[(10, 100), (4.21, 42.1)] * 2), {"low_torque_nm": 40}, "inconclusive", "42.1"),
        (path((0, 0), *LOOP), {}, "inconclusive", "only 1 of 2"),
        (without(path((0, 0), *LOOP * 2), 780, 830), {}, "inconclusive", "Cycle 2 of 2"),
        (without(path((0, 0), *LOOP * 2), 780, 830, both=True), {}, "inconclusive", "and has a gap"),
        (without(path((0, 0), *LOOP * 2), 680, 730), {}, "pass", "came through"),
        (without(path((0, 0), *LOOP * 2), 860, 1100), {}, "pass", "came through"),
        (path((0, 0), *LOOP, (10.9, 109), (11, 0, 1), (12, 0)), {}, "fail", "broke in cycle 2 of"),
        (path((0, 0), *LOOP, (11.1, 111), (11.2, 0, 1), (12, 0)), {}, "inconclusive", "only 1 of 2"),
        (path((0, 0), *LOOP * 2, (5, 50), (5.1, 0, 1), (6, 0)), {}, "inconclusive", "broke afterwards"),
        (
            without(path((0, 0), (6, 60), (6.1, 20, 1), (14, 100), (4, 0), (14, 100), (4, 0)), 190, 300),
            {},
            "inconclusive",
            "may hide a break",
        ),
    ],
)
def test_cycles_are_judged_by_their_peaks_and_valleys(curve, recipe, verdict, words):
    notes = [{"kind": "cycle", "number": n + 1, "began_s": 4 * n, "t_s": 4 * n + 4} for n in range(2)]
    outcome = Run(curve, notes).under(to_failure=False, cycles=CYCLES["cycles"] | recipe)
    assert outcome.verdict == verdict
    assert words in outcome.reason


def test_only_whole_cycles_are_counted_and_each_is_listed_as_it_was():
    results = Run(path((0, 0), (8.3, 83), (1, 10), *LOOP, *LOOP)).under(**CYCLES).results
    assert results["cycles_completed"] == 1
    listed = [(c["cycle"], c["top_torque_nm"], c["bottom_torque_nm"]) for c in results["cycles"]]
    assert listed == [(1, 83, 10), (2, 100, 0)]


def test_cycles_before_a_twist_to_failure_pass_nothing():
    curve = path((0, 0), *LOOP * 2, (30, 300), (30.1, 0, 1), (31, 0))
    assert Run(curve).under(cycles=CYCLES["cycles"]).verdict is None
    assert Run(curve).under(cycles=CYCLES["cycles"], required_torque_nm=250).verdict == "pass"


@pytest.mark.parametrize(
    ("curve", "verdict", "words"),
    [
        (without(path(*HOLD), 300, 335), "inconclusive", "may hide a dip"),
        (without(path(*HOLD), 190, 230), "inconclusive", "may hide a dip"),
        (without(path(*HOLD), 300, 303), "pass", "held the proof"),
        (without(path(*HOLD), 100, 135), "pass", "held the proof"),
        (without(path(*HOLD), 450, 500), "pass", "held the proof"),
        (path((0, 0), (10, 203), (10.5, 203, 190)), "inconclusive", "only 1.9 s"),
        (path((0, 0), (10, 203), (10.5, 203, 197)), "pass", "held the proof"),
        (path((0, 0), (10, 203, 150)), "inconclusive", "record ends before"),
        (path((0, 0), (10, 208), (10, 195.9)), "inconclusive", "did not keep up"),
        (path((0, 0), (10, 208), (10, 196.1)), "pass", "held the proof"),
        (path((0, 0), (10, 199), (10, 199)), "inconclusive", "did not keep up"),
        (path((0, 0), (10, 200), (10, 200)), "pass", "held the proof"),
        (path(*HOLD[:3], (10.5, 203), (10.5, 0, 1), (10.5, 0)), "inconclusive", "broke afterwards"),
        (
            without(path((0, 0), (5, 100, 60), (5.1, 20, 1), (14, 203, 139), (14, 203)), 50, 125),
            "inconclusive",
            "may hide a break",
        ),
    ],
)
def test_a_hold_is_judged_by_the_signal_whatever_its_note_says(curve, verdict, words):
    outcome = Run(curve, proof_note(True)).under(**PROOF)
    assert outcome.verdict == verdict
    assert words in outcome.reason
    assert outcome.results["proof_held"] == (verdict == "pass" or "afterwards" in words)


def test_a_hold_that_waited_for_a_person_counts_for_the_time_that_was_asked():
    note = [{"kind": "proof", "began_s": 2, "t_s": 8, "held": True}]
    sags_later = Run(path(*HOLD[:3], (10.5, 190, 400)), note).under(**PROOF)
    assert (sags_later.verdict, sags_later.results["proof_time_s"]) == ("pass", 2)
    assert Run(path((0, 0), (10, 203), (10, 193), (10, 190, 400)), note).under(**PROOF).verdict != "pass"


@pytest.mark.parametrize(
    ("broke_nm", "guard_band", "noted", "verdict"),
    [
        (199.8, 1, False, "inconclusive"),
        (199.8, 0, False, "fail"),
        (180, 1, False, "fail"),
        (199.8, 1, True, "fail"),
    ],
)
def test_a_break_on_the_way_up_to_the_proof_torque(broke_nm, guard_band, noted, verdict):
    run = Run(path((0, 0), (10, broke_nm), (10.1, 0, 1), (11, 0)), proof_note(False) * noted)
    assert run.under(**PROOF, guard_band=guard_band).verdict == verdict


def turned(scale, required=200, **more):
    """The insert's angle moves at 10/3 °/s, which is 5/9 rpm."""
    torque, angle = insert()
    events = drive((0, 5 / 9), (7, 0))
    return Run((torque, scale * angle), events, **more).under(required_torque_nm=required)


@pytest.mark.parametrize("scale", [2.5, 0.4, 1.26, 0.74])
def test_an_angle_that_is_far_from_the_drives_travel_gives_no_results_and_no_pass(scale):
    outcome = turned(scale)
    assert (outcome.verdict, outcome.results["failure_torque_nm"]) == ("inconclusive", approx(240))
    assert outcome.results["stiffness_nm_per_deg"] is outcome.results["angle_at_failure_deg"] is None
    assert f"{scale:g} times as far" in outcome.reason and warned(outcome, "are withheld")
    assert (turned(scale, 315).verdict, turned(scale, None).verdict) == ("fail", None)


@pytest.mark.parametrize(("scale", "flagged"), [(1.24, True), (0.91, True), (0.93, False), (1.07, False)])
def test_a_smaller_mismatch_is_flagged(scale, flagged):
    outcome = turned(scale)
    assert (outcome.verdict, outcome.results["stiffness_nm_per_deg"]) == ("pass", approx(12 / scale))
    assert warned(outcome, "may be off by as much") == flagged


def test_an_extensometer_may_move_less_than_the_drive_but_not_more():
    machine = Machine(extensometer=True)
    assert [turned(scale, machine=machine).verdict for scale in (0.4, 2.5)] == ["pass", "inconclusive"]


def test_cycles_and_holds_give_no_angles_by_a_wrong_encoder():
    cycled = Run(path((0, 0), *LOOP * 2), drive((0, 5), (2, 0))).under(**CYCLES).results["cycles"][0]
    assert (cycled["top_torque_nm"], cycled["secant_stiffness_nm_per_deg"]) == (100, None)
    held = Run(path(*HOLD), proof_note(True) + drive((0, 5), (2, 0))).under(**PROOF)
    assert (held.verdict, held.results["proof_creep_deg"]) == ("inconclusive", None)


@pytest.mark.parametrize(
    ("angle", "events", "resolution", "ratio"),
    [
        (lambda t: 6 * t, drive((0, 1)), 0, 1),
        (lambda t: -12 * t, drive((0, -1), (4, 0)), 0, 2),
        (lambda t: 6 * np.minimum(t, 4), [*drive((0, 1)), {"kind": "stop", "t_s": 4}], 0, 1),
        (lambda t: np.where(t < 3, t**2, 6 * t - 9), drive((0, 1)), 0, 1),
        (lambda t: t**2 / 10, drive((0, 1)), 0, None),
        (lambda t: 6 * t + 12 * np.maximum(t - 6, 0), drive((0, 1), (6, 2)), 0, (18 + 36) / (18 + 24)),
        (lambda t: 6 * t, drive((1, 1), (1.39, 0)), 0, None),
        (lambda t: 6 * t, drive((1, 1), (1.41, 0)), 0, 1),
        (lambda t: 6 * t, drive((1, 1), (2, 0)), 0.16, None),
        (lambda t: 6 * t, drive((1, 1), (2, 0)), 0.14, 1),
        (lambda t: np.where(abs(t - 7.5) < 1, np.nan, 6 * t), drive((0, 1)), 0, 1),
        (lambda t: t * np.nan, drive((0, 1)), 0, None),
    ],
)
def test_only_settled_travel_is_held_against_the_drive(angle, events, resolution, ratio):
    times = np.arange(1001) / 100
    run = Run((times, angle(times)), events, resolution=resolution)
    assert travel_ratio(run, run.recordings["signals"].signals["angle"]) == (ratio and approx(ratio))


def stopped(curve, at_s, status="aborted", required=315):
    events = [*drive((0, 5 / 6)), {"kind": "stop", "t_s": at_s, "status": status, "reason": ""}]
    return Run(curve, events, status=status).under(required_torque_nm=required)


RISE = (0, 0), (20, 240, 400)
BREAK = (*RISE, (20.05, 150, 1))


@pytest.mark.parametrize(
    ("curve", "at_s", "stands"),
    [
        (path(*BREAK, (22, 160, 40)), 4.12, True),
        (path(*BREAK, (22, 160, 40)), 4.1, False),
        (path(*BREAK, (20.6, 150, 11)), 9, True),
        (path(*BREAK, (20.5, 150, 9)), 9, False),
        (path(*BREAK, (20.8, 150, 15), (21.5, 230, 10), (22, 230, 10)), 9, False),
        (path(*BREAK, (22, 150, 40), (25, 400, 60)), 9, True),
        (path(*BREAK, (20.05, 150, 5), (12, 50, 20)), 9, False),
        (path(*BREAK, (20.05, 150, 5), (19.5, 140, 20)), 9, True),
        (path(*RISE, (20.05, 300, 1), (20.5, 305, 9), (20.55, 250, 1), (21, 255, 22))[:2], 9, False),
        (path(*BREAK, (22, 160, 40))[:1], 9, False),
    ],
)
def test_only_a_plain_break_before_the_stop_stands(curve, at_s, stands):
    assert stopped(curve, at_s).conclusive is stands


def test_a_stop_never_makes_a_break_and_a_fault_keeps_no_verdict():
    broken = path(*BREAK, (22, 160, 40))
    assert stopped(broken, 4.3).verdict == "fail"
    assert not stopped(broken, 4.3, "fault").conclusive
    assert not stopped(broken, 4.3, required=200).conclusive
    assert not stopped(path(*RISE, (20, 240, 20), (20, 100, 1), (20, 100, 40)), 4.0).conclusive
    killed = Run(broken, drive((0, 5 / 6)), status="interrupted").under(required_torque_nm=315)
    assert killed.conclusive
    events = [*drive((0, 5 / 6)), {"kind": "stop", "t_s": 9, "status": "fault"}]
    assert not Run(broken, events, status="interrupted").under(required_torque_nm=315).conclusive


@pytest.mark.parametrize(
    ("last_nm", "events", "words"),
    [
        (50, drive((0, 0)), ["The specimen was left under 50 N·m."]),
        (11, drive((0, 0)), ["The specimen was left under 11 N·m."]),
        (9, drive((0, 0)), []),
        (50, [], []),
        (
            50,
            [*drive((0, 0)), {"kind": "left_loaded", "torque_nm": 52}],
            ["The specimen was left under 52 N·m."],
        ),
    ],
)
def test_a_specimen_that_is_left_loaded_is_warned_of_with_or_without_a_note(last_nm, events, words):
    outcome = Run(path((0, 0), (10, 100), (last_nm / 10, last_nm)), events).under()
    assert [text for text in outcome.warnings if "left under" in text] == words


@pytest.mark.parametrize(("required", "verdict"), [(190, "pass"), (220, "inconclusive"), (250, "fail")])
def test_a_verdict_holds_for_both_readings_of_a_doubtful_record(required, verdict):
    outcome = Run(path(*TOOTH_OR_SLIP)).under(required_torque_nm=required)
    assert outcome.verdict == verdict
    assert "broke at 200" in outcome.reason and "broke at 240" in outcome.reason
    assert ("needs a review" in outcome.reason) == (verdict == "inconclusive")


def test_a_specimen_that_yields_in_a_test_that_should_spare_it():
    curve = path((0, 0), *LOOP, *LOOP, (15, 150), (25, 110), (40, 110))
    outcome = Run(curve).under(cycles={"torque_nm": 100, "count": 2}, to_failure=False)
    assert (outcome.verdict, "yielded afterwards" in outcome.reason) == ("inconclusive", True)


def test_a_slight_loss_in_the_first_cycle_does_not_end_the_cycles():
    first = (5, 50), (7, 46), (12, 100), (10, 20), (2, 0)
    curve = path((0, 0), *first, (12, 100), (10, 20), (2, 0), (16, 140), (16.01, 0, 1), (18, 0))
    outcome = Run(curve).under(cycles={"torque_nm": 100, "count": 2}, required_torque_nm=120)
    assert (outcome.verdict, len(outcome.results["cycles"])) == ("pass", 2)


def test_a_proof_that_neither_reading_held_fails():
    run = Run(path(*TOOTH_OR_SLIP), proof_note(False))
    assert run.under(proof={"torque_nm": 260, "hold_s": 1}).verdict == "fail"
