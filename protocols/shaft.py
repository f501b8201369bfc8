"""What the protocols that spin a shaft share."""

from protocols.station import BenchFaultError, Station


def require_turning(station: Station, tachometer: str, speed_rpm: float) -> None:
    """Before a quiet sensor is blamed: the engine takes longer to notice a stall than that takes."""
    if abs(station.reading(tachometer)) < speed_rpm / 2:
        raise BenchFaultError(
            f"The drive runs, but {tachometer} shows that the shaft has stalled. Check the drive train"
        )
