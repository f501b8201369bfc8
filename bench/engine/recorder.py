"""Carries checked samples and events to the store, in threads that nothing else waits for."""

import itertools
import queue
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from analysis.signals import Array
from bench.config.rig import Safety
from bench.engine.clock import ClockFit
from bench.engine.latch import Latch
from bench.engine.monitor import Chunk, now_s
from bench.store.writer import Piece, RunWriter
from drivers.roles import Channel

WRITE_S = 0.1
WRITES_PER_SYNC = 2
RETIME_S = 1.0
"""How often a channel's timing is written again, as its clock becomes better known."""


@dataclass(frozen=True)
class Source:
    device: str
    channel: Channel
    tare: float = 0.0


@dataclass
class _Track:
    """One channel of one recording."""

    source: Source
    clock: ClockFit
    waiting: list[Array] = field(default_factory=list)
    count: int = 0
    timed_s: float | None = None


class Recorder:
    """What other threads call only queues. Without a writer, it drops everything."""

    def __init__(self, writer: RunWriter | None, latch: Latch, safety: Safety, zero_s: float) -> None:
        self._writer, self._latch, self._safety, self._zero_s = writer, latch, safety, zero_s
        self._queue: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._open: dict[str, dict[str, _Track]] = {}
        self._groups: dict[str, Mapping[str, Any]] = {}
        self._written: list[threading.Event] = []
        self._wrote_s = self._synced_s = now_s()
        self._ending, self._sync_due = threading.Event(), threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._write, self._sync)]

    def start(self) -> None:
        self._wrote_s = self._synced_s = now_s()
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        """Waits for the disk however long it takes: the machine has stopped, and the data is only here."""
        self._ending.set()
        for thread in self._threads:
            thread.join()

    def is_stalled(self, now: float) -> bool:
        safety = self._safety
        return now - self._wrote_s > safety.disk_write_s or now - self._synced_s > safety.disk_sync_s

    def add_event(self, event: Mapping[str, Any]) -> None:
        if self._writer:
            self._queue.put(partial(self._writer.add_event, event))

    def begin(self, name: str, sources: list[Source], properties: Mapping[str, Any]) -> None:
        self._queue.put(partial(self._begin, name, sources, properties))

    def add(self, chunks: Mapping[str, Chunk], only: str | None = None) -> None:
        """To every open recording of these channels, or to the one named."""
        self._queue.put(partial(self._add, chunks, only))

    def end(self, name: str) -> None:
        self._queue.put(partial(self._end, name))

    def enter(self, name: str, sources: list[Source], values: list[float]) -> None:
        """Typed readings, which have no rate."""
        pieces = [
            Piece(name, source.channel.name, np.array([value]), _describe(source))
            for source, value in zip(sources, values, strict=True)
        ]
        self._queue.put(lambda: self._add_pieces(pieces))

    def barrier(self) -> threading.Event:
        """Set once all that came before is in the files."""
        written = threading.Event()
        self._queue.put(lambda: self._written.append(written))
        return written

    def _begin(self, name: str, sources: list[Source], properties: Mapping[str, Any]) -> None:
        self._groups[name] = properties
        self._open[name] = {s.channel.name: _Track(s, ClockFit(s.channel.rate_hz)) for s in sources}

    def _add(self, chunks: Mapping[str, Chunk], only: str | None) -> None:
        for recording, tracks in self._open.items():
            for name in chunks.keys() & tracks.keys() if only in (None, recording) else ():
                track, chunk = tracks[name], chunks[name]
                if chunk.lost and track.count:
                    self._gap(recording, track, chunk)
                track.waiting.append(chunk.values)
                track.count += len(chunk.values)
                track.clock.add(track.count, chunk.received_s)

    def _gap(self, recording: str, track: _Track, chunk: Chunk) -> None:
        """NaN holds the place of lost samples, so that later ones keep their times."""
        where = {"recording": recording, "channel": track.source.channel.name, "index": track.count}
        self.add_event(
            {"t_s": chunk.received_s - self._zero_s, "kind": "gap", **where, "samples": chunk.lost}
        )
        track.waiting.append(np.full(chunk.lost, np.nan))
        track.count += chunk.lost

    def _end(self, name: str) -> None:
        self._add_pieces(self._collect(name, final=True))
        del self._open[name]

    def _end_all(self) -> None:
        for name in list(self._open):
            self._end(name)

    def _collect(self, recording: str, *, final: bool = False) -> list[Piece]:
        pieces, now = [], now_s()
        for name, track in self._open[recording].items():
            if not (track.waiting or (final and track.count)):
                continue
            source, properties = track.source, {}
            if track.timed_s is None:
                properties = {**_describe(source), "wf_increment": 1 / source.channel.rate_hz}
            if final or track.timed_s is None or now - track.timed_s > RETIME_S:
                timing, track.timed_s = track.clock.timing(), now
                properties["wf_start_offset"] = timing.start_s - source.channel.delay_s - self._zero_s
                properties |= {"clock_scale": timing.scale, "clock_uncertainty_s": timing.uncertainty_s}
            values = track.waiting[0] if len(track.waiting) == 1 else np.concatenate([[], *track.waiting])
            pieces.append(Piece(recording, name, values - source.tare if source.tare else values, properties))
            track.waiting = []
        return pieces

    def _add_pieces(self, pieces: list[Piece]) -> None:
        if self._writer:
            self._writer.add_signals(pieces, self._groups)
        self._groups = {}

    def _write(self) -> None:
        for number in itertools.count(1):
            if self._ending.wait(WRITE_S):
                break
            self._guarded(self.write_once)
            if number % WRITES_PER_SYNC == 0:
                self._sync_due.set()
        self._sync_due.set()
        self._queue.put(self._end_all)
        while not self._queue.empty():
            self._guarded(self.write_once)

    def _guarded(self, job: Callable[[], None]) -> None:
        """One thing that cannot be stored stops the run, and all else is still saved."""
        try:
            job()
        except Exception as error:
            self._latch.fault("recorder", f"it failed with {error!r}")

    def write_once(self) -> None:
        """The writing thread's step: all that is queued becomes one TDMS segment."""
        for _ in range(self._queue.qsize()):
            self._queue.get()()
        self._add_pieces([piece for name in self._open for piece in self._collect(name)])
        if self._writer:
            self._on_disk(self._writer.flush)
        self._wrote_s = now_s()
        while self._written:
            self._written.pop().set()

    def _sync(self) -> None:
        while not self._ending.is_set():
            self._sync_due.wait(timeout=1)
            self._sync_due.clear()
            if self._writer:
                self._on_disk(self._writer.sync)
            self._synced_s = now_s()

    def _on_disk(self, action: Callable[[], None]) -> None:
        try:
            action()
        except OSError as error:
            self._latch.fault("disk", f"{error.strerror or error}. Make room, or choose another --store")
            if self._writer:
                self._writer.free_reserve()


def _describe(source: Source) -> dict[str, Any]:
    channel = source.channel
    return {
        "unit_string": channel.unit,
        "device": source.device,
        "kind": channel.kind,
        "tare": source.tare,
        "resolution": float(channel.resolution),
        "pulses_per_rev": channel.pulses_per_rev,
        **({} if channel.full_scale is None else {"full_scale": float(channel.full_scale)}),
    }
