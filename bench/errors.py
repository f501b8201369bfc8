"""Any exception, as a message for the user."""

from traceback import walk_tb

from analysis.errors import InputError


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror or error}."
    from drivers.roles import DeviceError  # It brings NumPy, which listing runs does without.

    if isinstance(error, DeviceError):
        return str(error)
    return plugin_fault(error) or f"Internal error: {error!r}. Please report it."


def plugin_fault(error: Exception) -> str | None:
    """With the last line of a plug-in that led to it, if any did."""
    from importlib.metadata import entry_points

    points = (point for kind in ("protocols", "drivers") for point in entry_points(group=f"rigbench.{kind}"))
    packages = {point.module.partition(".")[0] for point in points}
    for frame, line in reversed(list(walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").partition(".")[0] in packages:
            return f"A plug-in failed in {frame.f_code.co_filename}, line {line}: {error!r}."
    return None
