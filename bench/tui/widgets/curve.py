"""A stored run's curve, with its events numbered."""

from textual.content import Content
from textual_plot import PlotWidget

from bench.tui.charts import Chart
from bench.tui.link import Json
from bench.tui.widgets.plots import Plot
from bench.tui.widgets.text import Line, literal

STYLES = {
    "failure": "bold #ffffff on #d00000",
    "other reading": "bold #000000 on #ffd75f",
    "": "#000000 on #a0a0a0",
    "chosen": "bold #000000 on #87ff87",
}
_MOST_MARKS = 20
_FRAME = 9
"""The columns that the axis and its labels take."""


class EventPlot(Plot):
    DEFAULT_CSS = """
    EventPlot {
        height: 1fr;
        & > Line { height: 1; text-wrap: nowrap; text-overflow: ellipsis; }
        PlotWidget { height: 1fr; }
        PlotWidget > .plot--axis { color: #606060; }
        PlotWidget > .plot--tick { color: #a0a0a0; text-style: none; }
    }
    """

    def __init__(self, legend: bool = False) -> None:
        super().__init__()
        self._legend = legend
        self._curve: Json | None = None
        self._chosen: int | None = None

    def show(self, curve: Json | None, chosen: int | None = None) -> None:
        self._curve, self._chosen = curve, chosen
        self.on_resize()

    def on_resize(self) -> None:
        if not (curve := self._curve) or self.size.width <= _FRAME:
            return
        self._drawn = None
        # Later marks cover earlier ones, so the most important come last.
        marks = sorted(curve["marks"], key=lambda mark: mark["number"] != self._chosen)[:_MOST_MARKS][::-1]
        levels = [curve["limit"]] if curve["limit"] else []
        chart = Chart(curve["y_title"], curve["x_title"], [curve["points"]], levels)
        self.draw(chart)
        plot, (left, right) = self.query_one(PlotWidget), self.across
        column = (right - left) / (self.size.width - _FRAME)
        for mark in marks:
            digits, style = (
                str(mark["number"]),
                STYLES["chosen" if mark["number"] == self._chosen else mark["role"]],
            )
            first = min(max((mark["x"] - left) // column, 0), self.size.width - _FRAME - len(digits))
            for place, digit in enumerate(digits):
                plot.scatter([left + (first + place + 0.5) * column], [mark["y"]], digit, style)

    def head(self, chart: Chart) -> None:
        assert self._curve is not None
        names = chart.title, chart.across
        title = " / ".join(name if self._legend else name.rpartition(", ")[2] for name in names)
        parts = [literal(title, "dim"), literal(" (new analysis)" * (not self._curve["as_stored"]))]
        for mark in self._curve["marks"]:
            if mark["role"] == "failure" or (mark["role"] and self._legend):
                parts += [
                    literal("  "),
                    literal(mark["number"], STYLES[mark["role"]]),
                    literal(f" {mark['role']}"),
                ]
        self.query_one(Line).show(Content.assemble(*parts))
