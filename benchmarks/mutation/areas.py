"""Which source files are mutated, and which tests judge them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Group:
    sources: tuple[str, ...]
    """Glob patterns. `FILE::a,b` takes only these top-level functions, classes and constants."""
    tests: tuple[str, ...]
    """Glob patterns of files or folders. The tests must be quick and run in process."""


REAL_TIME = "test_processes or real_time or realtime"
"""Tests with such a name or mark are never used: they are slow, and a busy machine can fail them."""

AREAS = {
    "engine": [
        Group(
            ("bench/engine/**/*.py", "bench/tui/backend/service.py", "bench/tui/backend/watch.py"),
            ("tests/bench/engine",),
        ),
    ],
    "lots": [Group(("bench/lots/**/*.py",), ("tests/bench/lots",))],
    "verdicts": [
        Group(("analysis/uncertainty.py",), ("tests/analysis/test_uncertainty*.py",)),
        Group(("analysis/sampling.py",), ("tests/analysis/test_sampling*.py",)),
        Group(("analysis/torsion/verdict.py",), ("tests/analysis/torsion/test_verdict*.py",)),
        Group(("protocols/torsion/evaluate.py",), ("tests/protocols/test_torsion_evaluate*.py",)),
        Group(("protocols/gear/evaluate.py",), ("tests/protocols/gear/test_evaluate*.py",)),
        Group(
            ("protocols/bearing/evaluate.py", "protocols/bearing/validity.py"),
            ("tests/protocols/bearing/test_evaluate*.py",),
        ),
        Group(("protocols/efficiency/evaluate.py",), ("tests/protocols/test_efficiency_*.py",)),
    ],
}
