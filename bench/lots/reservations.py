"""A piece's ID, held by one station from the moment it is chosen until its run is in the store."""

import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from bench.lots.log import digest

HELD_S = 3600
"""A station that was killed before its run began keeps the ID for this long."""


class Reservation:
    """Of a piece's next run. It is a file, made by exclusive creation, which also works on shares."""

    def __init__(self, log: Path, simulated: bool, sample: str, runs_so_far: int) -> None:
        self.runs_so_far = runs_so_far
        stem = f"{digest([simulated, sample])}-{runs_so_far}"
        paths = (log / "reserved" / f"{stem}-{number}" for number in count())
        self._path = next(path for path in paths if not _expired(path))

    @property
    def taken(self) -> bool:
        return self._path.exists()

    def take(self) -> bool:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._path.touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def release(self) -> None:
        """Only if no run was made. Else it stays, for a station that has not yet seen the run."""
        with suppress(OSError):
            self._path.unlink()


def _expired(path: Path) -> bool:
    try:
        return time.time() - path.stat().st_mtime > HELD_S
    except OSError:
        return False
