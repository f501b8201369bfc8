"""How much work can go on at once."""

import os


def cores() -> int:
    """Those that this process may use, which can be fewer than the PC has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
