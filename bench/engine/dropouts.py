"""Finds whole frames that a device's link has lost, where no sequence number shows it.

A block's offset is its arrival time less the nominal time of its last sample. Delay only ever adds to that,
so the offsets have a floor. Frames that were merely late let them return to it. Lost frames raise it for
good, by their number of sample periods. Which of the two has happened shows only with time, so the blocks
after a rise stay undecided for a while.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bench.engine.clock import CRYSTAL_ERROR, Point
from drivers.roles import Channel

CONFIRM_S = 1.5
"""A rise that has lasted this long, and no longer falls, is a loss."""
MAX_WAIT_S = 3.0
"""No block stays undecided for longer, unless its channel is slower than `MIN_BLOCKS` in that time."""
MIN_BLOCKS = 3
MIN_STEP_S = 0.003
LOADED_STEP_S = 0.012
"""A busy PC can cause a lasting rise below this. It counts only where frames still come one by one."""
JITTERS = 4
"""A rise must be this many times the median change from one offset to the next."""
FALL_SHARE = 0.05
"""A rise that shrinks by more, from the first half of the waiting blocks to the second, is a backlog."""
LONG_BLOCK_S = 0.05
"""Where in a block its loss lies cannot be told, which matters in a longer one."""
HISTORY_S, HISTORY_STEP_S = 4.0, 0.02
"""The history keeps the lowest offset of each step, so that fitting it never holds up the next block."""
REFIT_S = 0.5
MAX_RATE_ERROR = 0.5


@dataclass
class Arrival:
    """What is known of one block's place in the stream. The sensor's thread fills it in."""

    lost: int | None = None
    """Samples found missing before the block, besides those that its driver counted. None until decided."""
    uncertainty_s: float = 0.0
    """How far its samples may be out of place, where that could not be decided."""
    lost_after: int = 0
    """For the last block of all: the samples that were still due."""


@dataclass(frozen=True)
class _Block:
    arrival: Arrival
    count: int
    """Of all samples so far, without those found missing here."""
    length: int
    received_s: float


def max_wait_s(channel: Channel) -> float:
    return max(MAX_WAIT_S, (MIN_BLOCKS + 1) / channel.rate_hz)


class DropoutFinder:
    def __init__(self, channel: Channel) -> None:
        self.lost = 0
        """All that it has found."""
        self._channel, self._period_s = channel, 1 / channel.rate_hz
        self._threshold_s = max(MIN_STEP_S, 0.6 * self._period_s)
        self._count = 0
        self._waiting: deque[_Block] = deque()
        self._history: deque[Point] = deque()
        self._floor: Point = (0.0, math.inf)
        self._slope, self._fitted_s, self._examined_s = 0.0, 0.0, -math.inf
        self._max_wait_s = max_wait_s(channel)

    @property
    def undecided(self) -> bool:
        return bool(self._waiting)

    def add(self, arrival: Arrival, length: int, lost: int, received_s: float) -> None:
        """The next block, of `length` samples after `lost` that its driver has counted."""
        if self._channel.counts_losses:
            arrival.lost = 0
            return
        self._count += lost + length
        self._waiting.append(block := _Block(arrival, self._count, length, received_s))
        if self._rise_s(block) < self._threshold_s:
            self._accept(len(self._waiting))
        elif received_s - self._examined_s > REFIT_S / 5:
            self._examined_s = received_s
            self.decide(received_s)

    def decide(self, now: float) -> None:
        """Settle what can be settled by now. An infinite time settles all, as no more will come."""
        while self._waiting and now - self._waiting[0].received_s >= REFIT_S:
            out_of_time = now - self._waiting[0].received_s >= self._max_wait_s
            if self._settle(final=out_of_time):
                continue
            if not out_of_time:
                return
            # A backlog that is still draining, or too few blocks to tell.
            rise_s = min(map(self._rise_s, self._waiting))
            while self._waiting and now - self._waiting[0].received_s >= self._max_wait_s - REFIT_S:
                arrival = self._waiting.popleft().arrival
                arrival.uncertainty_s, arrival.lost = rise_s, 0

    def _settle(self, final: bool) -> bool:
        """Whether the first of the waiting blocks could be decided."""
        blocks = list(self._waiting)
        if len(blocks) < MIN_BLOCKS:
            return False
        before, after = self._history, [self._point(block) for block in blocks]
        slope = self._fit(before, after)
        levels = [offset - slope * at for at, offset in before]
        floor_s = min(levels)
        rises = [offset - slope * at - floor_s for at, offset in after]
        step_s, half = min(rises), len(rises) // 2
        jitter_s = statistics.median(abs(b - a) for a, b in pairwise(rises))
        singly = statistics.fmean(block.length for block in blocks) < 1.1
        # Where blocks hold several frames, the link's own timer moves the floor by up to one period.
        smallest_s = self._threshold_s if singly else max(LOADED_STEP_S, 1.5 * self._period_s)
        gradual = floor_s + step_s - min(levels[-MIN_BLOCKS:]) < self._threshold_s
        if gradual or step_s < smallest_s or step_s < min(LOADED_STEP_S, 4 * JITTERS * jitter_s):
            self._rebase(0, rises, slope)
            return True
        if not final and blocks[-1].received_s - blocks[0].received_s < CONFIRM_S:
            return False
        ragged, on_floor = step_s < JITTERS * jitter_s, self._on_floor(rises)
        if ragged or (step_s < LONG_BLOCK_S and on_floor < MIN_BLOCKS):
            self._accept(on_floor)  # They pass for merely late, and must not hide a loss that follows.
            return True
        if min(rises[:half]) - step_s > max(self._threshold_s, JITTERS * jitter_s, FALL_SHARE * step_s):
            return False
        if (blocks[0].length - 1) * self._period_s > LONG_BLOCK_S:
            blocks[0].arrival.uncertainty_s = step_s
        self._rebase(round(step_s / (1 + slope) / self._period_s), rises, slope)
        return True

    def _rebase(self, lost: int, rises: Sequence[float], slope: float) -> None:
        """Take the blocks' own floor as the new one, and accept them up to the last that lies on it."""
        self.lost += lost
        self._slope = slope
        self._waiting[0].arrival.lost = lost
        self._floor = self._point(self._waiting[rises.index(min(rises))])
        self._accept(self._on_floor(rises))

    def _on_floor(self, rises: Sequence[float]) -> int:
        """How many blocks there are up to the last that lies on their floor."""
        level_s = min(rises) + self._threshold_s
        return 1 + max(number for number, rise_s in enumerate(rises) if rise_s < level_s)

    def _accept(self, blocks: int) -> None:
        for _ in range(blocks):
            block = self._waiting.popleft()
            block.arrival.lost = block.arrival.lost or 0
            self._remember(point := self._point(block))
            if self._rise_s(block) < 0:
                self._floor = point
        latest_s = self._history[-1][0]
        while self._history[0][0] < latest_s - HISTORY_S and len(self._history) > MIN_BLOCKS:
            self._history.popleft()
        if not self._channel.crystal and latest_s - self._fitted_s > REFIT_S:
            self._slope, self._fitted_s = self._fit(self._history), latest_s
            self._floor = min(self._history, key=lambda point: point[1] - self._slope * point[0])

    def _remember(self, point: Point) -> None:
        if not self._history or point[0] // HISTORY_STEP_S > self._history[-1][0] // HISTORY_STEP_S:
            self._history.append(point)
        elif point[1] < self._history[-1][1]:
            self._history[-1] = point

    def _point(self, block: _Block) -> Point:
        nominal_s = (block.count + self.lost) * self._period_s
        return nominal_s, block.received_s - nominal_s

    def _rise_s(self, block: _Block) -> float:
        """Over the highest that the floor can have drifted to."""
        (at, offset), (floor_at, floor) = self._point(block), self._floor
        return offset - floor - (self._slope + CRYSTAL_ERROR) * (at - floor_at)

    def _fit(self, *parts: Sequence[Point]) -> float:
        """The slope of the parallel lines, one under each part, that lie closest to the points."""
        high = CRYSTAL_ERROR if self._channel.crystal else MAX_RATE_ERROR
        low, columns = -high, [np.array(part).T for part in parts]
        while high - low > CRYSTAL_ERROR / 10:
            slope = (low + high) / 2
            tilt = sum((at - at[(offset - slope * at).argmin()]).sum() for at, offset in columns)
            low, high = (slope, high) if tilt > 0 else (low, slope)
        return (low + high) / 2
