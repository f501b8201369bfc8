"""C Series modules and the sensors wired to them, as far as the electrical signal."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.sim.faults import Faults, Geared
from drivers.sim.sources import Array, Source

CHASSIS = "cDAQ1"
_BIAS_V, _SUPPLY_V = 12.0, 21.0
_COUPLING_S = 1 / (2 * math.pi * 0.5)
_ENCODER_FAULTS = {
    "encoder-stuck": 0.0,
    "encoder-reversed": -1.0,
    "encoder-scale-high": 2.5,
    "encoder-scale-low": 1 / 2.5,
}


class NiError(Exception):
    """An error with NI-DAQmx's code for it."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


@dataclass(frozen=True)
class Model:
    product: str
    inputs: int
    timebase_hz: float = 0.0
    """Its rates are this over 1 to 31."""
    range: float = 0.0
    """In volts, or in volts per volt for a bridge."""
    noise: float = 0.0
    """RMS at the highest rate."""
    lag_s: float = 0.0

    def coerce(self, rate_hz: float) -> float:
        """The next rate up that the module has."""
        if rate_hz > self.timebase_hz:
            raise NiError(-200077, f"Property: DAQmx_SampClk_Rate\nMaximum Value: {self.timebase_hz:g}")
        return self.timebase_hz / min(31, math.floor(self.timebase_hz / rate_hz + 1e-9))

    def delay_s(self, rate_hz: float) -> float:
        return (40 + 5 / 512) / rate_hz + self.lag_s

    def digitise(self, signal: Array, rate_hz: float, rng: np.random.Generator) -> Array:
        noise = rng.normal(0.0, self.noise * math.sqrt(rate_hz / self.timebase_hz), len(signal))
        return np.clip(signal + noise, -1.02 * self.range, 1.02 * self.range)


NI_9234 = Model("NI 9234", 4, 51200.0, 5.0, 50e-6, 2.6e-6)
NI_9237 = Model("NI 9237", 4, 50000.0, 0.025, 1e-6, 4.5e-6)
NI_9411 = Model("NI 9411", 2)
NI_9421 = Model("NI 9421", 8)


@dataclass(frozen=True)
class Wire:
    """What reaches one input: volts, volts per volt, encoder edges or a logic level."""

    module: str
    model: Model
    signal: Source
    needs_current: bool = False
    frozen_by: str = "daq-frozen"
    """A fault that freezes this input alone."""


def iepe(volts: Source, faults: Faults) -> Source:
    """A broken cable moves the bias, and the AC coupling lets that step die away."""
    faults.declare("sensor-open", "sensor-short", "sensor-clipping")

    def signal(times: Array) -> Array:
        values = volts(times)
        if (clipping := faults.during("sensor-clipping", times)).any():
            values = values + clipping * 8.0 * np.sin(2 * math.pi * 730.0 * times)
        for name, step_v in (("sensor-open", _SUPPLY_V - _BIAS_V), ("sensor-short", -_BIAS_V)):
            if spans := faults.spans(name):
                steps = sum(_coupled(times, start) - _coupled(times, end) for start, end in spans)
                values = np.where(faults.during(name, times), 0.0, values) + step_v * steps
        return values

    return signal


def _coupled(times: Array, step_s: float) -> Array:
    """A unit step behind the AC coupling."""
    return np.asarray((times >= step_s) * np.exp(-np.maximum(times - step_s, 0.0) / _COUPLING_S))


def quadrature(angle_deg: Source, pulses_per_rev: int, faults: Faults) -> Source:
    counted_deg = Geared(angle_deg, faults, _ENCODER_FAULTS)
    return lambda times: np.floor(counted_deg(times) * pulses_per_rev / 90)


def held_during(fault: str, value: float, source: Source, faults: Faults) -> Source:
    """`value` while the fault is present, and otherwise `source`."""
    faults.declare(fault)
    return lambda times: np.where(faults.during(fault, times), value, source(times))
