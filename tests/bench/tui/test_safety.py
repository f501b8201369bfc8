"""The machine's own account, from the simulator's trace, of what a jog and a lost console do to it."""

import signal
import sys
import time

import psutil
import pytest

from bench.store.store import Store
from bench.tui import keyboard
from bench.tui.backend import jog_key, manual
from bench.tui.link import Link
from bench.tui.state import State
from benchmarks.pseudo_terminal import ENTER, F5, F12, QUIT, PseudoTerminal
from tests.rigs import SimProcess, until

ESCAPE, UP, DOWN, RIGHT = b"\x1b", b"\x1b[A", b"\x1b[B", b"\x1b[C"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.fixture(scope="module")
def sim(tmp_path_factory):
    with SimProcess(tmp_path_factory.mktemp("sim"), "--stand", "torsion", "--seed", "1") as process:
        yield process


@pytest.fixture
def terminal(sim, tmp_path):
    recipe = tmp_path / "slow.toml"
    recipe.write_text('protocol = "torsion"\nspeed = "0.7 rpm"\n', encoding="utf-8")
    terminal = PseudoTerminal(["--rig", sim.rig, "--store", tmp_path, "--recipe", recipe])
    try:
        terminal.expect("The recipe fits the rig")
        yield terminal
    finally:
        terminal.process.kill()
        terminal.close()


def start(sim, terminal):
    terminal.insist(ENTER, "Yes, go")
    terminal.insist(F5, "MOVING")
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

    def wait(condition, **held):
        """With the console's heartbeat, and a jog key if one is held."""

        def beat():
            link.send("alive")
            if held:
                link.send("jog", **held)
            time.sleep(0.05)
            return condition()

        until(beat)

    def release():
        beats = iter(range(jog_key.RELEASE_BEATS + 1))
        wait(lambda: next(beats, None) is None)
        state.said = ""

    try:
        link.send("jog", sense=1, speed="fast")
        link.send("select", stand="torsion", specimen=None)
        wait(lambda: state.ready and state.fresh)
        assert not any(line["driven"] for line in sim.trace()), "an order from before was kept"
        link.send("tare")
        wait(lambda: state.said.startswith("Zeroed"))
        release()
        link.send("jog", sense=1, speed="slow")
        wait(lambda: state.said)
        assert state.said == "The jog has ended."
        assert sim.last_driven()
        release()
        link.send("jog", sense=-1, speed="slow")
        wait(lambda: state.motion == "moving" or state.said)
        link.send("tare")
        wait(lambda: state.said.startswith("Zeroed"))
        release()
        wait(lambda: state.said, sense=1, speed="fast")
        assert "torque rose" in state.said
        assert manual.FITTING_SHARE * 500 <= max(line["torque_nm"] for line in sim.trace()) < 120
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
def test_a_frozen_console_stops_a_test_unless_it_is_unattended(sim, terminal, tmp_path):
    start(sim, terminal)
    terminal.process.send_signal(signal.SIGSTOP)
    sim.last_driven()
    until(lambda: (Store(tmp_path).find("last").path / "report.html").exists())
    terminal.press(ENTER)
    terminal.process.send_signal(signal.SIGCONT)
    terminal.expect("Next specimen")
    assert Store(tmp_path).find("last").meta["reason"].startswith("The console froze")

    terminal.insist(ESCAPE, "Pre-flight")
    assert Store(tmp_path).count() == 1, "a buffered Enter started a test"
    terminal.press(DOWN * 4 + RIGHT + UP * 4)
    terminal.expect("Unattended:")
    start(sim, terminal)
    terminal.process.send_signal(signal.SIGSTOP)
    terminal.press(F5)
    sim.last_driven()
    terminal.process.send_signal(signal.SIGCONT)
    if terminal.expect("Unload", "Next specimen") == "Unload":
        time.sleep(keyboard.HELD_S + 0.1)
        assert sim.latest()["angle_deg"] > 10 and not sim.latest()["driven"], "a buffered key unloaded it"
        terminal.insist(F5, "Next specimen")
    run = Store(tmp_path).list()[0]
    assert run["results"]["failure_torque_nm"] == pytest.approx(240, rel=0.2)

    start(sim, terminal)
    terminal.press(F12)
    terminal.expect("Next specimen")
    assert_stopped_and_kept(sim, tmp_path, "Stopped by the operator (STOP).")

    start(sim, terminal)
    terminal.press(QUIT)
    assert terminal.process.wait(60) == 3
    assert_stopped_and_kept(sim, tmp_path, "The operator quit the console.")
