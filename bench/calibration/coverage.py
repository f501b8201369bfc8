"""Which channels need a calibration, and which of them have none."""

from collections.abc import Mapping
from typing import Any


def needs_calibration(unit: str | None, kind: str | None) -> bool:
    """Torque, force and vibration, on which verdicts rest."""
    return unit in ("N*m", "N") or kind == "vibration"


def uncalibrated(
    channels: Mapping[str, Mapping[str, Any]], calibrations: Mapping[str, Mapping[str, Any]]
) -> list[str]:
    """Both are as a run records them. An entry without dates only states the maker's accuracy."""
    dated = {name for name, entry in calibrations.items() if entry.get("date") or entry.get("due")}
    return [
        name
        for name, channel in channels.items()
        if needs_calibration(channel.get("unit"), channel.get("kind")) and name not in dated
    ]


def uncalibrated_in(meta: Mapping[str, Any]) -> list[str]:
    """Of a stored run. On a machine that is worked by hand, only the limits name the dials."""
    if "calibrations" not in meta:  # An import says nothing of its rig.
        return []
    return uncalibrated(meta.get("channels") or meta.get("limits", {}), meta["calibrations"])
