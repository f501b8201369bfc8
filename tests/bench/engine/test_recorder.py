"""From a sensor's blocks to what is stored, stepped by hand on a clock of the test's own."""

import errno
import math
import time

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bench.config.limits import Limit
from bench.config.rig import Safety
from bench.engine import recorder as recording
from bench.engine.dropouts import Arrival
from bench.engine.latch import Latch
from bench.engine.monitor import Chunk, Monitor
from bench.engine.recorder import Recorder, Source
from bench.engine.sensing import SensorLoop, StreamChunk, describe, samples_due
from bench.engine.track import Track
from drivers.roles import Block, Channel, DeviceError
from tests.bench.engine.streams import START_S, arrivals
from tests.bench.engine.virtual import virtual_time

GSV = Channel("torque", "N*m", 200.0, crystal=True)
DAQ = Channel("angle", "deg", 100.0, "position", crystal=True, counts_losses=True)


class Files:
    """Stands in for the run's writer."""

    def __init__(self):
        self.events, self.pieces, self.groups, self.log, self.error = [], [], [], [], None

    def add_event(self, event):
        self.events.append(event)

    def add_signals(self, pieces, groups):
        self.pieces += pieces
        self.groups += groups.items()

    def flush(self):
        self._use("flush")

    def sync(self):
        self._use("sync")

    def free_reserve(self):
        self.log.append("free")

    def _use(self, what):
        self.log.append(what)
        if self.error and self.error[0] == what:
            raise self.error[1]

    def values(self, group="r"):
        return np.concatenate([[], *(piece.values for piece in self.pieces if piece.group == group)])

    def properties(self):
        return {key: value for piece in self.pieces for key, value in piece.properties.items()}


class Line:
    """A sensor's loop and a recorder. Each sample's value is its frame's number."""

    def __init__(self, patch, channel=GSV, limit=None, calibrations=None):
        self.now, self.channel, self.closed, self.delivered = START_S, channel, False, []
        patch.setattr(time, "perf_counter", lambda: self.now)
        self.files, self.latch = Files(), Latch()
        self.recorder = Recorder(self.files, self.latch, Safety(), START_S)
        self.monitor = Monitor("amp", channel, limit or Limit(), Safety(), self.latch)
        monitors = {channel.name: self.monitor}
        self.loop = SensorLoop("amp", self, monitors, calibrations or {}, self.latch, self._deliver)

    def _deliver(self, chunks):
        self.delivered.append((self.now, chunks, self.latch.stop))
        self.recorder.add(chunks)

    def play(self, blocks, begin_s=0.0, end_s=math.inf, stop_s=None, error=None):
        """Records from `begin_s` to `end_s`. At `stop_s` the loop is ended, or its sensor raises `error`."""
        self.blocks, self.error, self.written_s = list(blocks), None, self.now
        stop_s = self.blocks[-1][1] - START_S if stop_s is None else stop_s
        self.plan = sorted(
            [
                (begin_s, 0, lambda: self.recorder.begin("r", [Source("amp", self.channel)], {})),
                (end_s, 1, lambda: self.recorder.end("r")),
                (stop_s, 2, (lambda: setattr(self, "error", error)) if error else self.loop.end),
            ]
        )
        self.loop.thread.run()
        self.recorder.write_once()
        self.recorder._store(last=True)
        return self.files.values()

    def start(self):
        pass

    def close(self):
        self.closed = True

    def read(self):
        until_s = min(self.blocks[0][1] if self.blocks else math.inf, self.now + 0.1)
        assert until_s < START_S + 100, "the loop never ends"
        while self.plan and START_S + self.plan[0][0] <= until_s:
            self.now = START_S + self.plan[0][0]
            self.plan.pop(0)[2]()
            if self.error:
                raise self.error
        self.now = until_s
        if self.now - self.written_s >= 0.1:
            self.written_s = self.now
            self.recorder.write_once()
        if not self.blocks or self.blocks[0][1] > until_s:
            return None
        numbers, _, *more = self.blocks.pop(0)
        return Block(
            {self.channel.name: np.array(numbers, dtype=float)}, **{"received_s": self.now, **dict(more)}
        )

    def time_error_s(self):
        """The worst of the stored samples, on a link with no drift."""
        values, about = self.files.values(), self.files.properties()
        times = (
            about["wf_start_offset"] + np.arange(len(values)) * about["wf_increment"] * about["clock_scale"]
        )
        return np.nanmax(np.abs(times - values / self.channel.rate_hz))

    def gaps(self):
        return [(gap["index"], gap["samples"], *gap.keys() & {"at_end"}) for gap in self.files.events]


@pytest.fixture
def line(monkeypatch):
    return Line(monkeypatch)


@settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(20, 300), st.integers(1, 80), st.floats(0, 1.5), st.floats(0.6, 1.5), st.integers(0, 99))
def test_every_sample_keeps_its_true_time_wherever_the_recording_lies(first, count, begin_s, length_s, seed):
    with pytest.MonkeyPatch.context() as patch:
        line = Line(patch)
        blocks = arrivals(seconds=4, losses=[(first, count)], seed=seed)
        values = line.play(blocks, begin_s, begin_s + length_s)
    assert line.time_error_s() < 0.001 and line.loop.lost == count and not line.recorder.warnings
    assert length_s * 200 - 13 <= len(values) <= length_s * 200 + 2
    assert sum(samples for _, samples in line.gaps()) == np.isnan(values).sum()


def test_lost_frames_are_a_gap_and_no_clock_error(line):
    values = line.play(arrivals(losses=[(200, 70)]))
    np.testing.assert_array_equal(values, [*range(200), *[np.nan] * 70, *range(270, 1200)])
    where = {"recording": "r", "channel": "torque", "index": 200, "samples": 70}
    assert line.files.events == [{"t_s": pytest.approx(1.35, abs=2e-3), "kind": "gap", **where}]
    assert (
        line.files.properties()["clock_scale"] == 1 and line.files.properties()["clock_uncertainty_s"] < 2e-3
    )
    assert (line.loop.lost, line.closed, line.latch.stop) == (70, True, None)


def test_a_loss_across_the_start_of_a_recording_is_its_first_gap(line):
    values = line.play(arrivals(losses=[(200, 70)]), begin_s=1.1025, end_s=2)
    assert line.gaps() == [(0, 49)] and values[49] == 270


def test_a_loss_across_the_end_of_a_recording_is_its_last_gap(line):
    values = line.play(arrivals(losses=[(200, 70)]), end_s=1.2025)
    assert line.gaps() == [(200, 41)] and len(values) == 241 and np.isnan(values[200:]).all()


def test_late_frames_from_before_the_end_of_a_recording_are_in_it(line):
    values = line.play(arrivals(pauses=[(0.9975, 0.35)]), end_s=1.2025)
    assert list(values) == list(range(241)) and not line.gaps() and line.time_error_s() < 0.001


@pytest.mark.parametrize("stop_s", [1.2, 1.4])
def test_a_loss_just_before_the_stop_is_waited_out(line, stop_s):
    line.play(arrivals(losses=[(200, 70)]), stop_s=stop_s)
    assert line.gaps() == [(200, 70)] and line.now - START_S == pytest.approx(2.9, abs=0.11)


def test_a_sound_sensor_ends_at_once(line):
    assert len(line.play(arrivals(), stop_s=1.0025)) == 202 and line.loop.lost == 0


def test_a_backlog_is_read_before_the_loop_ends(monkeypatch):
    line = Line(monkeypatch, DAQ)
    old = [
        (range(n, n + 10), START_S + 1 + n / 1000, ("received_s", START_S + (n + 9) / 100))
        for n in range(0, 200, 10)
    ]
    assert len(line.play(old, stop_s=1.005)) == 90 and not line.gaps()


def test_a_backlog_that_never_ends_is_given_up(line):
    line.play(arrivals(seconds=9, late=lambda t: np.where(t > 1, 0.4 - 0.04 * (t - 1), 0)), stop_s=1.5)
    assert line.now - START_S == pytest.approx(3.5, abs=0.01) and line.loop.lost == 0
    assert "uncertain by 0.3" in line.recorder.warnings[0]


def test_samples_left_in_a_failed_device_are_recorded_as_missing(monkeypatch):
    line = Line(monkeypatch, DAQ)
    values = line.play(arrivals(100.0, 1.01), stop_s=1.295, error=DeviceError("unplugged"))
    where = {"recording": "r", "channel": "angle", "index": 101, "samples": 29, "at_end": True}
    assert line.files.events == [{"t_s": pytest.approx(1.0, abs=2e-3), "kind": "gap", **where}]
    assert list(values) == list(range(101)) and line.loop.lost == 29 and line.closed
    assert (line.latch.stop.status, line.latch.stop.reason) == ("fault", "amp: unplugged.")


def test_a_silent_sensor_is_waited_for_only_briefly(line):
    line.play(arrivals(seconds=1.005), end_s=1.2525, stop_s=1.5025)
    assert line.gaps() == [(201, 50, "at_end")] and line.loop.lost == 100
    assert line.now - START_S == pytest.approx(2.05, abs=0.06)


def test_a_loss_that_a_long_silence_follows_is_decided_during_it(line):
    line.play(arrivals(seconds=1.5, losses=[(200, 70)]), stop_s=8)
    assert line.gaps() == [(200, 70), (300, 1300, "at_end")]


def test_a_gap_that_the_driver_counted_is_stored_too(line):
    values = line.play(
        [([0], START_S), ([3, 4], START_S + 0.02, ("lost", 2)), ([6], START_S + 0.03, ("lost", 1))]
    )
    np.testing.assert_array_equal(values, [0, np.nan, np.nan, 3, 4, np.nan, 6])
    assert line.gaps() == [(1, 2), (5, 1)] and line.loop.lost == 3


def test_a_crystal_is_never_fitted_far_off_and_the_rest_is_warned_of(line):
    line.play(arrivals(seconds=10, drift=0.006))
    about = line.files.properties()
    assert about["clock_scale"] == 1 and 0.055 < about["clock_uncertainty_s"] < 0.062
    assert not line.gaps()
    assert len(line.recorder.warnings) == 1 and line.recorder.warnings[0].startswith("amp: ")


def test_a_sensor_with_no_crystal_has_its_rate_fitted(monkeypatch):
    line = Line(monkeypatch, Channel("torque", "N*m", 100.0))
    line.play(arrivals(100.0, drift=0.07))
    assert line.files.properties()["clock_scale"] == pytest.approx(1.07, abs=1e-4)
    assert not line.gaps() and not line.recorder.warnings


def test_limits_are_checked_at_once_while_the_place_is_undecided(monkeypatch):
    line = Line(monkeypatch, limit=Limit(-1, 269.5))
    line.play(blocks := arrivals(seconds=2, losses=[(200, 70)]))
    assert [at_s for at_s, _, _ in line.delivered] == [at_s for _, at_s in blocks]
    assert [bool(stop) for _, _, stop in line.delivered[199:201]] == [False, True]


def test_samples_are_calibrated_and_a_flagged_block_is_kept(monkeypatch):
    calibration = type("Doubling", (), {"apply": lambda self, values: 2 * values})()
    line = Line(monkeypatch, calibrations={"torque": calibration})
    values = line.play([([1], START_S), ([], START_S + 0.001), ([2], START_S + 0.005, ("fault", "overload"))])
    assert (
        list(values) == [2, 4] and line.monitor.invalid is True and line.latch.stop.reason == "amp: overload."
    )


def test_one_long_block_does_not_excuse_the_wait_for_the_next(line):
    line.play([([0], START_S), (range(1, 61), START_S + 0.3)], stop_s=0.5025, error=DeviceError("gone"))
    assert line.loop.lost == 40


def test_a_bug_in_a_driver_is_named_by_its_type(line):
    assert describe(KeyError("x")) == "the driver failed with KeyError('x')"
    assert (line.loop.thread.name, line.loop.thread.daemon, line.loop.lost) == ("amp", True, 0)


@pytest.mark.parametrize(("waited_s", "due"), [(0.149, 0), (0.151, 15)])
def test_a_block_is_overdue_a_little_after_its_own_length(waited_s, due):
    assert samples_due(Chunk(np.zeros(3), 5.0), 100.0, 5.0 + waited_s, 10) == due


def chunk(line, *values, arrival=None):
    return {"torque": StreamChunk(np.array(values, dtype=float), line.now, 0, arrival or Arrival(0))}


def test_a_channel_is_described_tared_and_timed(line):
    channel = Channel("torque", "N*m", 200.0, "level", 0.25, 0.1, full_scale=500, pulses_per_rev=3)
    line.recorder.begin("r", [Source("amp", channel, 2.0)], {"step": 1})
    line.now += 1
    for values in ([5, 6], [7]), ([8],):
        for each in values:
            line.recorder.add(chunk(line, *each) | {"other": None})
            line.now += 0.005
        line.recorder.write_once()
    first, second = line.files.pieces
    assert (first.group, first.channel, list(first.values), list(second.values)) == (
        "r",
        "torque",
        [3, 4, 5],
        [6],
    )
    assert first.properties == {
        "unit_string": "N*m",
        "device": "amp",
        "kind": "level",
        "tare": 2.0,
        "resolution": 0.1,
        "pulses_per_rev": 3,
        "full_scale": 500.0,
        "wf_increment": 0.005,
        "clock_scale": 1.0,
        "wf_start_offset": pytest.approx(0.745),
        "clock_uncertainty_s": pytest.approx(0.001),
    }
    assert second.properties == {} and line.files.groups == [("r", {"step": 1})]
    line.now += 1
    line.recorder.add(chunk(line, 9))
    line.recorder.write_once()
    assert list(line.files.pieces[-1].properties) == ["wf_start_offset", "clock_scale", "clock_uncertainty_s"]


def test_samples_go_to_every_open_recording_or_to_the_one_named(line):
    for name in "abc":
        line.recorder.begin(name, [Source("amp", GSV)], {})
    line.recorder.add(chunk(line, 1))
    line.recorder.end("c")
    line.recorder.add(chunk(line, 2), only="b")
    line.recorder.add(chunk(line, 3))
    line.recorder.write_once()
    assert [list(line.files.values(name)) for name in "abc"] == [[1, 3], [1, 2, 3], [1]]
    assert list(line.recorder._open) == ["a", "b"]


def test_typed_readings_and_events_are_stored(line):
    line.recorder.enter("r", [source := Source("operator", GSV)], [4.0])
    line.recorder.add_event({"kind": "x"})
    line.recorder.write_once()
    (piece,) = line.files.pieces
    assert (piece.group, piece.channel, list(piece.values), piece.properties) == (
        "r",
        "torque",
        [4],
        source.properties,
    )
    assert line.files.events == [{"kind": "x"}] and "full_scale" not in piece.properties


@pytest.mark.parametrize("decided", [True, False])
def test_a_barrier_waits_for_held_samples_but_not_for_ever(line, decided):
    line.recorder.begin("r", [Source("amp", GSV)], {})
    line.recorder.add(chunk(line, 1, arrival=(arrival := Arrival())))
    written = line.recorder.barrier()
    line.now += 3.99
    line.recorder.add(chunk(line, 2, arrival=Arrival()))
    line.recorder.write_once()
    assert not written.is_set() and not line.files.pieces
    arrival.lost, line.now = (0, line.now) if decided else (None, line.now + 0.02)
    line.recorder.write_once()
    assert written.is_set() and list(line.files.values()) == [1]
    line.recorder._store(last=True)
    assert list(line.files.values()) == [1, 2]


def test_a_barrier_waits_for_the_end_of_a_recording_but_not_for_ever(line):
    line.recorder.begin("r", [Source("amp", GSV)], {})
    line.recorder.add(chunk(line, 1))
    line.now += 0.5
    line.recorder.end("r")
    written = line.recorder.barrier()
    for wait_s, done in ((3.99, False), (0.02, True)):
        line.now += wait_s
        line.recorder.write_once()
        assert written.is_set() == done
    assert line.gaps() == [(1, 100, "at_end")]


@pytest.mark.parametrize(
    ("rate_hz", "uncertain_s", "warned"), [(200, 0.019, 0), (200, 0.021, 1), (10, 0.14, 0), (10, 0.16, 1)]
)
def test_an_uncertain_place_widens_the_uncertainty(line, rate_hz, uncertain_s, warned):
    line.recorder.begin("r", [Source("amp", Channel("torque", "N*m", rate_hz))], {})
    line.recorder.add(chunk(line, 1, arrival=Arrival(0, uncertain_s)))
    line.recorder.end("r")
    line.recorder.write_once()
    assert line.files.properties()["clock_uncertainty_s"] == uncertain_s
    assert [f"by {uncertain_s} s" in text for text in line.recorder.warnings] == [True] * warned


def test_it_is_stalled_when_a_write_or_a_sync_is_overdue(line):
    for safety in (Safety(disk_write_s=0.5, disk_sync_s=2), Safety(disk_write_s=2, disk_sync_s=0.5)):
        recorder = Recorder(None, line.latch, safety, 0.0)
        assert [recorder.is_stalled(START_S + wait_s) for wait_s in (0.5, 0.51)] == [False, True]


def test_the_threads_write_sync_and_save_all_at_the_end():
    with virtual_time() as clock:
        files, latch = Files(), Latch()
        recorder = Recorder(files, latch, Safety(disk_write_s=0.15, disk_sync_s=0.25), 0.0)
        pause = recording.threading.Event().wait
        pause(5)
        recorder.start()
        assert not recorder.is_stalled(clock.now)
        recorder.begin("r", [Source("amp", GSV)], {})
        pause(0.45)
        assert files.log == ["flush", "flush", "sync"] * 2 and not recorder.is_stalled(clock.now)
        recorder.add({"torque": StreamChunk(np.ones(2), began_s := clock.now)})
        recorder.close()
        assert list(files.values()) == [1, 1] and latch.stop is None and clock.now - began_s < 0.05


@pytest.mark.parametrize(
    ("error", "reason", "freed"),
    [
        (("flush", OSError(errno.ENOSPC, "No space")), "disk: No space. Make room", True),
        (("sync", OSError("Gone")), "disk: Gone. Make room", True),
        (("flush", KeyError("x")), "recorder: it failed with KeyError('x')", False),
    ],
)
def test_a_failure_to_store_stops_the_run(error, reason, freed):
    with virtual_time():
        files, latch = Files(), Latch()
        files.error = error
        recorder = Recorder(files, latch, Safety(), 0.0)
        recorder.start()
        recording.threading.Event().wait(0.25)
        recorder.close()
    assert latch.stop.status == "fault" and latch.stop.reason.startswith(reason)
    assert ("free" in files.log) == freed


@pytest.mark.parametrize("counts_losses", [True, False])
def test_lateness_is_warned_of_only_where_it_could_hide_a_loss(line, counts_losses):
    channel = Channel("torque", "N*m", 8.0, crystal=True, counts_losses=counts_losses)
    line.recorder.begin("r", [Source("amp", channel)], {})
    for number in range(30):
        line.now = START_S + number / 8 + 0.3 * (number >= 10)
        line.recorder.add(chunk(line, number))
    line.recorder.end("r")
    line.recorder.write_once()
    assert line.files.properties()["clock_scale"] == 1 and line.files.pieces[0].properties["tare"] == 0
    assert bool(line.recorder.warnings) != counts_losses


@pytest.mark.parametrize(("pause_s", "samples"), [(0.0, 102), (0.3, 132)])
def test_a_recording_that_ends_just_after_a_pause_gets_its_backlog(pause_s, samples):
    """The read that the pause interrupted returns one old block, and only the next one the backlog."""
    events = []
    track = Track("r", Source("daq", DAQ), 0.0, 0.0, events.append)
    for block in range(1, 51):
        track.add(Chunk(np.ones(2), block / 50))
    track.add(Chunk(np.ones(2), 1.02 + pause_s))
    track.end(1.025 + pause_s)
    track.add(Chunk(np.ones(2 + round(100 * pause_s)), 1.04 + pause_s))
    assert sum(len(piece.values) for piece in track.collect(1.5)) == samples
    assert (track.closed, events) == (True, [])


def test_a_recording_of_long_blocks_ends_at_once_and_an_empty_one_stores_nothing(line):
    line.recorder.begin("r", [Source("amp", GSV), Source("daq", DAQ)], {})
    line.recorder.add(chunk(line, *range(40)))
    line.now += 0.2
    line.recorder.end("r")
    written = line.recorder.barrier()
    line.recorder.write_once()
    assert written.is_set() and len(line.files.pieces) == 1 and not line.recorder.warnings


def test_plain_chunks_are_stored_at_once_and_a_loss_before_the_recording_is_not_its_gap(line):
    line.recorder.begin("r", [Source("amp", GSV)], {})
    line.recorder.add({"torque": Chunk(np.ones(40), line.now, 3)})
    line.recorder.add({"torque": Chunk(np.ones(1), line.now)})
    for _ in range(2):
        line.recorder.write_once()
    assert [len(piece.values) for piece in line.files.pieces] == [41]
    line.recorder._store(last=True)
    assert not line.gaps()
