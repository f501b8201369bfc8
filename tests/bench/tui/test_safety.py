"""The machine's own account, from the simulator's trace, of what a jog and a lost console do to it."""

import signal
import sys
import time

import psutil
import pytest

from bench.store.store import Store
from bench.tui.backend import watch
from bench.tui.link import Link
from bench.tui.state import State
from benchmarks.pseudo_terminal import ENTER, F5, F12, QUIT, PseudoTerminal
from tests.rigs import SimProcess, until

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.fixture(scope="module")
def sim(tmp_path_factory):
    with SimProcess(tmp_path_factory.mktemp("sim"), "--stand", "torsion", "--seed", "1") as process:
        yield process


@pytest.fixture
def terminal(sim, tmp_path):
    terminal = PseudoTerminal(["--rig", sim.rig, "--store", tmp_path])
    try:
        terminal.expect("The recipe fits the rig")
        yield terminal
    finally:
        terminal.process.kill()
        terminal.close()


def start(sim, terminal):
    terminal.press(ENTER)
    terminal.expect("Yes, go")
    terminal.press(F5)
    until(lambda: sim.latest()["driven"] and sim.latest()["torque_nm"] > 5)


def assert_stopped_and_kept(sim, store, reason):
    sim.last_driven()
    run = Store(store).find("last")
    assert (run.meta["status"], run.meta["reason"]) == ("aborted", reason)
    assert run.summary()["results"]["peak_torque_nm"] > 4
    assert (run.path / "report.html").exists()


def test_a_jog_ends_by_itself_and_before_it_harms_the_specimen(sim, tmp_path):
    link, state = Link(str(sim.rig), tmp_path), State()
    link.open(state.take)

    def said(do, repeat=False, **order):
        state.said = ""
        link.send(do, **order)
        until(lambda: state.said or (repeat and link.send(do, **order) and time.sleep(0.05)))
        return state.said

    try:
        link.send("jog", sense=1, speed="fast")
        link.send("select", stand="torsion", specimen=None)
        until(lambda: state.ready and state.fresh)
        assert not any(line["driven"] for line in sim.trace()), "an order from before was kept"
        assert said("tare").startswith("Zeroed")
        assert said("jog", sense=1, speed="slow") == "The jog has ended."
        assert sim.last_driven()
        time.sleep(0.3)
        state.said = ""
        link.send("jog", sense=-1, speed="slow")
        until(lambda: state.motion == "moving" or state.said)
        link.send("tare")
        until(lambda: state.said.startswith("Zeroed"))
        assert "torque rose" in said("jog", repeat=True, sense=1, speed="fast")
        assert watch.FITTING_SHARE * 500 <= max(line["torque_nm"] for line in sim.trace()) < 120
    finally:
        link.hang_up()
        link.wait()


@posix
def test_a_closed_terminal_stops_the_machine_and_keeps_the_data(sim, terminal, tmp_path):
    (engine,) = psutil.Process(terminal.process.pid).children()
    start(sim, terminal)
    terminal.close()
    assert terminal.process.returncode == -signal.SIGHUP, "it died at once, as in a crash"
    until(lambda: not engine.is_running() or engine.status() == psutil.STATUS_ZOMBIE)
    assert_stopped_and_kept(sim, tmp_path, "The console was closed, or it crashed.")


@posix
def test_a_frozen_console_holds_up_nothing_and_stop_and_quit_work_after_it(sim, terminal, tmp_path):
    start(sim, terminal)
    terminal.process.send_signal(signal.SIGSTOP)
    sim.last_driven()
    terminal.process.send_signal(signal.SIGCONT)
    if terminal.expect("Unload", "Next sample") == "Unload":
        terminal.press(F5)
    terminal.expect("Next sample")
    (run,) = Store(tmp_path).list()
    assert run["results"]["failure_torque_nm"] == pytest.approx(240, rel=0.2)

    start(sim, terminal)
    terminal.press(F12)
    terminal.expect("Next sample")
    assert_stopped_and_kept(sim, tmp_path, "Stopped by the operator (STOP).")

    start(sim, terminal)
    terminal.press(QUIT)
    assert terminal.process.wait(60) == 3
    assert_stopped_and_kept(sim, tmp_path, "The operator quit the console.")
