"""The station: engine, rig files, run store, file import, reports, command line and console.

The names in `__all__` are the public API. They are imported on first use, to keep the command quick to start.
"""

from typing import TYPE_CHECKING, Any

from bench.shadowing import refuse_shadowed

if TYPE_CHECKING:
    from bench.api import open_run, review, run

__all__ = ["open_run", "review", "run"]

refuse_shadowed("analysis")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    refuse_shadowed("drivers", "protocols")
    from bench import api

    return getattr(api, name)
