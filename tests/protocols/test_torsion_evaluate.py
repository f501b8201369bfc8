from dataclasses import dataclass, field

import numpy as np
import pytest
from pytest import approx

from analysis.errors import InputError
from analysis.signals import Signal
from analysis.uncertainty import Accuracy
from protocols.record import Machine, Recording
from protocols.torsion.evaluate import evaluate
from protocols.torsion.recipe import Torsion
from tests.analysis.torsion.records import insert, path


@dataclass
class Run:
    """A record at 100 samples a second, so that each leg of a `path` lasts two seconds."""

    curve: tuple
    events: list = field(default_factory=list)
    rate_hz: float | None = 100
    machine: Machine = field(default_factory=Machine)

    @property
    def recordings(self):
        pairs = zip(("torque", "angle"), self.curve, strict=False)
        signals = {
            name: Signal(name, np.array(values, float), rate_hz=self.rate_hz) for name, values in pairs
        }
        return {"signals": Recording("signals", signals, {})} if signals else {}

    def notes(self, kind):
        return [event for event in self.events if event["kind"] == kind]

    def accuracy(self, channel):
        return Accuracy(0.5, basis="calibration")

    def under(self, **recipe):
        return evaluate(self, Torsion(protocol="torsion", **recipe))


PROOF = {"to_failure": False, "proof": {"torque_nm": 200, "hold_s": 2}}
CYCLES = {"to_failure": False, "cycles": {"torque_nm": 100, "count": 2}}


def proof_note(held):
    return [{"kind": "proof", "began_s": 2, "t_s": 4, "held": held}]


@pytest.mark.parametrize(("required", "verdict"), [(315, "fail"), (200, "pass"), (None, None)])
def test_the_jaws_do_not_pass_a_weak_insert(required, verdict):
    assert Run(insert()).under(required_torque_nm=required).verdict == verdict


def test_the_machines_limit_is_a_lower_bound():
    outcome = Run(path((0, 0), (20, 485), (0, 0)), [{"kind": "end", "cause": "torque"}]).under(
        required_torque_nm=315
    )
    assert (outcome.verdict, outcome.results["failure_torque_nm"]) == ("pass", None)
    assert "at least 485" in outcome.reason
    assert any("torque limit" in warning for warning in outcome.warnings)


@pytest.mark.parametrize(
    ("level", "guard_band", "verdict"),
    [(203, 1, "pass"), (200.5, 0, "pass"), (200.5, 1, "inconclusive"), (190, 0, "inconclusive")],
)
def test_a_proof_hold(level, guard_band, verdict):
    run = Run(path((0, 0), (10, level), (10.5, level), (1, 0)), proof_note(True))
    outcome = run.under(**PROOF, guard_band=guard_band)
    assert outcome.verdict == verdict
    assert (outcome.results["proof_mean_torque_nm"], outcome.results["proof_creep_deg"]) == approx(
        (level, 0.5)
    )


@pytest.mark.parametrize("noticed", [True, False])
def test_a_break_in_the_hold_fails_although_the_torque_was_reached(noticed):
    run = Run(path((0, 0), (10, 203), (10, 202, 100), (10, 170, 1), (11, 180, 99)), proof_note(not noticed))
    assert run.under(**PROOF, required_torque_nm=150).verdict == "fail"


@pytest.mark.parametrize("to_failure", [True, False])
def test_softening_before_a_break_is_not_the_unloading_of_a_cycle(to_failure):
    run = Run(path((0, 0), (10, 100), (8, 70), (10, 99.5), (20, 68), (20.01, 0, 1), (21, 0)))
    cycles = {"torque_nm": 100, "low_torque_nm": 70, "count": 2}
    outcome = run.under(cycles=cycles, to_failure=to_failure, required_torque_nm=95)
    assert outcome.verdict == "fail"
    assert "broke in cycle 2 of" in outcome.reason


def test_cycles_give_their_loops():
    loop = [(10, 100), (8, 20), (0, 0)]
    notes = [{"kind": "cycle", "number": n + 1, "began_s": 6 * n, "t_s": 6 * n + 6} for n in range(2)]
    outcome = Run(path((0, 0), *loop, *loop), notes).under(**CYCLES)
    assert outcome.verdict == "pass"
    for cycle in outcome.results["cycles"]:
        assert cycle["secant_stiffness_nm_per_deg"] == approx(10)
        assert cycle["work_done_j"] == approx(np.radians(abs(10 * 20 - 8 * 100) / 2))
    broken = Run(path((0, 0), *loop, (9, 90), (9.1, 0, 1), (10, 0)), notes[:1]).under(**CYCLES)
    assert broken.verdict == "fail" and "cycle 2" in broken.reason
    assert Run(path((0, 0), *loop), notes[:1]).under(**CYCLES).verdict == "inconclusive"


def test_typed_readings_end_with_the_drag_pointer():
    notes = [{"kind": "answer", "key": "broke", "value": True}, {"kind": "drag_pointer"}]
    run = Run(([60, 120, 180, 228, 243], [5, 10, 15, 20, 20]), notes, rate_hz=None)
    outcome = run.under(required_torque_nm=240, guard_band=1)
    results = outcome.results
    assert (outcome.verdict, results["failure_torque_nm"], results["angle_at_failure_deg"]) == (
        "pass",
        243,
        20,
    )
    assert results["stiffness_nm_per_deg"] == approx(12)


def test_a_run_with_no_signals():
    with pytest.raises(InputError, match="before any torque"):
        Run(()).under()
