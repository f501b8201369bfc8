"""What all pages and dialogs share: the status bar with STOP, and the footer."""

from collections.abc import Awaitable, Callable, Coroutine
from typing import TYPE_CHECKING, Any, ClassVar, cast

from textual.actions import SkipAction
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Horizontal, Vertical
from textual.screen import ModalScreen, Screen
from textual.widgets import Footer, Input
from textual.worker import Worker

from analysis.errors import InputError
from bench.tui.keyboard import Typed
from bench.tui.state import State
from bench.tui.widgets.fields import Choice, key_button
from bench.tui.widgets.status import StatusBar
from bench.tui.widgets.text import Line, literal, marked

if TYPE_CHECKING:
    from bench.tui.app import Console


class Page(Screen[Any]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("down,tab", "app.focus_next", show=False, priority=True),
        Binding("up,shift+tab", "app.focus_previous", show=False, priority=True),
        Binding("enter", "leave_field", show=False, priority=True),
    ]
    submits: ClassVar[tuple[str, ...]] = ()
    """The fields in which Enter acts. In any other it goes on to the next."""

    def __init__(self) -> None:
        super().__init__()
        self._awaited: list[Worker[None]] = []

    @property
    def console_app(self) -> "Console":
        return cast("Console", self.app)

    def compose(self) -> ComposeResult:
        yield StatusBar()
        yield from self.body()
        yield Footer(compact=True)

    def body(self) -> ComposeResult:
        raise NotImplementedError

    def follow(self, state: State) -> None:
        """Called several times a second while the page is on top."""
        self.query_one(StatusBar).follow(state)

    def is_ready_for(self, event: Typed) -> bool:
        """If not, the key waits, and so do those after it."""
        return self.is_mounted and all(worker.is_finished for worker in self._awaited)

    def intercept(self, event: Typed) -> bool:
        """Sees each key before any widget does. True keeps it from them."""
        return False

    def action_press(self, key: str) -> None:
        self.app.simulate_key(key)

    def action_leave_field(self) -> None:
        if not isinstance(self.focused, Input | Choice) or self.focused.id in self.submits:
            raise SkipAction
        self.focus_next()

    def on_mount(self) -> None:
        """What was said on the page before would cover this one's buttons."""
        self.app.clear_notifications()

    def on_screen_resume(self) -> None:
        self.follow(self.console_app.state)

    def action_close(self, result: object = None) -> None:
        """Only once: a second key, or a late answer, would close the page beneath."""
        if self.is_active:
            self.workers.cancel_node(self)  # Textual does so only after it has removed their widgets.
            self.dismiss(result)

    def attempt(
        self, work: Callable[[], Awaitable[object]], group: str = "default", *, hold_keys: bool = False
    ) -> None:
        """In the background, in place of earlier work of its `group`. The engine's complaint is shown.

        With `hold_keys`, what is typed meanwhile goes to the page that is on top when the work is done. If
        the work fails, that page never comes, and the keys must not end up in this one's fields.
        """

        async def guarded() -> None:
            try:
                await work()
            except InputError as error:
                dropped = hold_keys and self.console_app.type_ahead.discard()
                self.complain(f"{error}{' What you typed meanwhile was not used.' * dropped}")
            except Exception:
                if self.app.is_running:  # Else the console is closing, and the widgets have gone.
                    raise

        if self in self.app.screen_stack:
            worker = self.run_worker(cast("Coroutine[Any, Any, None]", guarded), group=group, exclusive=True)
            self._awaited = [each for each in self._awaited if not each.is_finished] + [worker] * hold_keys

    def complain(self, text: str) -> None:
        self.notify(literal(text).plain, severity="error", markup=False, timeout=10)


class Dialog(Page, ModalScreen[Any]):
    """It brings a status bar of its own, because the page beneath gets no clicks."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "close", "Close")]
    heading = ""

    def body(self) -> ComposeResult:
        with Container(id="backdrop"), Vertical(id="dialog") as box:
            box.border_title = literal(self.heading)
            yield from self.content()
            yield Line("message", fluid=True)
            with Horizontal(classes="buttons"):
                yield from self.buttons()
                yield key_button("Esc", "Close", "close")

    def content(self) -> ComposeResult:
        raise NotImplementedError

    def buttons(self) -> ComposeResult:
        yield from ()

    def say(self, state: str, text: str) -> None:
        self.query_one("#message", Line).show(marked(state, text) if text else "")

    def complain(self, text: str) -> None:
        self.say("bad", text)
