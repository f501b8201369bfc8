"""The error that a user's input can cause."""

__all__ = ["InputError"]


class InputError(ValueError):
    """Bad input. The message is shown as it is, so it names the cause and the fix."""
