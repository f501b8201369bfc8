"""The live break watch stops where the analysis of the shortened record agrees with that of the whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from drivers.sim.plants import specimens
from protocols.torsion.recipe import BarSize, Torsion
from protocols.torsion.watch import BreakWatch
from tests.analysis.torsion.records import run

RATE_HZ, BLOCK = 1000, 20


def watched(twist, torque, rpm=1.0, rate_hz=RATE_HZ, noise=0.0, end_deg=None, late=None, **recipe):
    """The angle at the stop, or None; and the record up to 0.1 s later. `late` comes in tenfold blocks."""
    angle = np.arange(0, end_deg or twist[-1], 6 * rpm / rate_hz)
    carried = np.interp(angle, twist, torque, right=0) + np.random.default_rng(0).normal(0, noise, len(angle))
    recipe = Torsion.model_construct(**recipe)
    watch, block = BreakWatch(recipe, rate_hz, rate_hz, 0.0), max(BLOCK * rate_hz // RATE_HZ, 1)
    for start in range(0, len(angle), block):
        new = slice(start, start + block)
        bunched = slice(start - 9 * block, start + block) if start // block % 10 == 9 else slice(0)
        signals = {"torque": carried, "angle": angle}
        if watch({key: recipe.sign * each[bunched if key == late else new] for key, each in signals.items()}):
            end = start + block + rate_hz // 10
            return angle[new][-1], carried[:end], angle[:end]
    return None, carried, angle


def stop_of(*corners, **options):
    return watched(*np.array([(0, 0), *corners], dtype=float).T, **options)[0]


@pytest.mark.parametrize("direction", ["forward", "reverse"])
@pytest.mark.parametrize(
    ("corners", "stop_deg"),
    [
        pytest.param([(10, 200), (10.01, 90), (30, 490)], 10, id="over half is lost"),
        pytest.param([(10, 200), (10.01, 140), (23, 400), (23.01, 0), (25, 0)], 23, id="a slip"),
        pytest.param([(10, 200), (10.01, 140), (13, 200), (13.01, 140), (20, 280)], None, id="stick-slip"),
        pytest.param([(10, 200), (10.01, 140), (11, 160), (11.01, 115), (30, 490)], 11, id="a second tooth"),
        pytest.param([(10, 200), (10.01, 140), (30, 140)], 11.5, id="the load stays away"),
        pytest.param([(10, 200), (10.01, 140), (11, 140), (13, 490)], 11.1, id="jaws after a step"),
        pytest.param([(10, 200), (20, 140), (25, 140), (27, 490)], 25.1, id="jaws after softening"),
        pytest.param([(10, 200), (20, 140), (25, 140), (45, 490)], 26.8, id="soft jaws after softening"),
        pytest.param([(10, 200), (20, 140), (60, 140)], None, id="a yield"),
        pytest.param([(10, 200), (20, 140), (25, 140), (90, 260)], None, id="a yield that hardens"),
        pytest.param([(10, 200), (20, 140), (20.01, 110), (30, 110)], 20, id="softening, then a step"),
        pytest.param([(10, 200), (30, 0)], 20, id="tearing"),
        pytest.param([(10, 200), (10.01, 165), (30, 165)], None, id="less than break_fraction"),
        pytest.param([(1, 9), (1.01, 0), (20, 200)], None, id="seating"),
    ],
)
def test_where_the_drive_stops(corners, stop_deg, direction):
    assert stop_of(*corners, direction=direction) == (stop_deg and approx(stop_deg + 0.2, abs=0.2))


@pytest.mark.parametrize("rpm", [0.1, 0.3, 1])
def test_a_step_is_one_at_any_speed(rpm):
    assert stop_of((10, 200), (10.5, 120), (20, 120), rpm=rpm, rate_hz=200) == approx(12.3, abs=0.4)
    assert stop_of((5, 100), (5.3, 65), (15, 260), rpm=rpm, rate_hz=200) is None


@pytest.mark.parametrize("rest", [[(90, 140)], [(25, 140), (90, 260)]])
def test_a_test_that_should_spare_the_specimen_ends_when_it_has_yielded(rest):
    assert stop_of((10, 200), (16, 140), *rest, to_failure=False) == approx(15.5, abs=0.5)
    assert stop_of((5, 100), (5.01, 70), (15, 270), to_failure=False) is None


def test_without_riding_through_any_loss_of_break_fraction_stops():
    assert stop_of((10, 200), (10.01, 140), (23, 400), ride_through=False) == approx(10.2, abs=0.2)
    assert stop_of((10, 200), (20, 100), ride_through=False) == approx(14.2, abs=0.2)


def test_a_break_fraction_of_over_half_holds():
    assert stop_of((10, 200), (10.01, 80), (20, 80), (20.01, 0), (22, 0), break_fraction=0.7) > 20


def test_a_bar_may_flow_after_its_upper_yield_point():
    bar = BarSize.model_construct(diameter_mm=10.0, length_mm=50.0)
    assert stop_of((4, 100), (4.01, 75), (20, 75), (60, 130), bar=bar) is None


MAKERS = {
    "insert": (lambda rng: specimens.insert(240, 17, rng), "fracture"),
    "slip": (lambda rng: specimens.slipping(specimens.insert(430, 19, rng), rng), "fracture"),
    "yield": (lambda rng: specimens.plastic(330, 0.75, rng), "yield"),
    "soften": (lambda rng: specimens.plastic(330, 0.72, rng, parts_at_deg=30), "fracture"),
}


@settings(max_examples=80)
@given(
    st.sampled_from(sorted(MAKERS)),
    st.integers(0, 10**6),
    st.sampled_from([0.5, 1, 3]),
    st.sampled_from([50, 200, 1000]),
    st.sampled_from([0, 0.1, 0.5]),
)
def test_the_watch_and_the_analysis_agree_with_the_specimen(kind, seed, rpm, rate_hz, noise):
    make, mode = MAKERS[kind]
    specimen = make(np.random.default_rng(seed))
    stop_deg, torque, angle = watched(specimen.twist_deg, specimen.torque_nm, rpm, rate_hz, noise, end_deg=60)
    results = run(torque, angle, floor_nm=10).results
    assert results["failure_torque_nm"] == approx(specimen.strength_nm, rel=0.01)
    assert (results["failure_mode"], results["failure_doubtful"]) == (mode, False)
    assert (stop_deg is None) == (mode == "yield")
    if stop_deg:
        assert 0 <= stop_deg - results["angle_at_failure_deg"] < 4
    assert ("slip" in [event["kind"] for event in results["events"]]) == (kind == "slip")


@pytest.mark.parametrize("late", ["angle", "torque"])
@pytest.mark.parametrize("at_deg", [8, 9, 10, 11])
def test_samples_that_arrive_in_bunches_make_no_jaws_of_a_slip_and_hide_none(late, at_deg):
    top = 20 * at_deg
    step = (at_deg, top), (at_deg + 0.01, 0.7 * top)
    assert stop_of(*step, (at_deg + 12, 0.7 * top + 240), rpm=3, late=late) is None
    jaws = (at_deg + 0.5, 0.7 * top), (at_deg + 4, 0.7 * top + 350), (30, 600)
    assert late == "torque" or stop_of(*step, *jaws, rpm=3, late=late) < at_deg + 1.6
