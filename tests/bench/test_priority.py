import weakref

from bench.priority import responsive


class Cycle:
    def __init__(self):
        self.itself = self


def test_what_ended_runs_leave_behind_is_freed():
    left = []
    for _ in range(12):
        with responsive():
            left.append(weakref.ref(Cycle()))
    assert left[0]() is None
