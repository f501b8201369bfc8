"""Tells a new press of a jog key from one that is held. A terminal reports no release, only repeats."""

import math
from collections import deque

from bench.engine.monitor import now_s
from bench.engine.operator import Prompt

JOG_S = 0.6
"""After the last key press. It outlasts the usual pause before a held key repeats."""
RELEASE_BEATS = 6
"""The console's heartbeats with no key between them: over 1 s, the longest pause before a repeat. They are
counted, not timed, so that a frozen console does not pass for a released key."""
LATE_S = 0.3
"""Without a heartbeat for longer, the console or this process has paused, and may have missed a press."""

Jog = tuple[int, str]
"""Direction and speed."""


class JogKey:
    """The `Operator` of a jog: a press confirms it, and goes on doing so until that is cancelled."""

    def __init__(self) -> None:
        self.confirmed_s = -math.inf
        """The earliest that the last new press can have been made."""
        self._jog: Jog | None = None
        self._cancelled_s = self._pressed_s = self._heard_s = -math.inf
        self._since_key = 0
        self._pauses = deque([math.inf], maxlen=RELEASE_BEATS + 1)
        """For each of the last heartbeats, when a pause after it began."""

    def beat(self) -> None:
        self._hear()
        self._since_key += 1
        self._pauses.append(math.inf)

    def press(self, jog: Jog) -> None:
        """Only the last key repeats, so the other arrow is a new press. Releasing Shift is none."""
        self._hear()
        if self._since_key >= RELEASE_BEATS or (self._jog and jog[0] != self._jog[0]):
            self.confirmed_s = min(self._heard_s, *self._pauses)
        self._jog, self._pressed_s, self._since_key = jog, self._heard_s, 0

    def _hear(self) -> None:
        before_s, self._heard_s = self._heard_s, now_s()
        if self._heard_s - before_s > LATE_S:
            self._pauses[-1] = min(self._pauses[-1], before_s)

    def release(self) -> None:
        """Until its next repeat, if there is one."""
        self._pressed_s = -math.inf

    def cancel(self) -> None:
        self._cancelled_s = now_s()

    @property
    def cancelled(self) -> bool:
        return self._cancelled_s >= self.confirmed_s

    @property
    def down(self) -> Jog | None:
        return self._jog if now_s() - self._pressed_s < JOG_S else None

    def ask(self, prompt: Prompt) -> bool:
        """A jog is offered. A `confirm` follows only an opened guard, and a key cannot answer that."""
        return prompt.kind == "offer" and self.down is not None and not self.cancelled
