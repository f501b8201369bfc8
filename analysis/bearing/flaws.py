"""What a lone record, with no tachometer or background beside it, shows to be wrong with its measurement."""

from collections.abc import Iterator

from analysis.bearing.levels import BANDS, at_speed
from analysis.bearing.reading import Measurement

_MIN_TIME_S = 0.5
"""ISO 15242-1 averages for this long."""
_MAX_MISSING = 0.1
_QUIETEST_UM_S = 1.0
"""A tenth of the least that the standard asks a pickup to measure."""


def find_flaws(reading: Measurement) -> Iterator[str]:
    """Each is the bench's fault, so with any of them a bearing neither passes nor fails."""
    if reading.shape and reading.shape.held > max(reading.rate_hz * 60 / reading.rpm, 100):
        held_s = reading.shape.held / reading.rate_hz
        yield f"The signal stands still for {held_s:.2g} s, so its levels are too low. Check the sensor."
    elif reading.shape and reading.shape.clipped:
        yield "The signal is clipped, so its levels and crest factor are too low."
    levels = [level for band in BANDS if (level := reading.velocity_um_s(band)) is not None]
    if not levels:
        return
    if max(levels) < _QUIETEST_UM_S:
        yield f"No running bearing is as quiet as {max(levels):.2g} µm/s. Check the sensor and the unit."
    missing_s = reading.shape.missing / reading.rate_hz if reading.shape else 0.0
    if (held_s := reading.duration_s - missing_s) < 0.99 * _MIN_TIME_S:
        yield f"The record lasts {held_s:.2g} s, and a class takes {_MIN_TIME_S:g} s or more."
    elif missing_s > _MAX_MISSING * reading.duration_s:
        yield f"{missing_s:.2g} s of the record are missing, which may hide louder turns."
    if not at_speed(seen := reading.diagnosis.other_rpm or reading.diagnosis.rpm, reading.rpm):
        yield (
            f"The signal shows {seen:.0f} rpm, outside +1 % and −2 % of the stated {reading.rpm:g} rpm, "
            "for which the bands and any class are given."
        )
