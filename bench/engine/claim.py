"""One controller to a rig."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bench.config.rig import Rig
from drivers.roles import DeviceError


@contextmanager
def claim(rig: Rig) -> Iterator[None]:
    """Lock each device's address, so that a copy of the rig file is no way round.

    It happens before any byte is sent. The operating system frees the locks when their holder dies.
    """
    folder = _lock_folder()
    with ExitStack() as stack:
        for address in sorted({_canonical(address) for address in rig.addresses}):
            name = hashlib.sha256(address.encode()).hexdigest()[:24]
            try:
                stack.enter_context(_locked(folder / f"{name}.lock"))
            except (BlockingIOError, PermissionError):
                raise DeviceError(
                    f"The rig {rig.name!r} is in use: another controller holds {address}",
                    "Wait for its run to end, or close it.",
                ) from None
        yield


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Opened to read, unlike by `filelock`: Windows lets only its creator write to a file in ProgramData."""
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT)
    try:
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            except OSError as error:
                raise BlockingIOError from error
        else:
            import fcntl

            with suppress(OSError):
                os.fchmod(descriptor, 0o644)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _canonical(address: str) -> str:
    real = os.path.realpath(address) if address.startswith("/") else address
    return real.casefold().removeprefix("\\\\.\\").replace("localhost", "127.0.0.1")


def _lock_folder() -> Path:
    """The same for every user of this PC, which a temporary folder need not be."""
    shared = Path(os.environ.get("PROGRAMDATA", "/tmp"))
    folder = (shared if os.access(shared, os.W_OK) else Path(tempfile.gettempdir())) / "rigbench-locks"
    folder.mkdir(exist_ok=True)
    with suppress(OSError):
        folder.chmod(0o777)
    return folder
