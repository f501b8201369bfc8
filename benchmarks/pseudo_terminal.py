"""The real console on a pseudo-terminal, which POSIX systems have."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from bench.tui.keyboard import HELD_S

F5, F12, ENTER, QUIT = b"\x1b[15~", b"\x1b[24~", b"\r", b"\x11"
_AGAIN_S, _MAX_PRESSES = 2 * HELD_S, 50
_ON_ITS_TERMINAL = "import os, sys; os.login_tty(0); os.execv(sys.executable, sys.argv[1:])"


class PseudoTerminal:
    def __init__(self, arguments: Sequence[object], size: tuple[int, int] = (80, 24)) -> None:
        import termios

        self._master, slave = os.openpty()
        termios.tcsetwinsize(slave, size[::-1])
        command = [sys.executable, "-P", "-m", "bench", "tui", *map(str, arguments)]
        environment = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES")}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _ON_ITS_TERMINAL, *command],
            stdin=slave,
            env=environment | {"TERM": "xterm-256color", "PYTHONUTF8": "1"},
        )
        os.close(slave)
        self.frozen = False
        """Nothing is read, as over a stalled connection."""
        self._seen, self._open = bytearray(), True
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def press(self, keys: bytes) -> float:
        """Returns the time, and forgets what was shown before."""
        self._seen.clear()
        pressed_s = time.perf_counter()
        os.write(self._master, keys)
        return pressed_s

    def expect(self, *texts: str, timeout_s: float = 120.0) -> str:
        """Wait until one of them has been shown since the last key, and return it."""
        deadline_s = time.monotonic() + timeout_s
        while not (shown := [text for text in texts if text.encode() in self._seen]):
            if time.monotonic() > deadline_s or not self._reader.is_alive():
                raise TimeoutError(f"{texts} was not shown: {self._seen[-2000:].decode(errors='replace')!r}")
            time.sleep(0.05)
        return shown[0]

    def insist(self, keys: bytes, then: str) -> None:
        """Press until `then` is shown. A console that has just stalled ignores a key."""
        self.press(keys)
        for _ in range(_MAX_PRESSES):
            with suppress(TimeoutError):
                self.expect(then, timeout_s=_AGAIN_S)
                return
            os.write(self._master, keys)
        self.expect(then, timeout_s=_AGAIN_S)

    def close(self) -> None:
        """As when its window is closed."""
        if self._open:
            self._open = False
            self._reader.join()
            os.close(self._master)
            self.process.wait(60)

    def _read(self) -> None:
        import select

        with suppress(OSError):
            while self._open:
                if self.frozen:
                    time.sleep(0.05)
                elif select.select([self._master], [], [], 0.05)[0]:
                    self._seen += os.read(self._master, 1 << 16)
