"""The console's back end: the engine's process, which no screen can hold up, and the workers.

Each reads orders (`{"do": ...}`) from stdin and writes messages (`{"kind": ...}`) to stdout, as pickles.
The end of stdin ends the process, once the engine has stopped the machine and saved the run.
"""

from collections.abc import Mapping
from typing import Any

from bench.errors import explain


def reply(handlers: object, order: Mapping[str, Any]) -> dict[str, Any]:
    """The order's `what` names one of the `handlers`, and `given` and `about` are the arguments."""
    try:
        answer = {"value": getattr(handlers, order["what"])(*order["given"], **order["about"])}
    except Exception as error:
        answer = {"error": explain(error)}
    return {"kind": "reply", "number": order["number"], **answer}
