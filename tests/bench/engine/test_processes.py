"""The safety rules, with real processes and real signals against `rigbench sim`."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

import bench
from tests.rigs import RIGBENCH, SimProcess, until

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def sim(tmp_path_factory):
    with SimProcess(tmp_path_factory.mktemp("sim"), "--stand=torsion", "--specimen=overbuilt") as process:
        yield process


@contextmanager
def twisting(sim, store, command=RIGBENCH):
    """A controller that is loading a specimen."""
    options = ["--rig", sim.rig, "--sample=S1", "--yes", "--json", "--store", store]
    with subprocess.Popen([*command, "run", "insert-torsion", *options], stdout=subprocess.PIPE) as process:
        try:
            until(
                lambda: (
                    process.poll() is not None or (sim.latest()["driven"] and sim.latest()["torque_nm"] > 30)
                )
            )
            assert process.poll() is None
            yield process
        finally:
            process.kill()


def finish(process):
    out, _ = process.communicate(timeout=60)
    return process.returncode, json.loads(out)


@posix
@pytest.mark.parametrize("names", [["SIGINT"], ["SIGINT"] * 8, ["SIGTERM"], ["SIGHUP"]], ids=" ".join)
def test_a_signal_stops_the_motor_and_keeps_the_run(sim, tmp_path, names):
    with twisting(sim, tmp_path) as process:
        sent = time.time()
        for name in names:
            process.send_signal(getattr(signal, name))
            time.sleep(0.03)
        status, run = finish(process)
    assert sim.last_driven() - sent < 1
    assert (status, run["status"], run["verdict"]) == (3, "aborted", None)
    assert names[0] in run["reason"]
    stored = bench.open_run(run["path"])
    assert stored.signal("torque").values.max() > 25
    assert stored.folder.verify() == []
    assert (stored.folder.path / "report.html").exists()


def test_a_killed_controller_leaves_a_stopped_motor_and_a_usable_run(sim, tmp_path, cli):
    with twisting(sim, tmp_path) as process:
        assert cli("runs", "list", "--store", tmp_path, "--json").json["runs"][0]["status"] == "running"
        killed, at_kill = time.time(), sim.trace()
        process.kill()
        process.wait()
    assert sim.last_driven() - killed < 1
    (run,) = cli("runs", "list", "--store", tmp_path, "--json").json["runs"]
    assert (run["status"], run["verdict"]) == ("interrupted", None)
    # The torque rises all the while, so its last stored value tells how much is missing.
    earlier_nm = [line["torque_nm"] for line in at_kill if line["t"] <= killed - 0.25][-1]
    assert bench.open_run(run["path"]).signal("torque").values[-1] > earlier_nm - 0.5
    assert cli("analyze", "torsion", run["path"], "--json").json["results"]["peak_torque_nm"] > 10
    assert cli("report", run["run_id"], "--store", tmp_path).status == 0
    assert cli("runs", "verify", "--store", tmp_path).status == 0


def test_a_frozen_controller_does_not_restart_the_motor_when_it_wakes(sim, tmp_path):
    with twisting(sim, tmp_path) as process:
        frozen = time.time()
        psutil.Process(process.pid).suspend()
        sim.last_driven()
        time.sleep(0.3)
        psutil.Process(process.pid).resume()
        status, run = finish(process)
    assert sim.last_driven() - frozen < 1
    assert (status, run["status"], run["verdict"]) == (3, "fault", None)
    assert not run["reason"].startswith("disk") and "is silent" not in run["reason"]


def test_a_second_controller_is_turned_away_without_disturbing_the_first(sim, tmp_path, cli):
    copy = tmp_path / "copy.toml"
    copy.write_bytes(sim.rig.read_bytes())
    with twisting(sim, tmp_path / "first") as process:
        with pytest.raises(Exception, match="is in use"):
            bench.run("insert-torsion", rig=copy, sample="S2", yes=True, store=tmp_path / "second")
        status, run = finish(process)
    assert (status, run["status"], run["verdict"]) == (0, "completed", "pass")
    assert cli("runs", "list", "--store", tmp_path / "second", "--json").json == {"runs": []}
    # The specimen is stronger than the machine.
    assert run["results"]["failure_torque_nm"] is None
    assert 470 < run["results"]["peak_torque_nm"] < 500
    assert "at least" in run["reason"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_disk_that_takes_no_more_stops_the_motor(sim, tmp_path):
    with twisting(sim, tmp_path) as process:
        size = next(tmp_path.glob("*/signals.tdms")).stat().st_size
        controller, full = psutil.Process(process.pid), time.time()
        controller.rlimit(psutil.RLIMIT_FSIZE, (size + 13, psutil.RLIM_INFINITY))
        status, run = finish(process)
    assert sim.last_driven() - full < 1
    assert (status, run["status"], run["verdict"]) == (3, "fault", None)
    assert run["reason"].startswith("disk: ")
    assert bench.open_run(run["path"]).signal("torque").values.max() > 10


def test_a_silent_sensor_stops_the_motor(tmp_path, cli):
    with SimProcess(tmp_path, "--stand=torsion", "--fault=torque-silent@1") as sim:
        result = cli(
            "run", "insert-torsion", "--rig", sim.rig, "--sample=S", "--yes", "--json", "--store", tmp_path
        )
        assert sim.last_driven() - next(line["t"] for line in sim.trace() if line["fault"]) < 1
    assert (result.status, result.json["status"], result.json["verdict"]) == (3, "fault", None)
    assert result.json["reason"].startswith("amplifier: torque is silent")


BUGGY = """
import sys, time
from bench.cli.main import main
from protocols.torsion.twist import Twister

def fail(self, torque_nm):
    if torque_nm > 60:
        open(sys.argv[-1] + "/raised", "w").write(str(time.time()))
        raise ZeroDivisionError("a bug")

Twister._check_grip = fail
sys.exit(main())
"""


def test_an_exception_in_a_protocol_stops_the_motor(sim, tmp_path):
    with twisting(sim, tmp_path, [sys.executable, "-P", "-c", BUGGY]) as process:
        status, run = finish(process)
    assert sim.last_driven() - float((tmp_path / "raised").read_text()) < 1
    assert (status, run["status"], run["verdict"]) == (3, "fault", None)
    assert "a bug" in run["reason"]
    assert "ZeroDivisionError" in bench.open_run(run["path"]).notes("exception")[0]["traceback"]
