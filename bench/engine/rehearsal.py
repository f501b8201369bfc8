"""Stages a fault of the controller's own PC, as a simulated rig's `[rehearsal]` table asks."""

import errno
import math
import os
import time

from bench.config.rig import Rehearsal
from bench.engine.monitor import now_s
from bench.engine.session import Session

STALL_S = 2.0
JUMP_S = 3600.0


def stage(rehearsal: Rehearsal, session: Session) -> None:
    """Put the fault beneath the engine, which has to find it as it would a real one."""

    def left_s(lasting_s: float = math.inf) -> float:
        """Of the fault, or zero while it is absent."""
        drive = session.actuators.get("drive")
        at_s = now_s() - drive.started_s if drive and drive.started_s is not None else -math.inf
        begun = (span for span in (rehearsal, *rehearsal.repeats) if at_s >= span.after_s)
        return max([0.0, *(span.after_s + (span.for_s or lasting_s) - at_s for span in begun)])

    def stalled() -> None:
        time.sleep(left_s(STALL_S))

    def full() -> None:
        if left_s() and session.writer and session.writer.holds_reserve:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if rehearsal.fault == "clock-jump":
        session.wall_clock = lambda: time.time() + (JUMP_S if left_s() else 0)
    elif session.writer:
        session.writer.before_flush = stalled if rehearsal.fault == "disk-stalled" else full
