"""An engineer's review of a run: which event is the failure, and where the stiffness is fitted."""

from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widgets import Input, Label

from analysis.errors import InputError
from bench.store.reviews import automatic_text
from bench.tui.link import Json
from bench.tui.screens.base import Dialog
from bench.tui.widgets.curve import EventPlot
from bench.tui.widgets.fields import Choice, Entry, Row, key_button
from bench.tui.widgets.text import Line


class Review(Dialog):
    """Dismissed with the run's new view. With both choices automatic, it withdraws the review."""

    DEFAULT_CSS = """
    Review {
        #range { height: 1; Label { width: auto; padding: 0 1; } Input { width: 14; } }
        #range .label { width: 17; padding: 0; }
        #range:focus-within .label { text-style: bold reverse; }
        Row .unit { display: none; }
    }
    """
    AUTO_FOCUS = "#failure"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("f2", "save", "Save")]

    def __init__(self, view: Json) -> None:
        super().__init__()
        self._view, self._curve, self._saving = view, view["curve"], False
        self.heading = f"Review of {view['sample']}"
        marks = sorted(
            (mark for mark in self._curve["marks"] if mark["selectable"]), key=lambda m: m["number"]
        )
        events = {f"{mark['number']}: {mark['text']}": mark["number"] for mark in marks}
        self._failures: dict[str, int | str] = {
            "automatic": "auto",
            **events,
            "none: it did not fail": "none",
        }
        settings = self._curve["settings"]
        ends = settings["stiffness_range"]
        self._was = settings["failure"], ["", ""] if ends == "auto" else [f"{end:g}" for end in ends]

    def content(self) -> ComposeResult:
        failure, (low, high) = self._was
        shown = next((text for text, value in self._failures.items() if value == failure), None)
        yield EventPlot(legend=True)
        yield Row("Failure", Choice(list(self._failures), shown, "failure"))
        with Horizontal(id="range"):
            yield Label("Stiffness range", classes="label")
            yield Entry("low", low, "automatic")
            yield Label("to")
            yield Entry("high", high, "automatic")
            yield Label("N·m")
        yield Row("Reason", Entry("note", placeholder="what you saw on the part or the curve"))
        yield Row("Your name", Entry("by", self.console_app.operator or ""))

    def buttons(self) -> ComposeResult:
        yield key_button("F2", "Save", "save", "go")

    def on_mount(self) -> None:
        styles = self.query_one("#dialog").styles
        styles.width, styles.height, styles.padding = "100%", "100%", (0, 1)
        review = self._view["review"]
        self.query_one("#message", Line).show(automatic_text(review) if review else self._view["reason"])
        self._mark()

    def _failure(self) -> int | str:
        return self._failures[self.query_one("#failure", Choice).value]

    def _text(self, name: str) -> str:
        return self.query_one(f"#{name}", Input).value.strip()

    @on(Choice.Changed)
    def _mark(self) -> None:
        chosen = self._failure()
        self.query_one(EventPlot).show(self._curve, chosen if isinstance(chosen, int) else None)

    def action_save(self) -> None:
        if not self._saving:
            self.attempt(self._save, hold_keys=True)

    def action_close(self, result: object = None) -> None:
        """Not in mid-save, or the page beneath would go on showing the earlier verdict."""
        if not self._saving:
            super().action_close(result)

    async def _save(self) -> None:
        failure, ends = self._failure(), [self._text("low"), self._text("high")]
        words = [f"--failure={failure}"] * (failure != self._was[0])
        words += ["--stiffness-range", *(ends if any(ends) else ["auto"])] * (ends != self._was[1])
        if not words:
            raise InputError("Choose another failure or stiffness range, or close with Esc.")
        needed = dict.fromkeys(("low", "high") * any(ends), "both ends of the range, or neither")
        for name, what in (needed | {"note": "the reason for the review", "by": "your name"}).items():
            if not self._text(name):
                self.set_focus(self.query_one(f"#{name}"))
                raise InputError(f"Give {what}.")
        app, path = self.console_app, self._view["path"]
        self._saving = True
        self.say("", "Saving the review and the report")
        try:
            signed = f"--by={self._text('by')}", f"--note={self._text('note')}"
            await app.link.command("runs", "review", "--json", *words, *signed, "--", path)
            view = await app.link.ask("run", path=path)
        finally:
            self._saving = False
        self.action_close(view)
