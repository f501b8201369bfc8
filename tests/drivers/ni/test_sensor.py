import re
import sys
import time

import numpy as np
import pytest
from nidaqmx import _lib

from drivers.ni import sensor
from drivers.ni.sensor import NiDaq
from drivers.roles import DeviceError
from drivers.sim.ni import service
from drivers.sim.sources import constant
from drivers.sim.transducer import Transducer


def tone(amplitude, hz):
    return lambda times: amplitude * np.sin(2 * np.pi * hz * times)


def gather(daq, name, count):
    """Every channel, once `name` has this many samples."""
    blocks = []
    while sum(len(block.samples[name]) for block in blocks) < count:
        blocks.append(daq.read())
        assert blocks[-1].fault is None
    return {key: np.concatenate([block.samples[key] for block in blocks]) for key in blocks[0].samples}


def first_fault(daq):
    return next(block.fault for block in (daq.read() for _ in range(200)) if block.fault)


def test_every_sensor_is_read_in_si_units(chassis, connect):
    chassis.accelerometer("housing", tone(20.0, 200), mv_per_g=10)
    chassis.velocity_pickup("pickup", tone(0.002, 200))
    chassis.voltage("probe", constant(1.25))
    chassis.torque_bridge("torque", constant(300.0))
    samples = gather(connect(rate_hz=5120), "housing", 512)
    assert samples["housing"][:512].std() == pytest.approx(20 / 2**0.5, rel=0.002)
    assert samples["pickup"][:512].std() == pytest.approx(0.002 / 2**0.5, rel=0.002)
    assert samples["probe"].mean() == pytest.approx(1.25, abs=1e-4)
    assert samples["torque"].mean() == pytest.approx(300, abs=0.5)


def test_the_rig_files_sensitivity_and_sign_scale_the_reading(chassis, connect):
    chassis.torque_bridge("torque", constant(200.0), rated_nm=500, mv_per_v=2)
    daq = connect(torque={"rated_output_mv_per_v": 1.0, "reverse": True})
    assert daq.read().samples["torque"].mean() == pytest.approx(-400, abs=1.5)


@pytest.mark.parametrize(
    ("bridge", "iepe", "asked", "real", "lag_s"),
    [
        (False, True, 25000, 25600, 2.6e-6),
        (False, True, 1000, 51200 / 31, 2.6e-6),
        (True, False, 1990, 2000, 4.5e-6),
        (True, True, 2000, 2048, 4.5e-6),
    ],
)
def test_the_coerced_rate_and_its_filter_delay_are_reported(
    chassis, connect, bridge, iepe, asked, real, lag_s
):
    if bridge:
        chassis.torque_bridge("torque", constant(0))
    if iepe:
        chassis.accelerometer("housing", constant(0))
    channel = connect(rate_hz=asked).channels[0]
    assert channel.rate_hz == pytest.approx(real)
    assert channel.delay_s == pytest.approx((40 + 5 / 512) / real + lag_s)


def test_the_encoder_leads_the_analog_channels_by_the_stated_delay(chassis, connect):
    chassis.voltage("ramp", lambda times: np.sin(times * 20))
    chassis.encoder("angle", lambda times: 1000 * np.sin(times * 20))
    daq = connect(rate_hz=2048)
    samples = gather(daq, "ramp", 400)
    shift = round(daq.channels[0].delay_s * 2048)
    assert np.ptp(samples["angle"][:-shift] - 1000 * samples["ramp"][shift:]) < 1
    assert np.ptp(samples["angle"] - 1000 * samples["ramp"]) > 100


def test_an_encoder_alone_is_clocked_by_a_spare_counter(chassis, connect):
    chassis.encoder("angle", lambda times: 600 * times, pulses_per_rev=5000)
    angle = gather(connect(rate_hz=1000, angle={"ratio": 2, "reverse": True}), "angle", 100)["angle"]
    assert np.diff(angle).mean() == pytest.approx(-0.3, rel=1e-3)


def test_the_counter_may_wrap(chassis, connect):
    chassis.encoder("angle", lambda times: 2e9 * times)
    angle = gather(connect(block_s=0.005, rate_hz=1000), "angle", 60)["angle"]
    assert angle[-1] > 2**31 * 0.025
    assert np.diff(angle) == pytest.approx(2e6, rel=1e-3)


def test_a_clock_that_never_ticks_is_a_fault(chassis, connect):
    chassis.encoder("angle", constant(0))
    with pytest.raises(DeviceError, match=r"no samples arrive.*sample clock"):
        connect(clock="/cDAQ1/PFI0", timeout_s=0.05).read()


def test_a_backlog_comes_at_once_and_without_a_gap(chassis, connect):
    chassis.encoder("angle", lambda times: 1000 * times)
    chassis.interlocks()
    daq = connect()
    first = daq.read().samples
    time.sleep(0.15)
    backlog = daq.read().samples
    assert len(backlog["angle"]) == 20 * len(backlog["guard"]) >= 140
    assert np.diff(np.append(first["angle"], backlog["angle"])) == pytest.approx(1, abs=0.03)


def test_samples_from_deep_in_a_backlog_are_not_dated_as_fresh(chassis, connect, monkeypatch):
    monkeypatch.setattr(sensor, "_LONGEST_READ_S", 0.02)
    chassis.encoder("angle", constant(0))
    daq = connect()
    time.sleep(0.2)
    assert daq.read().received_s < time.perf_counter() - 0.15


def test_switches_read_one_until_they_open(chassis, connect, faults):
    chassis.interlocks()
    daq = connect()
    assert {name: values[-1] for name, values in daq.read().samples.items()} == {"estop": 1, "guard": 1}
    faults.inject("guard-open")
    assert {name: values[-1] for name, values in daq.read().samples.items()} == {"estop": 1, "guard": 0}


def test_a_block_may_exceed_the_default_size_of_a_grpc_message(chassis, connect):
    for number in range(24):
        chassis.voltage(f"v{number}", constant(0))
    daq = connect(rate_hz=51200, timeout_s=10)
    time.sleep(0.52)
    assert sum(values.nbytes for values in daq.read().samples.values()) > 4 * 2**20


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sensor-open", "housing .* sensor is open"),
        ("sensor-short", "housing .* sensor is shorted"),
        ("sensor-clipping", "housing is clipping"),
        ("torque-overload", "torque is in overload"),
    ],
)
def test_bad_samples_are_kept_and_flagged(chassis, connect, faults, fault, words):
    chassis.accelerometer("housing", tone(5, 100))
    chassis.torque_bridge("torque", Transducer(constant(100), faults, 500))
    daq = connect(rate_hz=25600)
    assert daq.read().fault is None
    faults.inject(fault)
    assert re.search(words, first_fault(daq))


def test_a_sensor_below_its_floor_is_dead(chassis, connect):
    chassis.accelerometer("housing", constant(0))
    assert "housing gives no signal" in first_fault(connect(housing={"floor_v": 1e-4}))


def test_a_tachometer_may_exceed_the_range(chassis, connect):
    chassis.tachometer("tach", constant(12))
    assert connect().read().fault is None


@pytest.mark.parametrize(
    ("fault", "words"),
    [("daq-overflow", "overflow.*-200279"), ("daq-unplug", "unplugged"), ("daq-hang", "hangs")],
)
def test_a_failing_chassis_raises_and_can_be_closed(chassis, connect, faults, fault, words):
    chassis.encoder("angle", constant(0))
    daq = connect(timeout_s=0.05)
    faults.inject(fault)
    with pytest.raises(DeviceError, match=words):
        daq.read()
    daq.close()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"housing": {"input": "cDAQ1Mod7/ai0"}}, r"no device cDAQ1Mod7 \(found: cDAQ1, cDAQ1Mod1\)"),
        ({"housing": {"input": "cDAQ1Mod1/ai4"}}, "housing on cDAQ1Mod1/ai4: there is no such input"),
        ({"housing": {"current_a": 0.004}}, "housing on .* refuses a setting.*0.002"),
        ({"housing": {"range_v": 10}}, "refuses a setting.*AI_Max"),
        ({"rate_hz": 60000}, "refuses a setting.*51200"),
    ],
)
def test_a_wrong_setting_is_named(chassis, connect, change, words):
    chassis.accelerometer("housing", constant(0))
    with pytest.raises(DeviceError, match=words):
        connect(**change)


def test_a_module_in_use_is_refused_and_a_dead_clients_is_freed(chassis, connect, monkeypatch):
    chassis.voltage("probe", constant(1))
    first = connect()
    monkeypatch.setattr(service.Service, "_is_alive", lambda self, peer: True)
    with pytest.raises(DeviceError, match="reserved by another task"):
        connect()
    assert first.read().samples["probe"].mean() == pytest.approx(1, abs=1e-3)
    monkeypatch.undo()
    monkeypatch.setattr(service, "ABANDONED_S", 0.05)
    assert connect().read().samples["probe"].mean() == pytest.approx(1, abs=1e-3)


def test_a_proxy_in_the_environment_is_not_used(chassis, connect, monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("grpc_proxy", f"http://{chassis.address}")  # It would refuse a CONNECT.
    chassis.interlocks()
    assert connect().read().samples["estop"][0] == 1


def test_a_server_that_has_gone_is_named(chassis, connect):
    chassis.interlocks()
    chassis.close()
    with pytest.raises(DeviceError, match=f"{chassis.address} cannot be reached"):
        connect()


@pytest.mark.skipif(sys.platform == "win32", reason="finds the driver another way")
def test_without_the_native_driver_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(_lib, "find_library", lambda name: None)
    daq = NiDaq(NiDaq.Settings(channels={"guard": {"type": "switch", "input": "Dev1/port0/line0"}}))
    with pytest.raises(DeviceError, match=r"not installed.*nidaqmx installdriver"):
        daq.open()
    daq.close()


@pytest.mark.parametrize(
    ("inputs", "words"), [(["Dev1/ai0", "dev1/ai0"], "both use"), (["Dev1/ai0:3"], "not of the form")]
)
def test_each_channel_has_one_input_of_its_own(inputs, words):
    channels = {f"c{number}": {"type": "voltage", "input": name} for number, name in enumerate(inputs)}
    with pytest.raises(ValueError, match=words):
        NiDaq.Settings(channels=channels)


def test_samples_that_were_read_before_another_task_failed_are_kept(chassis, connect, faults):
    chassis.encoder("angle", constant(0.0))
    chassis.interlocks()
    daq = connect()
    chassis.service.taps.append(lambda *_: faults.inject("daq-unplug"))
    assert list(daq.read().samples) == ["angle"]
    with pytest.raises(DeviceError, match="unplugged"):
        daq.read()


@pytest.mark.parametrize("fault", ["daq-unplug", "daq-overflow"])
def test_a_task_stays_aborted_after_the_fault_until_it_is_started_again(chassis, connect, faults, fault):
    chassis.encoder("angle", constant(0.0))
    daq = connect()
    faults.inject(fault)
    faults.end(fault)
    with pytest.raises(DeviceError):
        daq.read()
    daq.start()
    assert len(daq.read().samples["angle"])
