import json

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from tests.analysis.gear.synthetic import Gearbox


def write(path, box):
    with TdmsWriter(str(path)) as writer:
        writer.write_segment(
            ChannelObject("rig", s.name, s.values, {"unit_string": s.unit, "wf_increment": 1 / box.rate})
            for s in (box.vibration(), box.tach())
        )
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gears")
    pitted = Gearbox("40:45", wander=0.005, wander_hz=2, pits=((0, 1, 30, 3),), seed=1)
    return write(folder / "good.tdms", Gearbox("40:45")), write(folder / "pitted.tdms", pitted)


def test_a_pitted_tooth_against_its_baseline(cli, files, tmp_path):
    report = tmp_path / "report.html"
    done = cli(
        "analyze", "gear", files[1], "--teeth", "40:45", "--baseline", files[0], "--report", report, "--json"
    )
    results = done.json["results"]
    assert done.status == 0
    assert (results["rpm"], *results["mesh_hz"]) == pytest.approx((1500, 1000), rel=1e-3)
    assert [(s["teeth"], s["tooth"]) for s in results["suspect_teeth"]] == [(45, 30)]
    assert (results["changed"], results["changed_shafts"]) == (True, [2])
    assert (results["hours_left"], results["weakest_teeth"][0]["tooth"]) == (None, 30)
    assert any("get no hours" in warning for warning in done.json["warnings"])
    assert report.read_text(encoding="utf-8").count("<figure") >= 5


def test_hours_need_a_rating_and_a_calibration(cli, files):
    options = ["--recipe", "gear-pair", "--tooth-force", "30", "--json"]
    new, old = (
        cli("analyze", "gear", files[1], *options, "--hours-run", h).json["results"] for h in (0, 100)
    )
    assert new["hours_left"] - old["hours_left"] == pytest.approx(100)
    assert old["hours_left_low"] < old["hours_left"] < old["hours_left_high"]
    assert [old["tooth_life"][0][key] for key in ("teeth", "tooth")] == [45, 30]
    assert old["uncertainty"]["hours_left"]["expanded"] > 0


def test_a_bare_column_needs_only_a_speed(cli, tmp_path):
    np.savetxt(tmp_path / "bare.txt", Gearbox(seconds=1, wander=0, rpm=1470).vibration().values, "%.3f")
    done = cli(
        "analyze", "gear", tmp_path / "bare.txt", "--teeth", "23:57", "--rpm", 1500, "--rate", 25600, "--json"
    )
    results = done.json["results"]
    assert results["rpm"] == pytest.approx(1470, rel=1e-3)
    assert (results["suspect_teeth"], results["changed"], results["iso_zone"]) == ([], None, None)


def test_a_speed_that_is_far_off_is_doubted(cli, files):
    assert "Check --rpm" in cli("analyze", "gear", files[0], "--teeth", "40:45", "--rpm", 1280).err


def test_twice_the_pulses_a_turn_are_doubted(cli, tmp_path):
    command = "analyze", "gear", write(tmp_path / "odd.tdms", Gearbox()), "--teeth", "23:57", "--ppr"
    assert ["only even" in cli(*command, ppr).err for ppr in (1, 2)] == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--teeth"),
        ("--teeth 1:3", "tooth counts"),
        ("--teeth 40/45", "driver:driven"),
        ("--teeth 40:45 --channel tach", "names the tachometer"),
        ("--teeth 40:45 --rpm 0", "--rpm"),
        ("--teeth 40:45 --unit kg", "--unit"),
        ("--teeth 40:45 --index tach@9", "CH@SHAFT"),
        ("--teeth 40:45 --baseline nowhere.csv", "The baseline"),
        ("--teeth 40:45 --tooth-force 3", "--recipe"),
    ],
)
def test_bad_input_names_its_mend(cli, files, options, message):
    done = cli("analyze", "gear", files[0], *options.split())
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("name", "changed"), [("helical 1_30hz_High_2", False), ("helical 2_30hz_High_1", True)]
)
def test_the_phm_records(cli, data, name, changed):
    manifest = json.loads((data / "manifest.json").read_text(encoding="utf-8"))["files"]
    record = next(file for file in manifest if name in file["file"])
    options = "--teeth 16:48,24:40 --channel 2 --tach 3 --ppr 10 --rate 66666.667 --json"
    baseline = data / "gear/phm2009/helical 1_30hz_High_1.zip"
    results = cli("analyze", "gear", data / record["file"], "--baseline", baseline, *options.split()).json[
        "results"
    ]
    expected = [record["rpm"], record["mesh_check"]["mesh1_hz"], record["mesh_check"]["mesh2_hz"]]
    assert [results["rpm"], *results["mesh_hz"]] == pytest.approx(expected, rel=0.002)
    assert results["changed"] is changed
    assert changed or not results["suspect_teeth"]
