import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.errors import InputError
from analysis.gear import severity
from analysis.gear.angle import ShaftAngle
from analysis.gear.averages import Fold
from analysis.gear.metrics import ShaftAverage
from analysis.gear.resample import Excerpt
from analysis.gear.spectra import waterfall
from analysis.gear.survey import measure
from analysis.gear.tacho import from_tachometer
from analysis.gear.train import Train
from analysis.signals import Signal
from tests.analysis.gear.synthetic import Gearbox

TURN = np.arange(4000) / 4000


def wave(order, turns=TURN):
    return np.cos(2 * np.pi * order * turns)


def survey_of(box, values, unit="m/s^2"):
    return measure([Signal("x", values, unit, box.rate)], from_tachometer(box.tach()), box.train)


def test_two_stages():
    train = Train.parse(" 32:96, 48:80")
    assert [stage.mesh_order for stage in train.stages] == [32, 16]
    assert [float(gear.order) for gear in train.shafts] == pytest.approx([1, 1 / 3, 1 / 5])


@given(st.text("0123456789:, -.x٣", max_size=12))
def test_teeth_are_read_back_or_refused(text):
    try:
        train = Train.parse(text)
    except InputError:
        return
    assert Train.parse(str(train)) == train


@given(st.integers(1, 9), st.integers(-20, 20), st.integers(1, 40))
def test_a_fold_sums_meshes_a_period_apart(period, first, count):
    rows, weights = np.arange(count, dtype=float), np.linspace(0.5, 1, count)
    fold = Fold.empty(1, period, 1)
    fold.add(first, rows[None, :, None], weights)
    expected = np.bincount((first + np.arange(count)) % period, rows * weights, period)
    assert fold.sums.ravel() == pytest.approx(expected)


def test_resampling_keeps_the_band_and_rejects_what_would_alias():
    times = np.arange(25600) / 25600
    signal = Signal("x", wave(700, times) + wave(1300, times), None, 25600.0)
    rows = Excerpt([signal], 0.2, 0.8, 1024).resample(np.linspace(0.2, 0.8, 61), 20)
    assert rows.ravel() == pytest.approx(wave(700, 0.2 + np.arange(1200) / 2000), abs=0.02)
    assert abs(np.mean(rows.ravel() * np.exp(2j * np.pi * 700 * np.arange(1200) / 2000))) == pytest.approx(
        0.5, 0.02
    )


def test_lines_keep_their_order_and_height_through_wander():
    box = Gearbox("20:50", seconds=4)
    values = 2 * (1 + 0.3 * wave(0.4, box.revs)) * wave(20, box.revs) + 0.5 * wave(7, box.revs)
    survey = survey_of(box, values)
    spectrum = survey.spectra[0]
    assert np.interp([7, 20], spectrum.orders, spectrum.amplitudes) == pytest.approx([0.5, 2], rel=0.01)
    assert survey.shaft_average(1, 0).sidebands(50) == pytest.approx([0, 0, 0.3, 2, 0.3, 0, 0], abs=0.01)
    pinion = survey.shaft_average(0, 0).average
    turn = np.arange(len(pinion)) / len(pinion)
    assert pinion == pytest.approx(2 * wave(20, turn) + 0.5 * wave(7, turn), abs=0.03)


def test_the_cepstrum_peaks_at_the_damaged_shafts_period():
    turns, level = Gearbox("20:50", pits=((0, 1, 3, 5),), pitch_error=0).survey().spectra[0].cepstrum()
    assert turns[turns > 0.7][level[turns > 0.7].argmax()] == pytest.approx(2.5, abs=0.01)


def test_the_pair_map_holds_each_pairs_height():
    box = Gearbox(
        "40:45", pits=((0, 0, 12, 3),), mesh=0, pitch_error=0, noise=0.01, ring_hz=2500, ring_s=2e-4
    )
    heights = box.survey().pair_heights(0, 0)
    assert list(np.flatnonzero(np.isfinite(heights[11])) + 1) == [2, 7, 12, 17, 22, 27, 32, 37, 42]
    assert np.nanmean(heights[11]) / np.nanmedian(heights) == pytest.approx(4, rel=0.1)


def test_another_stages_meshing_stays_out_of_the_pair_map():
    box = Gearbox("19:47,23:61")
    survey = survey_of(box, wave(19, box.revs) + 5 * wave(19 / 47 * 23, box.revs))
    assert np.nanmedian(survey.pair_heights(0, 0)) == pytest.approx(1, rel=0.05)


def test_another_stages_meshing_stays_out_of_the_residual():
    box = Gearbox("32:96,48:80")
    turn = survey_of(box, wave(32, box.revs) + wave(16, box.revs)).shaft_average(0, 0)
    assert np.abs(turn.residual).max() < 0.02


def test_the_waterfall_follows_the_mesh_up():
    box = Gearbox("40:45")
    box.revs = 10 * box.times + 6 * box.times**2 - 0.3
    run_up = waterfall(Signal("x", wave(40, box.revs), None, box.rate), from_tachometer(box.tach()))
    assert run_up.frequencies_hz[run_up.amplitudes.argmax(axis=1)] == pytest.approx(
        run_up.rpm * 40 / 60, abs=20
    )


@pytest.mark.parametrize(
    ("unit", "mm_s"), [("m/s^2", 2.2508), ("g", 22.073), ("mm/s", 0.70711), (None, None)]
)
def test_velocity_of_a_50_hz_sine_with_the_mesh_out_of_band(unit, mm_s):
    box = Gearbox("60:61")
    survey = survey_of(box, wave(50, box.times) + 3 * wave(60, box.revs) + 9, unit)
    assert severity.velocity_mm_s(survey, 0) == (mm_s and pytest.approx(mm_s, rel=0.01))


def test_an_accelerometer_that_still_settles_adds_little_velocity():
    box = Gearbox("60:61")
    survey = survey_of(box, wave(50, box.times) + 10 * np.exp(-box.times), "m/s^2")
    assert severity.velocity_mm_s(survey, 0) == pytest.approx(2.2508, rel=0.01)


def test_zones():
    assert [severity.zone(v) for v in (1.4, 1.5, 2.9, 4.6)] == list("ABCD")
    assert severity.zone(4.6, "1-flexible") == "B"


def test_metrics_of_sines():
    mesh, sidebands, stray = 4 * wave(40) + 2 * wave(80), wave(39) + wave(41), 0.5 * wave(13)
    turn = ShaftAverage(wave(1) + mesh + sidebands + stray, [40])
    assert turn.regular == pytest.approx(wave(1) + mesh + sidebands)
    assert turn.residual == pytest.approx(sidebands + stray)
    assert turn.difference == pytest.approx(stray)
    metrics = turn.metrics()
    assert metrics["rms"] == pytest.approx(np.sqrt(23.25 / 2))
    assert metrics["crest_factor"] == pytest.approx(9.5 / np.sqrt(23.25 / 2))
    assert [metrics[name] for name in ("fm4", "m6a", "m8a")] == pytest.approx([3 / 2, 5 / 2, 35 / 8])
    assert metrics["energy_ratio"] == pytest.approx(0.5 / np.sqrt(23))
    plain = ShaftAverage(3 * wave(40), [40]).metrics()
    assert (plain["fm0"], plain["kurtosis"]) == pytest.approx((2, 1.5))


def test_na4_is_measured_against_the_earlier_surveys():
    turn = ShaftAverage(wave(40) + 2 * wave(13), [40])
    assert turn.metrics()["na4"] == pytest.approx(1.5)
    assert turn.metrics([0.5, 0.5])["na4"] == pytest.approx(16 * 3 / 8)


def test_a_gap_is_left_out_of_the_averages():
    box = Gearbox("20:50")
    values = np.where(np.abs(box.times - 1) < 0.2, np.nan, wave(20, box.revs))
    survey = survey_of(box, values)
    assert survey.missing == pytest.approx(0.2, abs=0.02)
    assert survey.shaft_average(0, 0).amplitudes[20] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("box", "level", "message"),
    [
        (Gearbox("10:99", seconds=0.3), 1, "too short"),
        (Gearbox("900:57"), 1, "too fast"),
        (Gearbox(), 0, "constant"),
    ],
)
def test_records_that_cannot_be_analysed(box, level, message):
    with pytest.raises(InputError, match=message):
        survey_of(box, level * wave(3, box.revs))


def test_channels_must_be_sampled_together():
    box = Gearbox(seconds=1)
    with pytest.raises(InputError, match="together"):
        measure([box.tach(), replace(box.tach(), rate_hz=1e3)], from_tachometer(box.tach()), box.train)


def test_a_long_record_is_never_held_whole():
    class Endless:
        def __len__(self):
            return 25600 * 120

        def __getitem__(self, index):
            return wave(575, np.arange(*index.indices(len(self))) / 25600)

    revs = np.arange(120 * 25.0)
    tracemalloc.start()
    survey = measure(
        [Signal("x", Endless(), None, 25600.0)], ShaftAngle(revs / 25, revs), Train.parse("23:57")
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert survey.shaft_average(0, 0).amplitudes[23] == pytest.approx(1, rel=0.01)
    assert peak < 4 * len(Endless())
