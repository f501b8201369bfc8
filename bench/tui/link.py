"""The console's end of the pipes to the engine process."""

import asyncio
import itertools
import json
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from pathlib import Path
from typing import Any

from analysis.errors import InputError

Json = dict[str, Any]

_APART = 0
if sys.platform == "win32":
    _APART = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
"""A closed terminal must not take the engine with it before it has stopped the machine and saved."""


class Link:
    """Any thread may send, and never waits for the engine.

    `deliver` is called in the link's own thread, lastly with `ended`.
    """

    def __init__(self, rig: str, store: Path, recipes: Sequence[str] = ()) -> None:
        self.store = store.absolute()
        self._command = [sys.executable, "-P", "-m", "bench.tui.backend", rig, str(self.store), *recipes]
        self._orders: queue.SimpleQueue[bytes] | None = None
        self._reader: threading.Thread | None = None
        self._numbers = itertools.count()
        self._waiting: dict[int, Future[Any]] = {}

    def open(self, deliver: Callable[[Json], None]) -> None:
        log = tempfile.TemporaryFile()  # noqa: SIM115 - the reader closes it
        pipe = subprocess.PIPE
        process = subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, stderr=log, creationflags=_APART, start_new_session=True
        )
        orders = self._orders = queue.SimpleQueue[bytes]()

        def write() -> None:
            assert process.stdin is not None
            with suppress(OSError), process.stdin:
                while line := orders.get():
                    process.stdin.write(line)
                    process.stdin.flush()

        def read() -> None:
            assert process.stdout is not None
            with log, process.stdout:
                for message in (json.loads(line) for line in process.stdout if line.endswith(b"\n")):
                    (self._settle if message["kind"] == "reply" else deliver)(message)
                process.wait()
                log.seek(0)
                said = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            self.hang_up()
            for number in list(self._waiting):
                self._settle({"number": number, "error": f"The engine has ended. {said}".strip()})
            deliver({"kind": "ended", "text": said})

        self._reader = threading.Thread(target=read, name="link", daemon=True)
        self._reader.start()
        threading.Thread(target=write, name="orders", daemon=True).start()

    def send(self, do: str, **order: Any) -> bool:
        """False if there is no engine to take it."""
        if orders := self._orders:
            orders.put(json.dumps({"do": do, **order}).encode() + b"\n")
        return orders is not None

    async def ask(self, what: str, **about: Any) -> Any:
        """The result of a method of the engine's `Desk`. Raises `InputError` with its complaint."""
        number = next(self._numbers)
        future = self._waiting[number] = Future()
        if not self.send("ask", number=number, what=what, about=about):
            self._settle({"number": number, "error": "The engine has ended."})
        return await asyncio.wrap_future(future)

    async def command(self, *words: str) -> Json:
        """What a `rigbench` command gives with `--json`. Long work gets a process of its own."""
        try:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "bench", *words),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
        except (OSError, ValueError) as error:
            raise InputError(f"The command could not be started: {error}.") from error
        out, err = await process.communicate()
        try:
            result: Json = json.loads(out)
        except ValueError:
            result = {"error": err.decode(errors="replace").strip().rpartition("\n")[2]}
        if "error" in result:
            raise InputError(result["error"])
        return result

    def hang_up(self) -> None:
        """The engine stops the machine, saves the run and ends."""
        orders, self._orders = self._orders, None
        if orders:
            orders.put(b"")

    def wait(self) -> None:
        if self._reader:
            self._reader.join()

    def _settle(self, reply: Json) -> None:
        with suppress(KeyError, InvalidStateError):  # Whoever asked may have gone.
            future = self._waiting.pop(reply["number"])
            if "error" in reply:
                future.set_exception(InputError(reply["error"]))
            else:
                future.set_result(reply["value"])
