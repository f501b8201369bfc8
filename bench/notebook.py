"""The operator at a notebook, whose kernel has no terminal and replaces `input`."""

import ctypes
import inspect
import threading

from analysis import units
from analysis.errors import InputError
from bench.engine.operator import Answer, Prompt


class _Withdrawn(BaseException):
    """Not an `Exception`, which the kernel's `input` would swallow."""


class Notebook:
    """An `Operator`."""

    def __init__(self) -> None:
        self._asking: int | None = None

    @staticmethod
    def present() -> bool:
        return not inspect.isbuiltin(input)

    def ask(self, prompt: Prompt) -> Answer:
        hint = (units.pretty(prompt.unit) or "number") if prompt.kind == "number" else "y/n"
        complaint, self._asking = "", threading.get_ident()
        try:
            while True:
                try:
                    return prompt.parse(input(f"{complaint}{prompt.question} [{hint}] "))
                except InputError as error:
                    complaint = f"{error} "
        except (_Withdrawn, EOFError, NotImplementedError):  # The last, if the notebook is run in a batch.
            return None
        finally:
            self._asking = None

    def close(self) -> None:
        """A question that a stop left open would else take the answer that is meant for a later one."""
        if thread := self._asking:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Withdrawn))
