"""Open a lot with its sampling plan."""

from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.widgets import Input, Static

from analysis.errors import InputError
from bench.tui.screens.base import Dialog
from bench.tui.widgets.fields import Choice, Entry, Row, key_button

_PLANS = {
    "a sample, by AQL and LQ": ("aql", "lq"),
    "a sample with no failure, by LQ": ("lq", "zero-acceptance"),
    "every piece, by AQL": ("aql", "every-piece"),
}
"""The options of `rigbench lot new` that each takes."""


class NewLot(Dialog):
    """Dismissed with the lot's name."""

    AUTO_FOCUS = "#name"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("f2", "create", "Open the lot")]
    heading = "New lot"

    def __init__(self, recipe: str, name: str) -> None:
        super().__init__()
        self._recipe, self._lot = recipe, name

    def content(self) -> ComposeResult:
        yield Row("Name", Entry("name", self._lot))
        yield Row("Supplier", Entry("supplier"))
        yield Row("Delivery note", Entry("delivery"))
        yield Row("Pieces", Entry("size"))
        yield Row("Inspect", Choice(list(_PLANS), id="plan"))
        yield Row("Accept at (AQL)", Entry("aql", "1"), "% bad")
        yield Row("Reject at (LQ)", Entry("lq", "5"), "% bad")
        yield Static("The lot takes the present recipe. Its plan cannot be changed later.", classes="aside")

    def buttons(self) -> ComposeResult:
        yield key_button("F2", "Open the lot", "create", "go")

    @on(Choice.Changed)
    def _plan_changed(self, event: Choice.Changed) -> None:
        for name in ("aql", "lq"):
            self.query_one(f"#{name}").disabled = name not in _PLANS[event.choice.value]

    def action_create(self) -> None:
        self.attempt(self._create, hold_keys=True)

    async def _create(self) -> None:
        typed = {field.id: field.value.strip() for field in self.query(Input)}
        if not (typed["name"] and typed["supplier"] and typed["size"].isdecimal() and int(typed["size"])):
            raise InputError("A lot needs a name, a supplier and a whole number of pieces.")
        names = ("supplier", "delivery", "size", *_PLANS[self.query_one("#plan", Choice).value])
        options = [f"--{name}={typed[name]}" if name in typed else f"--{name}" for name in names]
        self.say("", "Working out the plan")
        await self.console_app.in_store(
            "lot", "new", *options, f"--recipe={self._recipe}", "--", typed["name"]
        )
        self.action_close(typed["name"])
