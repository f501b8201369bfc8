"""Tells a new press of a jog key from one that is held. A terminal reports no release, only repeats."""

import math

from bench.engine.monitor import now_s
from bench.engine.operator import Prompt

JOG_S = 0.6
"""After the last key press. It outlasts the usual pause before a held key repeats."""
RELEASE_BEATS = 6
"""The console's heartbeats with no key between them: over 1 s, the longest pause before a repeat. They are
counted, not timed, so that a frozen console does not pass for a released key."""

Jog = tuple[int, str]
"""Direction and speed."""


class JogKey:
    """The `Operator` of a jog: a press confirms it, and goes on doing so until that is cancelled."""

    def __init__(self) -> None:
        self.presses = 0
        """New ones only. A key may have been down since before this process began."""
        self._cancelled = 0
        self._jog: Jog | None = None
        self._pressed_s, self._beats = -math.inf, 0

    def beat(self) -> None:
        self._beats += 1

    def press(self, jog: Jog) -> None:
        """Only the last key repeats, so the other arrow is a new press. Releasing Shift is none."""
        new = self._beats >= RELEASE_BEATS or (self._jog is not None and jog[0] != self._jog[0])
        self._jog, self._pressed_s, self._beats = jog, now_s(), 0
        self.presses += new

    def release(self) -> None:
        """Until its next repeat, if there is one."""
        self._pressed_s = -math.inf

    def cancel(self) -> None:
        self._cancelled = self.presses

    @property
    def cancelled(self) -> bool:
        return self._cancelled == self.presses

    @property
    def down(self) -> Jog | None:
        return self._jog if now_s() - self._pressed_s < JOG_S else None

    def ask(self, prompt: Prompt) -> bool:
        """A jog is offered. A `confirm` follows only an opened guard, and a key cannot answer that."""
        return prompt.kind == "offer" and self.down is not None and not self.cancelled
