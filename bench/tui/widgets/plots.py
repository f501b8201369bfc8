"""The live plots."""

import time

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widget import Widget
from textual_plot import HiResMode, NumericAxisFormatter, PlotWidget

from bench.tui.charts import Chart, charts
from bench.tui.link import Json
from bench.tui.state import Curves
from bench.tui.widgets.text import Line, lines, literal

PERIOD_S = 0.4
"""Between redraws of one plot; the console's processor time goes mostly to them."""
_COLOURS = ("#5fd7ff", "#ffd75f", "#d787ff", "#87ff87", "#ffaf87")
_MARKERS = "●▲■◆▼"
_LEAST_ROWS = 8
_MOST_PLOTS = 3


class _Ticks(NumericAxisFormatter):
    """No more ticks than there is room to label."""

    most = 8

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 8) -> list[float]:
        return super().get_ticks(min_, max_, self.most)


class Plot(Vertical):
    def __init__(self) -> None:
        super().__init__()
        self._x_ticks, self._y_ticks = _Ticks(), _Ticks()
        self._drawn: object = None
        self.across = 0.0, 1.0
        """The ends of the horizontal axis."""

    def compose(self) -> ComposeResult:
        yield Line()
        plot = PlotWidget(allow_pan_and_zoom=False)
        plot.can_focus = False
        yield plot

    def on_mount(self) -> None:
        plot = self.query_one(PlotWidget)
        plot.margin_top, plot.margin_bottom, plot.margin_left = 0, 1, 7
        plot.set_x_formatter(self._x_ticks)
        plot.set_y_formatter(self._y_ticks)

    def draw(self, chart: Chart) -> None:
        if self._drawn == (chart, self.size):
            return
        self._drawn = chart, self.size
        self.head(chart)
        self._x_ticks.most, self._y_ticks.most = max(self.size.width // 9, 3), max(self.size.height // 3, 3)
        plot, points = self.query_one(PlotWidget), [point for series in chart.series for point in series]
        left, right = self.across = _span([x for x, _ in points], 0.04 * chart.dots)
        plot.clear()
        plot.set_xlimits(left, right)
        plot.set_ylimits(*_span([*(y for _, y in points), *chart.levels, *[0.0] * chart.from_zero], 0.06))
        for level in chart.levels:
            across = [left + (right - left) * (step + 0.5) / 30 for step in range(30)]
            plot.scatter(across, [level] * 30, marker="╌", marker_style="#ff5f5f")
        plot.set_xticks(_multiples(chart.marks[0], right, self._x_ticks.most) if chart.marks else None)
        for index, series in enumerate(filter(None, chart.series)):
            xs, ys = zip(*series, strict=True)
            colour = _COLOURS[index % len(_COLOURS)]
            plot.plot(xs, ys, colour, HiResMode.BRAILLE)
            if chart.dots or len(series) == 1:
                plot.scatter(xs, ys, _MARKERS[index % len(_MARKERS)], colour)

    def head(self, chart: Chart) -> None:
        legend = (
            (f" {_MARKERS[index % len(_MARKERS)]} {name}", _COLOURS[index % len(_COLOURS)])
            for index, name in enumerate(chart.names)
        )
        title = Content.assemble(literal(chart.title, "bold"), (f" / {chart.across} ", "dim"), *legend)
        self.query_one(Line).show(title)


def _multiples(unit: float, top: float, most: int) -> list[float]:
    count = int(top / unit)
    return [round(unit * n, 1) for n in range(0, count + 1, count // (most + 1) + 1)]


def _span(values: list[float], margin: float) -> tuple[float, float]:
    low, high = min(values, default=0.0), max(values, default=1.0)
    room = margin * (high - low) if high > low else 0.05 * abs(high) or 0.5
    return low - room * (low != 0 or high == 0), high + room


class Bands(Widget):
    """Each band's level as a bar, on a scale that puts all their limits in line."""

    data: Json | None = None

    def show(self, data: Json) -> None:
        if data != self.data:
            self.data = data
            self.refresh()

    def render(self) -> Content:
        if not (data := self.data):
            return Content()
        at_limit = (width := self.size.width - 1) * 2 // 3
        rows = [literal(f"Vibration, µm/s: {data['place']}", "bold"), Content(" " * (at_limit - 2) + "limit")]
        for band, level, limit in zip(data["bands"], data["velocity_um_s"], data["limit_um_s"], strict=False):
            cells, over = min(round(at_limit * level / limit), width), level > limit
            bar = ("█" * cells).ljust(width, "·")
            drawn = Content.assemble(
                (bar[:at_limit], "$text-error" if over else "$text-success"),
                "┃",
                (bar[at_limit:], "$text-error"),
            )
            words = f"{band.capitalize():<7}{level:5.0f} of {limit:g}{'  ✗ OVER' * over}"
            edge = Content(" " * at_limit + "┃")
            rows += [literal(words.ljust(at_limit)[:at_limit] + "┃", "bold"), drawn, drawn, edge]
        return lines(*rows)


class Plots(Vertical):
    """As many charts as there is room for. `turn` brings on those that are out of sight."""

    def __init__(self) -> None:
        super().__init__()
        self._due_s, self._first = 0.0, 0
        self._drawn: object = None
        self.hidden = False

    def compose(self) -> ComposeResult:
        yield Bands()
        for _ in range(_MOST_PLOTS):
            yield Plot()

    def turn(self) -> None:
        self._first, self._due_s = self._first + 1, 0.0

    def follow(self, curves: Curves, required_nm: float | None) -> None:
        now_s, plots = time.monotonic(), list(self.query_children(Plot))
        wanted = curves.version, self._first, [plot.size for plot in plots], self.size
        if wanted == self._drawn:
            return
        if now_s < self._due_s:
            if curves.twist.count and not self.hidden:  # The peak must keep up with the reading beside it.
                plots[0].head(charts(curves, required_nm)[0])
            return
        bands = self.query_one(Bands)
        bands.display = "bands" in curves.shown
        if bands.display:
            bands.show(curves.shown["bands"])
        found = [] if bands.display else charts(curves, required_nm)
        count = min(max(self.size.height // _LEAST_ROWS, 1), _MOST_PLOTS, len(found))
        self.hidden = count < len(found)
        for index, plot in enumerate(plots):
            plot.display = index < count
            if plot.display:
                plot.draw(found[(self._first + index) % len(found)])
        self._drawn, self._due_s = wanted, now_s + PERIOD_S * max(count, 1)
