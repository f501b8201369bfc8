"""The calls that only Windows has, against stand-ins with the constants of its documentation."""

import ctypes
import os
import sys
from types import SimpleNamespace

import pytest

from bench.engine import claim, interrupts
from bench.engine.latch import Latch
from drivers.roles import DeviceError

CTRL_C, CTRL_BREAK, CTRL_CLOSE, CTRL_LOGOFF, CTRL_SHUTDOWN = 0, 1, 2, 5, 6
ES_CONTINUOUS, ES_SYSTEM_REQUIRED = 0x80000000, 0x1
WINDOWS = SimpleNamespace(platform="win32")


@pytest.mark.parametrize("event", [CTRL_C, CTRL_BREAK, CTRL_CLOSE, CTRL_LOGOFF, CTRL_SHUTDOWN])
def test_closing_the_console_stops_the_run_and_waits_for_it_to_be_saved(monkeypatch, event):
    handlers, states, waits = [], [], []
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda handler, add: {True: handlers.append, False: handlers.remove}[add](
            handler
        ),
        SetThreadExecutionState=lambda state: states.append(state.value),
    )
    prototypes = {(ctypes.c_int, ctypes.c_uint): lambda function: function}
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", lambda *types: prototypes[types], raising=False)
    monkeypatch.setattr(interrupts, "sys", WINDOWS)
    monkeypatch.setattr(interrupts.threading.Event, "wait", lambda _, seconds: waits.append(seconds))
    closes = event >= CTRL_CLOSE
    with interrupts.stop_on_signals(latch := Latch()):
        assert handlers[0](event) is closes
    assert (
        (latch.stop.status, "console" in latch.stop.reason) == ("aborted", True) if closes else not latch.stop
    )
    assert [seconds < 5 for seconds in waits] == [True] * closes
    assert (handlers, states) == ([], [ES_CONTINUOUS | ES_SYSTEM_REQUIRED, ES_CONTINUOUS])


def test_a_rig_is_locked_by_the_first_byte_of_its_file_without_waiting(monkeypatch, tmp_path):
    locked = set()

    def locking(descriptor, mode, count):
        assert (mode, count) == ("at once", 1)
        if (inode := os.fstat(descriptor).st_ino) in locked:
            raise OSError(36, "Resource deadlock avoided")
        locked.add(inode)

    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK="at once"))
    monkeypatch.setattr(claim, "sys", WINDOWS)
    rig = SimpleNamespace(name="MK50", addresses={"COM3"})
    with claim.claim(rig), pytest.raises(DeviceError, match="in use"), claim.claim(rig):
        pass
    assert len(locked) == 1
