"""A Keysight 53220A or 53230A counter that reads a shaft's speed from a pulse train."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers import scpi
from drivers.polling import Reply
from drivers.roles import Channel, Settings
from drivers.visa import PolledVisaSensor, VisaSettings

_PATIENCE = 0.75
"""The share of a sample period for which the counter waits for its pulses."""


class Speed(Settings):
    type: Literal["speed"] = "speed"
    input: int = Field(1, ge=1, le=2)
    pulses_per_rev: int = Field(gt=0)
    level_v: float = Field(2.5, ge=-50, le=50)
    """The threshold between a pulse's low and high."""
    range_v: float = Field(5.0, gt=0, le=50)
    """The input range: 5 or 50 V."""


class CounterSettings(VisaSettings):
    rate_hz: float = Field(10.0, ge=0.01, le=50)
    gate_s: float = Field(0.04, ge=1e-4)
    """The least time over which pulses are counted."""
    channels: dict[str, Speed] = Field(min_length=1, max_length=1)

    @model_validator(mode="after")
    def _check_gate(self) -> Self:
        if self.gate_s * self.rate_hz > 0.5:
            raise ValueError(f"at this rate the gate must be {0.5 / self.rate_hz:g} s or shorter")
        return self


class Keysight53220A(PolledVisaSensor):
    """The speed has no sign. A shaft too slow for two pulses within the time-out reads zero."""

    Settings = CounterSettings

    def __init__(self, settings: CounterSettings) -> None:
        super().__init__(settings, settings.rate_hz)
        self._settings = settings
        [(self._name, self._input)] = settings.channels.items()
        self._wait_s = _PATIENCE / settings.rate_hz

    @property
    def channels(self) -> Sequence[Channel]:
        settings = self._settings
        channel = Channel(self._name, "rpm", settings.rate_hz, delay_s=settings.gate_s / 2, noisy=False)
        return [replace(channel, crystal=True, counts_losses=True)]

    def open(self) -> Mapping[str, str]:
        identity = self._link.identify(["53220", "53230"])
        number = self._input.input
        self._link.configure(
            "ABOR",
            f"CONF:FREQ (@{number})",
            "FORM:DATA ASC",
            f"INP{number}:IMP 1E6",
            f"INP{number}:COUP DC",
            f"INP{number}:RANG {self._input.range_v:g}",
            f"INP{number}:LEV {self._input.level_v:g}",
            f"FREQ:GATE:TIME {self._settings.gate_s:g}",
            # As it leaves the factory it may wait for ever for a stopped shaft.
            f"SYST:TIM {self._wait_s:.3f}",
        )
        return identity

    def _measure(self) -> Reply | None:
        try:
            # Each time-out leaves an entry in the error queue.
            hz = self._link.ask_once("*CLS\nREAD?", scpi.number, self._wait_s)
        except scpi.GarbledError:
            return None
        if hz == scpi.NOT_A_NUMBER:
            hz = 0.0
        elif not 0 <= hz < scpi.OVERLOAD:
            return {
                self._name: float("nan")
            }, f"{self._name} reads overload. Check the input's range and level"
        return {self._name: hz * 60 / self._input.pulses_per_rev}, None
