"""Any exception, as a message for the user."""

from analysis.errors import InputError


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror or error}."
    from drivers.roles import DeviceError  # It brings NumPy, which listing runs does without.

    return str(error) if isinstance(error, DeviceError) else f"Internal error: {error!r}. Please report it."
