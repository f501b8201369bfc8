import numpy as np
import pytest
from scipy import io

import bench
from analysis.errors import InputError
from tests.analysis.bearing.signals import RATE_HZ, impacts, noise, shaft, tone
from tests.protocols.bearing.test_recipe import OWN_TABLES

BEARING = ("--rpm", 1800, "--bearing", 6205)
TONES_UM_S = {"low": (123, 70), "medium": (811, 40), "high": (4300, 90)}


@pytest.fixture
def analyse(cli, tmp_path):
    def call(values, *options, rate_hz=RATE_HZ):
        io.savemat(tmp_path / "record.mat", {"bearing": {"gs": values, "other": 0 * values}})
        where = (tmp_path / "record.mat", "--channel", "bearing.gs", "--rate", rate_hz)
        return cli("analyze", "bearing", *where, *options, "--json")

    return call


def tones(derivative):
    return sum(tone(hz, level * 1e-6 * (2 * np.pi * hz) ** derivative) for hz, level in TONES_UM_S.values())


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (tones(1) / 9.80665, ("--unit", "g")),
        (tones(0) * 1000, ("--unit", "mm/s")),
        (tones(1) / 98.0665, ("--sensitivity", "100 mV/g")),
        (tones(0) * 20_000, ("--unit", "mV", "--sensitivity", "20 mV/(mm/s)")),
    ],
)
def test_known_tones_in_any_unit(analyse, values, options):
    results = analyse(values, *BEARING, *options).json["results"]
    assert results["band_velocity_um_s"] == pytest.approx({b: t[1] for b, t in TONES_UM_S.items()}, rel=0.005)
    assert results["acceleration_db"] == pytest.approx(20 * np.log10(tones(1).std() / 1e-6), abs=0.05)
    assert results["vibration_class"] == "V1"
    assert results["defect"] in ("none", "unclear")


def test_with_no_unit_there_is_a_diagnosis_but_no_levels(analyse, tmp_path):
    options = ("--rpm", 1800, "--orders", "3.585,5.415,4.713,0.398", "--report", tmp_path / "r.html")
    answer = analyse(impacts("ball") + noise(), *options)
    assert (answer.status, answer.json["results"]["defect"]) == (0, "ball")
    assert answer.json["results"]["band_velocity_um_s"] == {"low": None, "medium": None, "high": None}
    assert "--unit" in " ".join(answer.json["warnings"])
    assert "Envelope spectrum" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_band_out_of_reach_is_null_with_the_reason_and_cannot_pass(analyse):
    answer = analyse(noise() * 1e-3, *BEARING, "--unit", "g", "--require", "V", rate_hz=12_000)
    assert answer.json["results"]["band_velocity_um_s"]["high"] is None
    assert (answer.json["results"]["vibration_class"], answer.json["verdict"]) == (None, "inconclusive")
    assert "22222 Hz" in " ".join(answer.json["warnings"])


@pytest.mark.parametrize(("rpm", "verdict"), [(1790, "pass"), (1745, "inconclusive"), (1570, "inconclusive")])
def test_a_quiet_bearing_does_not_pass_at_too_low_a_speed(analyse, rpm, verdict):
    values = shaft(rpm) + tone(4 * rpm / 60, 0.3, 2) + noise()
    answer = analyse(20 * values, *BEARING, "--unit", "um/s", "--require", "V")
    assert answer.json["verdict"] == verdict


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.append(tones(0), np.zeros(50_000)), "stands still"),
        (tones(0) / 1000, "as quiet as"),
        (tones(0)[:9000], "0.5 s"),
        (np.clip(9 * tones(0), -1e-3, 1e-3), "clipped"),
    ],
)
def test_a_bad_measurement_neither_passes_nor_fails(analyse, values, words):
    answer = analyse(values, *BEARING, "--unit", "m/s", "--require", "V").json
    assert answer["verdict"] == "inconclusive" and words in answer["reason"]


def test_a_users_own_bearing_and_class(analyse, tmp_path):
    (tmp_path / "own.toml").write_text(OWN_TABLES, encoding="utf-16")
    own = (
        "--tables",
        tmp_path / "own.toml",
        "--bearing",
        "ER-16K",
        "--class-table",
        "works",
        "--require",
        "A",
    )
    answer = analyse(tones(0), "--rpm", 1800, "--unit", "m/s", *own)
    assert (answer.status, answer.json["results"]["vibration_class"]) == (1, "worse than A")


def test_typical_geometry_is_pointed_out(analyse):
    assert "only typical" in " ".join(analyse(noise(0.5), "--rpm", 1800, "--bearing", 6306).json["warnings"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--bearing", 6205), "--rpm"),
        (("--rpm", 0, "--bearing", 6205), "--rpm"),
        (("--rpm", 1800), "--orders"),
        (("--rpm", 1800, "--orders", "1,2,3"), "four numbers"),
        (("--rpm", 1800, "--orders", "107,162,141,12"), "not Hz"),
        ((*BEARING, "--unit", "N*m"), "acceleration"),
        ((*BEARING, "--sensitivity", "100"), "mV/g"),
        ((*BEARING, "--bore", "wide"), "--bore"),
        ((*BEARING, "--guard-band", "1"), "--require"),
    ],
)
def test_bad_input_names_the_mend(analyse, options, words):
    answer = analyse(noise(0.1), *options)
    assert answer.status == 2
    assert words in answer.err


def test_a_public_matlab_struct(cli, data):
    path = data / "bearing/mfpt/InnerRaceFault_vload_5.mat"
    options = (
        "--channel",
        "bearing.gs",
        "--rate",
        48_828,
        "--rpm",
        1500,
        "--orders",
        "3.245,4.755,5.109,0.406",
    )
    assert cli("analyze", "bearing", path, *options, "--json").json["results"]["defect"] == "inner"


def test_a_file_that_states_its_speed_needs_no_rpm(cli, data):
    options = ("--channel", "X105_DE_time", "--rate", 12_000, "--bearing", 6205, "--json")
    results = cli("analyze", "bearing", data / "bearing/cwru/105_0.mat", *options).json["results"]
    assert (results["defect"], results["speed_rpm"]) == ("inner", pytest.approx(1797, abs=3))


def test_a_stored_run_against_another_class(tmp_path):
    short = {"positions": 1, "faces": 1, "measure": "0.5 s"}
    run = bench.run("bearing-6205", rig="sim", sample="1", store=tmp_path, yes=True, settings=short)
    limits = [
        bench.analyze("bearing", run["path"], require=name, guard_band=0)["results"]["band_limit_um_s"]
        for name in ("V1", "V3")
    ]
    assert limits[0]["high"] > limits[1]["high"]
    for options, words in (({"bearing": "9999"}, "9999"), ({"rpm": 900}, "knows what --rpm")):
        with pytest.raises(InputError, match=words):
            bench.analyze("bearing", run["path"], **options)
