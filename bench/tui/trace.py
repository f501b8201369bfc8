"""The history of a running test, of bounded size, that keeps its peaks."""

from bench.tui.drawable import HUGE
from bench.tui.link import Json
from protocols.live import TIME, Live

Moment = dict[str, float]
_Entry = tuple[int, float, Moment]
"""Its number, the value and what was read with it."""


class Trace:
    """Consecutive values share a bucket, of which the lowest and the highest are kept, in their order.

    When the buckets are full, neighbours merge. So adding costs O(1) on average, and drawing O(`buckets`).
    """

    def __init__(self, buckets: int = 120) -> None:
        self._count, self._capacity, self._span = 0, 2 * (buckets // 2), 1
        self._buckets: list[list[_Entry]] = []
        self._ends: list[_Entry] = []

    def add(self, value: float, moment: Moment) -> None:
        entry, buckets = (self._count, value, moment), self._buckets
        if self._count == self._capacity * self._span:
            pairs = zip(buckets[::2], buckets[1::2], strict=True)
            buckets = self._buckets = [_extremes(first + second) for first, second in pairs]
            self._span *= 2
        if self._count % self._span:
            buckets[-1] = _extremes([*buckets[-1], entry])
        else:
            buckets.append([entry])
        self._ends = [*self._ends[:1], entry]
        self._count += 1

    def moments(self) -> list[Moment]:
        """With the first and the newest. Safe to call while another thread adds."""
        kept = {number: moment for bucket in [self._ends, *self._buckets] for number, _, moment in bucket}
        return [kept[number] for number in sorted(kept)]


def _extremes(entries: list[_Entry]) -> list[_Entry]:
    return [pick(entries, key=lambda entry: entry[1]) for pick in (min, max)]


class Traces:
    """The link's thread writes it. The channels of a `driven` test are kept from its first motion on."""

    def __init__(self, driven: bool = True) -> None:
        self.version, self._waiting = 0, driven
        self._shown: dict[str, Json] = {}
        self._units: dict[str, str] = {}
        self._traces: dict[str, Trace] = {}

    def show(self, name: str, data: Json) -> None:
        self._shown = {**self._shown, name: data}
        if name == "trend" and isinstance(data.get("values"), dict):
            self._add(data.get(TIME), data["values"])
        self.version += 1

    def follow(self, message: Json) -> None:
        channels = {name: c for name, c in message["channels"].items() if c["kind"] != "switch"}
        self._waiting = self._waiting and not message["moving"]
        if channels and not self._waiting:
            self._units = {name: c["unit"] for name, c in channels.items()}
            for values in zip(*map(_in_order, channels.values()), strict=True):
                self._add(message[TIME], dict(zip(channels, values, strict=True)))
            self.version += 1

    def _add(self, t_s: object, values: Json) -> None:
        """A protocol may show anything, so only numbers are taken."""
        given = {**values, TIME: t_s}.items()
        moment = {name: each for name, each in given if isinstance(each, int | float) and abs(each) < HUGE}
        for name in (name for name in moment if name != TIME and TIME in moment):
            self._traces.setdefault(name, Trace()).add(moment[name], moment)

    def live(self) -> Live:
        history = {name: trace.moments() for name, trace in self._traces.copy().items()}
        return Live(self._shown, self._units, history)


def _in_order(channel: Json) -> list[float | None]:
    """The extremes since the last message; the one nearer to the present reading came later."""
    value, extremes = channel["value"], channel["range"]
    if value is None or not extremes or None in extremes or channel["kind"] not in ("level", "position"):
        return [value, value]
    return sorted(extremes, key=lambda extreme: -abs(extreme - value))
