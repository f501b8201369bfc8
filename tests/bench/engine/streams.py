"""A sensor's frames on their way to the PC, with the truth known."""

import numpy as np

START_S = 1000.0


def arrivals(
    rate_hz=200.0,
    seconds=6.0,
    *,
    losses=(),
    pauses=(),
    drift=0.0,
    jitter_s=1e-4,
    timer_s=0.0,
    seed=0,
    late=None,
):
    """Blocks as (frame numbers, arrival). Frame n is taken at START_S + n (1 + drift) / rate.

    A loss is (first frame, count). In a pause (start, length) the PC reads nothing. `timer_s` is a USB
    adapter's latency timer, and `late` gives a delay on the link for each frame's time.
    """
    numbers = np.arange(round(seconds * rate_hz))
    for first, count in losses:
        numbers = numbers[(numbers < first) | (numbers >= first + count)]
    taken = numbers * (1 + drift) / rate_hz
    ready = np.maximum.accumulate(taken + 3e-4 + (late(taken) if late else 0))
    if timer_s:
        ready = np.ceil(ready / timer_s) * timer_s
    rng, blocks, at, now = np.random.default_rng(seed), [], 0, 0.0
    while at < len(numbers):
        now = _resumed(max(now, ready[at]) + rng.exponential(jitter_s), pauses)
        end = np.searchsorted(ready, now, side="right")
        now = _resumed(now + rng.exponential(jitter_s / 4), pauses)
        blocks.append((numbers[at:end], START_S + now))
        at = end
    return blocks


def _resumed(now, pauses):
    for start, length in sorted(pauses):
        now = start + length if start <= now < start + length else now
    return now
