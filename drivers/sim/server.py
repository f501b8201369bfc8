"""A serial line, or an instrument's raw socket, as a TCP server on loopback."""

import contextlib
import math
import random
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Literal

from drivers.sim.faults import Faults

WIRE_FAULTS = (
    "silent",  # the cable is cut: nothing passes either way
    "unplug",  # the port itself goes away
    "late",  # everything that the device says is held back
    "split",  # half of each frame comes at once, and the rest is held back
    "garbage",  # noise in place of each frame
    "bad-crc",  # every frame is damaged
    "corrupt-frame",  # one frame is damaged, which is to be survived
    "fragments",  # frames come in pieces a moment apart, which is to be survived
)
HELD_BACK_S = 0.8
_FRAGMENT_GAP_S = 0.002
_FAULT_CHECK_S = 0.05

Tap = Callable[[Literal["in", "out"], bytes, float], None]
"""Told of bytes that reach (`in`) or leave (`out`) the device, and when."""


class WireServer:
    """Serves one client at a time, like a serial port. Subclasses fill in `received` and `tick`.

    The port is bound at once; `start` begins serving. Every hook runs on the server's one thread.
    """

    def __init__(self, label: str, faults: Faults) -> None:
        self.label, self.faults = label, faults
        self.taps: list[Tap] = []
        faults.declare(*(f"{label}-{name}" for name in WIRE_FAULTS))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._client: socket.socket | None = None
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._noise = random.Random(label)
        self._closed, self._closer = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name=f"sim-{label}", daemon=True)

    @property
    def url(self) -> str:
        """For pyserial."""
        return f"socket://127.0.0.1:{self.port}"

    @property
    def has_client(self) -> bool:
        return self._client is not None

    def connected(self) -> None:
        """A client has connected."""

    def received(self, data: bytes) -> None:
        """Some bytes have arrived, which need not be a whole request."""

    def tick(self, now: float) -> float:
        """Do what is due, with or without a client. Returns the latest time for the next call."""
        return math.inf

    def damage(self, frame: bytes) -> bytes:
        """The frame with an error that its protocol can detect."""
        return frame[:-1] + bytes([frame[-1] ^ 0x55])

    def fault(self, name: str) -> bool:
        """Whether `<label>-<name>` is active."""
        return self.faults.active(f"{self.label}-{name}")

    def send(self, frame: bytes) -> None:
        """Send one whole frame, through whatever is wrong with the wire."""
        if self._client is None or not frame or self.fault("silent"):
            return
        if self.fault("garbage"):
            frame = self._noise.randbytes(len(frame))
        elif self.fault("bad-crc") or self.faults.take(f"{self.label}-corrupt-frame"):
            frame = self.damage(frame)
        now, half = time.perf_counter(), len(frame) // 2
        if self.fault("split") or self.fault("fragments"):
            gap_s = HELD_BACK_S if self.fault("split") else _FRAGMENT_GAP_S
            self._outbox.extend([(now, frame[:half]), (now + gap_s, frame[half:])])
        else:
            self._outbox.append((now + HELD_BACK_S * self.fault("late"), frame))

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closer.close()
        if self._thread.is_alive():
            self._thread.join()
        self._hang_up()
        self._listener.close()
        self._closed.close()

    def _serve(self) -> None:
        while True:
            if self.fault("unplug"):
                self._hang_up()
            now = time.perf_counter()
            due = min(self.tick(now), self._flush(), *(edge for edge in self.faults.edges() if edge > now))
            wait_s = min(max(due - time.perf_counter(), 0.0), _FAULT_CHECK_S if self._client else 60.0)
            watched = [self._closed, self._listener, *([self._client] if self._client else [])]
            ready = select.select(watched, [], [], wait_s)[0]
            if self._closed in ready:
                return
            if self._client is not None and self._client in ready:
                self._receive(self._client)
            elif self._listener in ready:
                self._accept()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client = self._listener.accept()[0]
            if self._client is not None or self.fault("unplug"):
                client.close()
                return
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            self._client = client
            self.connected()

    def _receive(self, client: socket.socket) -> None:
        try:
            data = client.recv(65536)
        except OSError:
            data = b""
        if not data:
            self._hang_up()
        elif not self.fault("silent"):
            self._tell("in", data, time.perf_counter())
            self.received(data)

    def _flush(self) -> float:
        """Write what is due, never waiting for a client that has stopped reading. Returns the next time."""
        now, data = time.perf_counter(), b""
        while self._outbox and self._outbox[0][0] <= now:
            data += self._outbox.popleft()[1]
        if data and self._client is not None:
            sending_s = time.perf_counter()  # Before, because the answer may come before `send` returns.
            try:
                sent = self._client.send(data)
            except BlockingIOError:
                sent = 0
            except OSError:
                self._hang_up()
                return math.inf
            self._tell("out", data[:sent], sending_s)
            if sent < len(data):
                self._outbox.appendleft((now + 0.005, data[sent:]))
        return self._outbox[0][0] if self._outbox else math.inf

    def _tell(self, direction: Literal["in", "out"], data: bytes, when_s: float) -> None:
        for tap in self.taps:
            tap(direction, data, when_s)

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None
        self._outbox.clear()
