"""Runs a protocol's steps under supervision. However they end, the machine is stopped first."""

import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from analysis.errors import InputError
from bench.config.rig import Rig, Stand
from bench.engine import rehearsal
from bench.engine.broadcast import Broadcast
from bench.engine.claim import claim
from bench.engine.interrupts import stop_on_signals
from bench.engine.latch import Latch, Stop
from bench.engine.operator import Observer, Operator
from bench.engine.session import Session
from bench.engine.station import LiveStation
from bench.priority import responsive
from bench.store.disk import is_full
from protocols.station import BenchFaultError, Station, Stopped

Steps = Callable[[Station], None]
UNWIND_S = 0.1
"""For the steps to note why they ended. The actuators are stopping meanwhile."""


def operate(
    rig: Rig,
    stand: Stand,
    steps: Steps,
    operator: Operator,
    observer: Observer | None = None,
    latch: Latch | None = None,
) -> Stop:
    """Run `steps` under all safety rules with nothing stored: to jog, calibrate or commission."""
    latch = latch or Latch()
    with claim(rig), stop_on_signals(latch):
        stop, warnings = conduct(Session(rig, stand, latch), steps, operator, observer)
    return Stop(stop.status, " ".join([stop.reason, *warnings]).strip())


def conduct(
    session: Session,
    steps: Steps,
    operator: Operator,
    observer: Observer | None,
    connected: Callable[[], None] = lambda: None,
) -> tuple[Stop, list[str]]:
    """The steps get a thread of their own, so that not even one that hangs can hold up a stop."""
    latch, broadcast = session.latch, Broadcast(session, observer)
    session.interlocks.on_open = getattr(operator, "cancel", lambda: None)
    session.console_silent_s = getattr(operator, "silent_s", session.console_silent_s)
    if session.rig.rehearsal:
        rehearsal.stage(session.rig.rehearsal, session)

    def work() -> None:
        with _tripping(session):
            connected()
            steps(LiveStation(session, operator))
            session.complete()

    worker = threading.Thread(target=work, name="protocol", daemon=True)
    with responsive():
        with _tripping(session):
            session.open()
            if not latch.stop:
                worker.start()
            while not latch.stop:
                time.sleep(0.02)
                session.supervise()
        stop = latch.stop
        assert stop is not None
        session.note("stop", status=stop.status, reason=stop.reason)
        if worker.is_alive():
            worker.join(UNWIND_S)
        warnings = session.close()
    broadcast.close()
    if stop.status == "aborted" and session.measured and not session.in_doubt:
        warnings.append(f"The measurement was already over, and stands. {stop.reason}")
        stop = Stop("completed")
    if stop.status == "completed" and not all(loop.stop_confirmed for loop in session.actuators.values()):
        stop = Stop("fault", warnings.pop(0))
    return stop, warnings


@contextmanager
def _tripping(session: Session) -> Iterator[None]:
    try:
        yield
    except Stopped as stopped:
        session.latch.trip("aborted", str(stopped) or "Stopped by the protocol.")
    except (BenchFaultError, InputError) as error:
        text = str(error).rstrip(".")
        session.latch.trip("fault", f"{text}.")
    except OSError as error:
        session.latch.fault("disk" if error.filename or is_full(error) else "protocol", error)
    except BaseException as error:
        session.latch.fault("protocol", f"it failed with {error!r}; the traceback is in the run's events")
        session.note("exception", traceback=traceback.format_exc())
