from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from bench.lots import lot as lots
from bench.lots.criteria import Criteria
from bench.lots.scheme import Scheme
from bench.lots.tally import tally
from bench.text import utc_text

from .records import begin, end, insert


class Delivery:
    """The lot L in a store of its own. Its runs are a minute apart, and take half of it."""

    def __init__(self, store, size, accept, **facts):
        facts = {"recipe": "insert-torsion", "criteria": Criteria.of_recipe(insert()), **facts}
        lots.create(store, lots.Lot("L", "Acme", Scheme("given", size, accept), **facts))
        self.store, self.lot, self._minutes = store, lots.load(store, "L"), count(1)

    def run(self, sample, verdict, recipe=None, labels=None, minute=None, outcome=None, **meta):
        started = datetime.now(UTC) + timedelta(minutes=next(self._minutes) if minute is None else minute)
        labels = {"lot": "L", "sample": sample, **(labels or {})}
        writer = begin(self.store, labels, recipe, started=utc_text(started), **meta)
        finish = writer.finish
        writer.finish = lambda status: finish(status, ended=utc_text(started + timedelta(seconds=30)))
        return end(writer, verdict, **outcome or {})

    def runs(self, text):
        return [self.run(*word.split(":")) for word in text.split()]

    @property
    def state(self):
        return tally(self.store, self.lot)

    @property
    def count(self):
        state = self.state
        return state.decision, state.passed, state.failed

    @property
    def left_out(self):
        return [each["why"] for each in self.state.to_json()["left_out"]]


@pytest.fixture
def delivery(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    monkeypatch.setattr("bench.store.writer.RESERVE_BYTES", 1)
    return lambda size=1, accept=0, store="runs", **facts: Delivery(tmp_path / store, size, accept, **facts)
