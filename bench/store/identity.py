"""Who acts, and on which PC."""

import getpass
import hashlib
import os
import platform
import sys
from contextlib import suppress
from pathlib import Path


def station() -> str:
    return platform.node()


def user() -> str:
    """The operating system's name for the user."""
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # As in a container whose user has no entry.
        return "unknown user"


def signature(by: str | None = None, why: str = "") -> dict[str, str]:
    """What a change is recorded with. It has a name and a reason even if none was given."""
    return {
        "by": (by or "").strip() or user(),
        "user": user(),
        "station": station(),
        "why": why.strip() or "No reason was given.",
    }


def machine() -> str:
    """Tells apart PCs of one name, where the system has an ID for its installation."""
    found = ""
    with suppress(OSError):
        if sys.platform == "win32":
            import winreg

            with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"SOFTWARE\Microsoft\Cryptography") as key:
                found = str(winreg.QueryValueEx(key, "MachineGuid")[0])
        else:
            found = Path("/etc/machine-id").read_text(encoding="ascii", errors="replace")
    return _digest(found)


def process_space() -> str | None:
    """The same wherever process IDs mean the same: one boot, one container. None if that is unknown."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii")
        return _digest(boot, str(Path("/proc/self/ns/pid").readlink()))
    except OSError:
        return None


def seat() -> str:
    """This user on this PC, as a piece of a file name. Nobody else writes the files that bear it."""
    return _digest(station(), machine(), user())


def _digest(*parts: str) -> str:
    return hashlib.sha256(os.fsencode("\n".join(parts))).hexdigest()[:12]
