"""Any sensor that sends its readings as lines of text on a serial port, unasked or when asked."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers import lines, polling
from drivers.described import DescribedChannel
from drivers.link import LinkSettings
from drivers.roles import Block, Channel, DeviceError
from drivers.stream import Corrupt, Scan, StreamSensor

_PLACE = re.compile(r"\{([^{}]*)\}")
_NUMBER = r"([-+]? *(?:[0-9]+(?:{0}[0-9]*)?|{0}[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_QUIET_S = 0.03

Command = Annotated[str, Field(pattern=r"^[\x00-\x7f]+$")]


class AsciiSettings(LinkSettings):
    rate_hz: float = Field(gt=0, le=2000)
    """How often to ask or, without `query`, how often the device sends by itself."""
    reply: str | None = Field(None, min_length=1, max_length=lines.LONGEST)
    """A whole line, such as "T={torque} Nm"; {} skips a field. Left out: bare numbers, one per channel."""
    query: Command | None = None
    """Asks for one line. Left out, the device streams."""
    setup: tuple[Command, ...] = ()
    """Commands that are sent once, before reading. Their replies are ignored."""
    identify: Command | None = None
    """Asks for the line that is recorded as the device's identity."""
    terminator: str = Field("\r\n", pattern=r"^[\x00-\x7f]*$")
    """Ends each command. A reply may end in CR, LF or both."""
    decimal: Literal[".", ","] = "."
    """The device's decimal mark."""
    overload_text: str | None = Field(None, min_length=1)
    """A line that holds this text means overload."""
    reply_timeout_s: float = Field(0.35, gt=0, le=2)
    """A query that goes unanswered for this long is a fault."""
    channels: dict[str, DescribedChannel] = Field(min_length=1)
    """A table for each value, under the channel's name."""

    @model_validator(mode="after")
    def _every_channel_once(self) -> Self:
        if self.reply is not None and sorted(filter(None, _PLACE.findall(self.reply))) != sorted(
            self.channels
        ):
            wanted = ", ".join(f"{{{name}}}" for name in self.channels)
            raise ValueError(f"`reply` must hold each of {wanted} once, and no other name")
        return self


class LineFormat:
    """Matches the whole line, so that noise which happens to hold a digit is never a reading."""

    def __init__(self, reply: str | None, names: Sequence[str], decimal: str) -> None:
        number = _NUMBER.format(re.escape(decimal))
        if reply is None:
            separator = r"(?: *[,;\t] *| +)" if decimal == "." else r"(?: *[;\t] *| +)"
            self._names, pattern = list(names), separator.join([number] * len(names))
        else:
            texts, places = _PLACE.split(reply.strip())[::2], _PLACE.findall(reply)
            self._names, pattern = [name for name in places if name], _literal(texts[0])
            for name, text in zip(places, texts[1:], strict=True):
                pattern += (f" *{number}" if name else r" *[!-+\--:<-~]+") + _literal(text)
        self._pattern = re.compile(pattern)

    def numbers(self, line: str) -> dict[str, float] | None:
        match = self._pattern.fullmatch(line.strip(" \t"))
        if match is None:
            return None
        values = [float(text.replace(",", ".").replace(" ", "")) for text in match.groups()]
        return dict(zip(self._names, values, strict=True)) if all(map(math.isfinite, values)) else None


def _literal(text: str) -> str:
    """Devices pad their fields, so a space stands for any number of them."""
    return r"[ \t]+".join(map(re.escape, re.split(r"[ \t]+", text)))


class GenericAscii(StreamSensor):
    Settings = AsciiSettings

    def __init__(self, settings: AsciiSettings) -> None:
        super().__init__(settings)
        self.settings = settings
        self._format = LineFormat(settings.reply, list(settings.channels), settings.decimal)
        self._poller = polling.Poller(settings.rate_hz, self._poll)
        self._splitter = lines.Splitter()
        self._first = True
        self._overdue: DeviceError | None = None

    @property
    def channels(self) -> Sequence[Channel]:
        return [
            channel.channel(name, self.settings.rate_hz, polled=bool(self.settings.query))
            for name, channel in self.settings.channels.items()
        ]

    def open(self) -> Mapping[str, str]:
        self._link.open()
        self._overdue = None
        identity = self._ask(self.settings.identify) if self.settings.identify else "Serial ASCII sensor"
        for command in self.settings.setup:
            self._link.write(self._encode(command))
            self._link.drain(_QUIET_S, most_s=0.2)
        return {"model": identity.strip()}

    def read(self) -> Block | None:
        return self._poller.read() if self.settings.query else super().read()

    def _begin(self) -> None:
        self._link.drain(0.0)
        self._splitter, self._first = lines.Splitter(), True
        self._poller.start()

    def _receive(self, wait_s: float) -> Sequence[Scan | Corrupt]:
        found = self._splitter.feed(self._link.read(wait_s))
        if found and self._first:
            # It may be the tail of a line, and the tail of a number is a number too.
            found, self._first = found[1:], False
        return [self._parse(line) for line in found]

    def _poll(self) -> polling.Reply | None:
        frame = self._parse(self._ask(self.settings.query or ""))
        if isinstance(frame, Corrupt):
            self._count(frame)
            return None
        self._lost = 0
        return dict(zip(self.settings.channels, frame.values, strict=True)), frame.fault

    def _parse(self, line: str) -> Scan | Corrupt:
        channels = self.settings.channels
        if self.settings.overload_text and self.settings.overload_text in line:
            return Scan([math.nan] * len(channels), "The sensor reports an overload")
        numbers = self._format.numbers(line)
        if numbers is None:
            return Corrupt(f"{line[:40]!a} does not fit `reply`")
        values = {name: channel.value(numbers[name]) for name, channel in channels.items()}
        faults = (channels[name].overload(name, value) for name, value in values.items())
        return Scan(list(values.values()), next(filter(None, faults), None))

    def _ask(self, command: str) -> str:
        """After one miss it asks no more until it is opened again: the late reply would pass for the next."""
        if self._overdue is None:
            line = lines.ask(self._link, self._encode(command), self.settings.reply_timeout_s)
            if line is not None:
                return line
            self._overdue = DeviceError(
                f"No reply to {command!a} in time on {self.settings.line}",
                "Check the sensor's power and cable, and `baud`, `framing` and `terminator`.",
            )
        raise self._overdue

    def _encode(self, command: str) -> bytes:
        return (command + self.settings.terminator).encode("ascii")
