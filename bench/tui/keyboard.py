"""Keys wait here until the page is ready for them, and are checked before they may act."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from textual.events import Event, Key, Paste
from textual.message import Message
from textual.message_pump import MessagePump
from textual.widgets import Input

if TYPE_CHECKING:
    from textual.app import App

GO_KEY = "f5"
HELD_S = 1.2
"""A terminal reports no key release, and a held key is silent for up to 1 s before it repeats. So a press is
new only if the key has been silent for this long."""
STALE_S = 0.5
"""A key that has waited for longer moves nothing."""
FROZEN_S = 0.7
"""A longer pause between two heartbeats is a freeze."""
REPEAT_S = 0.15
"""A key that comes again sooner is being held."""
_POLL_S = 0.01
_DRAIN_S = 0.5
_CURSOR_KEYS = ("left", "right", "shift+left", "shift+right")

Typed = Key | Paste


def now_s() -> float:
    """On the clock of Textual's events."""
    return Message().time


class MotionKeys:
    """Tells when a key was pressed, and whether the go key was pressed anew."""

    def __init__(self) -> None:
        self._beat_s = now_s()
        self._doubt_until_s = -math.inf
        self._presses_s: deque[float] = deque(maxlen=1000)
        self._freezes: deque[tuple[float, float]] = deque(maxlen=100)
        """The start of each, and the time by which the keys typed during it have been read."""
        self._repeats: deque[tuple[Key, float]] = deque(maxlen=1000)
        """The latest keys, each with the time of the press that it repeats."""

    def beat(self) -> None:
        """Keys that a stopped process reads when it wakes bear the time of its waking."""
        before_s, self._beat_s = self._beat_s, now_s()
        if self._beat_s - before_s > FROZEN_S:
            self._doubt_until_s = self._beat_s + STALE_S
            self._freezes.append((before_s, self._doubt_until_s))

    def note(self, event: Event) -> None:
        """Every key and click, on whatever page, as it arrives."""
        if isinstance(event, Key) and event.key.rpartition("+")[2] == GO_KEY:
            self._presses_s.append(event.time)
        if now_s() - event.time > STALE_S:  # A late click becomes a key with a new time.
            self._doubt_until_s = now_s() + STALE_S
        if isinstance(event, Key):
            last, first_s = self._repeats[-1] if self._repeats else (event, event.time)
            held = last.key == event.key and event.time - last.time < REPEAT_S
            self._repeats.append((event, first_s if held else event.time))

    def pressed_s(self, event: Event) -> float:
        """The earliest that it can have been pressed: it may be held, or have waited out a freeze."""
        at_s = next((first_s for key, first_s in reversed(self._repeats) if key is event), event.time)
        waking = [(self._beat_s, math.inf)] * (now_s() - self._beat_s > FROZEN_S)
        return min([at_s, *(start_s for start_s, end_s in (*self._freezes, *waking) if at_s <= end_s)])

    def is_current(self, event: Event) -> bool:
        now = now_s()
        awake = now - self._beat_s <= FROZEN_S and event.time > self._doubt_until_s
        return awake and now - event.time <= STALE_S

    def is_single(self, event: Key, after_s: float) -> bool:
        """No other press of the go key came shortly before this one, or within `after_s` after it."""
        return sum(-HELD_S <= at_s - event.time <= after_s for at_s in self._presses_s) == 1


class TypeAhead:
    """Passes keys on in order, each once the one before has had its whole effect.

    Textual hands a key to the widget that has the focus when it arrives, which in a scanner's burst or
    during a save is not the one that it was typed for.
    """

    def __init__(self, app: "App[Any]", deliver: Callable[[Typed], Awaitable[None]]) -> None:
        self._app, self._deliver = app, deliver
        self._waiting: deque[Typed] = deque()
        self._arrived = asyncio.Event()

    def put(self, event: Typed) -> None:
        self._waiting.append(event)
        self._arrived.set()

    def replay(self, events: Iterable[Typed]) -> None:
        """Ahead of those that wait. They keep their times."""
        self._waiting.extendleft(reversed([*events]))
        self._arrived.set()

    def discard(self) -> bool:
        """Whether any key was waiting."""
        found = bool(self._waiting)
        self._waiting.clear()
        return found

    async def run(self) -> None:
        editing = False
        while True:
            if not self._waiting:
                self._arrived.clear()
                await self._arrived.wait()
                continue
            if not (editing and self._edits(self._waiting[0])):
                await self._settle()
            if self._waiting and self._is_ready_for(self._waiting[0]):
                event = self._waiting.popleft()
                editing = self._edits(event)
                await self._deliver(event)
            else:
                editing = False
                await asyncio.sleep(_POLL_S)

    def _edits(self, event: Typed) -> bool:
        """Such keys change neither the page nor the focus, so they can follow each other at once."""
        if not isinstance(event, Key):
            return False
        return event.key in _CURSOR_KEYS or (event.is_printable and isinstance(self._app.focused, Input))

    def _is_ready_for(self, event: Typed) -> bool:
        is_ready_for = getattr(self._app.screen, "is_ready_for", None)
        return is_ready_for is not None and is_ready_for(event)

    async def _settle(self) -> None:
        """Until two rounds of messages, from the focused widget up to the app, leave the focus alone."""
        rounds = 0
        while rounds < 2:
            target = self._app.focused or self._app.screen
            for node in target.ancestors_with_self:
                await _drain(node)
            rounds = rounds + 1 if target is (self._app.focused or self._app.screen) else 0


async def _drain(node: MessagePump) -> None:
    """A widget that is removed meanwhile never answers."""
    done = asyncio.Event()
    if node.call_later(done.set):
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                await done.wait()
