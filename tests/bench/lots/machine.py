"""The record rules as invariants of real stores and lots, against a model that knows which part is which.

Two stations share one store, and a third has its own. The model reads no file and shares no code with them.
"""

import tempfile
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from unittest.mock import patch

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.archive.merge import merge
from bench.lots import disclosure
from bench.lots import lot as lots
from bench.lots.admission import admit, enrol
from bench.lots.criteria import Criteria
from bench.lots.rulings import set_validity
from bench.lots.runs import Appraisal
from bench.lots.scheme import Scheme
from bench.lots.tally import tally
from bench.store.folder import RunFolder
from bench.store.store import Store

from .records import REAL, begin, damage, end, insert, review

VERDICTS = st.sampled_from(["pass", "fail", "pass", "inconclusive", "pass", None])
SITES = st.sampled_from(["share", "share", "other"])
REQUIRED = st.sampled_from([315, 100, 400])
PICKS = st.integers(0, 11)
FILES = st.sampled_from(["results.json", "run.json", "history.jsonl", "signals.tdms", "checksums.xxh128"])
SIGNED = {"by": "QA", "note": "A reason"}


@dataclass
class Known:
    """One store's knowledge of a run. Each event is kept under the tick at which it happened."""

    part: int
    verdicts: dict
    retest_of: tuple = ()
    under_criteria: bool = True
    weak: bool = False
    """Whatever its own criteria made of it, it would fail the lot's."""
    lots: dict = field(default_factory=lambda: {0: "L"})
    valid: dict = field(default_factory=lambda: {0: True})
    ruled_out: bool = False
    changes: set = field(default_factory=set)
    folder: str = "intact"
    reviewed: bool = False
    due: bool = False
    """It was tested while the sample surely had room."""
    plain: bool = True
    """Nothing has happened that allows the lot to be more careful than the model."""

    @property
    def failed(self):
        return "fail" in self.verdicts.values()

    @property
    def stands(self):
        return latest(self.valid) and not self.ruled_out

    @property
    def sound_pass(self):
        own = self.under_criteria and latest(self.lots) == "L" and self.folder == "intact"
        return own and self.stands and not self.failed and latest(self.verdicts) == "pass"


def judge(folder, criteria, own_reason):
    """In place of an analysis: these runs have no signals."""
    return Appraisal("fail" if folder.analyses()[0]["results"].get("weak") else "pass", "Judged.")


def latest(events):
    return events[max(events)]


class StoreAndLots(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.exits = ExitStack()
        self.root = Path(self.exits.enter_context(tempfile.TemporaryDirectory()))
        for slow in ("os.fsync", "bench.conclude.write_report"):
            self.exits.enter_context(patch(slow, lambda *_, **__: None))
        self.exits.enter_context(patch("bench.store.writer.RESERVE_BYTES", 1))
        self.exits.enter_context(patch("bench.lots.appraisal._judge", judge))
        self.known, self.tallies, self.ticks = {"share": {}, "other": {}}, {}, count(1)

    def teardown(self):
        self.exits.close()

    @initialize(plan=st.sampled_from([(1, 0), (2, 0), (2, 1), (3, 1)]), latest=st.booleans())
    def open_the_lot(self, plan, latest):
        self.size, self.allowed = plan
        criteria, retest = Criteria.of_recipe(insert()), "latest" if latest else "worst"
        self.lot = lots.Lot(
            "L", "Acme", Scheme("given", *plan), "", "insert-torsion", retest, criteria=criteria
        )
        for site in self.known:
            lots.create(self.root / site, self.lot)

    def has_runs(self):
        return any(self.known.values())

    def pick(self, number):
        runs = [(site, run_id, run) for site, known in self.known.items() for run_id, run in known.items()]
        return runs[number % len(runs)]

    def has_room(self, site):
        return len({run.part for run in self.known[site].values() if any(run.verdicts.values())}) < self.size

    def learn(self, site, folder, verdict, **facts):
        tick = next(self.ticks)
        facts = {"part": tick, "due": self.has_room(site), **facts}
        self.known[site][folder.run_id] = Known(verdicts={tick: verdict}, **facts)

    def next_sample(self, site):
        """A new piece's, which only a lot with runs that gave no verdict does not propose."""
        state = self.tallies.get(site) or tally(self.root / site, self.lot)
        proposed = state.next_sample
        return f"N-{next(self.ticks)}" if any(p.sample == proposed for p in state.pieces) else proposed

    # Runs

    @rule(site=SITES, verdicts=st.lists(VERDICTS, min_size=1, max_size=2))
    def inspect(self, site, verdicts):
        """With two verdicts, two stations want the same ID and are at work at once."""
        store, sample, writers = self.root / site, self.next_sample(site), []
        with ExitStack() as held:
            for number, verdict in enumerate(verdicts):
                labels = {"lot": "L", "sample": f"N-{next(self.ticks)}" if number else sample}
                if writers:
                    assert refused(admit(store, insert(), REAL, {"lot": "L", "sample": sample}, retest=True))
                try:
                    entry = held.enter_context(admit(store, insert(), REAL, labels))
                except InputError:
                    assert writers or not self.has_room(site), "a piece that has a place is refused"
                    break
                writers.append((begin(store, entry.labels, station=f"{site}-{number}"), verdict))
            for writer, verdict in writers:
                self.learn(site, end(writer, verdict), verdict)
        self.check(site)

    @rule(site=SITES, verdict=VERDICTS, required_nm=REQUIRED, same_id=st.booleans(), weak=st.booleans())
    def run_plainly(self, site, verdict, required_nm, same_id, weak):
        """Another part, under any criteria, and perhaps under an ID that is in use."""
        labels = {"lot": "L", "sample": "L-001" if same_id else f"P-{next(self.ticks)}"}
        with enrol(self.root / site, insert(required_nm), REAL, labels) as entry:
            assert required_nm == 315 or "will not count" in entry.warnings[0]
            weak = weak and required_nm == 100 and verdict is not None
            writer = begin(self.root / site, entry.labels, insert(required_nm), station="far")
            folder = end(writer, verdict, results={"weak": weak})
        facts = {"under_criteria": required_nm == 315, "weak": weak, "plain": not same_id}
        if earlier := entry.labels["retest_of"]:  # The ID is that of a piece with no valid verdict.
            run = self.known[site][earlier]
            assert not (run.stands and latest(run.verdicts)), "a tested piece is retested unasked"
            facts |= {"part": run.part, "retest_of": (earlier, *run.retest_of)}
        self.learn(site, folder, verdict, **facts)
        self.check(site)

    @rule(site=SITES, verdict=VERDICTS, then=st.sampled_from(["results.json", "signals.tdms", "move"]))
    def run_unseen(self, site, verdict, then):
        """By an earlier release, and changed before the lot has seen it."""
        folder = end(begin(self.root / site, {"lot": "L", "sample": f"U-{next(self.ticks)}"}), verdict)
        self.learn(site, folder, verdict, plain=then != "results.json")
        run = self.known[site][folder.run_id]
        if then == "move":
            self.change(site, folder.run_id, run.lots, "M", labels={"lot": "M"})
        else:
            damage(folder.path, then)
            run.folder = then
        self.check(site)

    @rule(site=SITES, signed=st.booleans())
    def move_in_an_old_pass(self, site, signed):
        labels = {"lot": "M", "sample": f"M-{next(self.ticks)}"}
        folder = end(begin(self.root / site, labels, started="2020-01-01T00:00:00.000+00:00"), "pass")
        self.learn(site, folder, "pass", lots={0: "M"}, plain=signed)
        lot, said = "L" if signed else "L, unsigned", SIGNED if signed else {}
        self.change(
            site, folder.run_id, self.known[site][folder.run_id].lots, lot, labels={"lot": "L"}, **said
        )
        self.check(site)

    @precondition(has_runs)
    @rule(number=PICKS, verdict=VERDICTS)
    def retest(self, number, verdict):
        site, run_id, run = self.pick(number)
        piece = next(p for p in self.tallies[site].pieces for t in p.trials if t.run.run_id == run_id)
        labels, known = {"lot": "L", "sample": piece.sample}, self.known[site]
        try:
            with admit(self.root / site, insert(), REAL, labels, retest=True) as entry:
                folder = end(begin(self.root / site, entry.labels), verdict)
        except InputError:
            return
        if earlier := entry.labels["retest_of"]:
            run = known[earlier]
            again = {"part": run.part, "retest_of": (earlier, *run.retest_of), "plain": run.plain}
            self.learn(site, folder, verdict, **again)
        else:
            self.learn(site, folder, verdict, plain=False)
        self.check(site)

    # Changes

    def change(self, site, run_id, events, value, **amendment):
        RunFolder(self.root / site / run_id).amend(**amendment)
        events[tick := next(self.ticks)] = value
        self.known[site][run_id].changes.add(tick)

    @precondition(has_runs)
    @rule(number=PICKS, what=st.sampled_from(["out", "back", "invalid", "valid", "sample", "join"]))
    def amend(self, number, what):
        site, run_id, run = self.pick(number)
        if run.folder != "intact":
            return
        if what in ("out", "back"):
            lot = "L" if what == "back" else "M"
            self.change(site, run_id, run.lots, lot, labels={"lot": lot}, **SIGNED)
        elif what in ("invalid", "valid"):
            self.change(site, run_id, run.valid, what == "valid", valid=what == "valid", **SIGNED)
        else:
            self.change(site, run_id, {}, None, labels={"sample": "L-001" if what == "join" else run_id})
            for each in self.known[site].values():
                # A retest clears only a piece with the same ID.
                parted = each.part == run.part and bool(each.retest_of)
                each.plain &= what != "join" and not parted
        self.check(site)

    @precondition(has_runs)
    @rule(number=PICKS)
    def invalidate_in_the_lot(self, number):
        site, run_id, run = self.pick(number)
        set_validity(self.root / site, self.lot, run_id, valid=False, **SIGNED)
        run.ruled_out = True
        run.changes.add(next(self.ticks))
        self.check(site)

    @precondition(has_runs)
    @rule(number=PICKS, verdict=st.sampled_from(["pass", "fail", "inconclusive"]))
    def reanalyse(self, number, verdict):
        site, run_id, run = self.pick(number)
        if run.folder == "intact" and latest(run.verdicts):
            folder = RunFolder(self.root / site / run_id)
            folder.add_results(Outcome(verdict=verdict, review=folder.review()))
            run.verdicts[next(self.ticks)] = verdict
            self.check(site)

    @precondition(has_runs)
    @rule(number=PICKS, verdict=st.sampled_from(["pass", "fail", "inconclusive"]))
    def review(self, number, verdict):
        """It sets the earlier verdicts aside. The model knows no review of a run that two stores hold."""
        site, run_id, run = self.pick(number)
        shared = all(run_id in known for known in self.known.values())
        if run.folder == "intact" and latest(run.verdicts) and not shared:
            review(RunFolder(self.root / site / run_id), verdict)
            run.verdicts, run.reviewed = {(tick := next(self.ticks)): verdict}, True
            run.changes.add(tick)
            self.check(site)

    @precondition(has_runs)
    @rule(number=PICKS, name=FILES | st.just("folder"))
    def damage_or_delete(self, number, name):
        site, run_id, run = self.pick(number)
        if run.folder == "intact":
            damage(self.root / site / run_id, name)
            run.folder = name
            run.plain &= name not in ("history.jsonl", "checksums.xxh128") and not run.reviewed
            self.check(site)

    @precondition(has_runs)
    @rule(backwards=st.booleans(), again=st.booleans())
    def merge(self, backwards, again):
        source, site = ("share", "other") if backwards else ("other", "share")
        list(merge([self.root / source], self.root / site))
        for run_id, theirs in self.known[source].items():
            ours = self.known[site].setdefault(run_id, deepcopy(theirs))
            copied = theirs.folder == "intact" and (ours.folder == "folder" or ours == theirs)
            if not (self.root / site / run_id).exists():
                assert not copied, "an intact run was left behind"
                ours.folder = "folder"
            elif copied:
                ours.folder = "intact"
            ours.plain &= theirs.plain and (ours == theirs or ours.folder == theirs.folder == "intact")
            for name in ("verdicts", "lots", "valid", "changes"):
                getattr(ours, name).update(getattr(theirs, name))
            ours.due, ours.ruled_out = ours.due or theirs.due, ours.ruled_out or theirs.ruled_out
        if again:
            actions = {each.action for each in merge([self.root / source], self.root / site)}
            assert actions <= {"present", "refused"}, "merging again changes something"
        self.check(site)

    # Invariants, checked in the store that a rule has touched

    def check(self, site):
        known = self.known[site]
        self.tallies[site] = state = tally(self.root / site, self.lot)
        self.a_failure_stands(known, state)
        self.only_sound_passes_count(known, state)
        self.all_that_is_left_out_is_listed(known, state)
        self.the_store_claims_no_more_than_it_holds(known, site, state)

    def failures(self, known):
        passes = [run for run in known.values() if run.sound_pass and self.lot.retest == "latest"]
        replaced = {run_id for run in passes for run_id in run.retest_of}
        failed = {run_id: run for run_id, run in known.items() if run.failed or run.weak}
        return [run for run_id, run in failed.items() if run.stands and run_id not in replaced]

    def a_failure_stands(self, known, state):
        failures = self.failures(known)
        due = [run for run in failures if run.due]
        if len({run.part for run in due}) > self.allowed:
            assert state.decision != "accept", "accepted in spite of its failures"
        if len({run.part for run in due if run.under_criteria and run.plain}) > self.allowed:
            assert state.decision == "reject", "a rejection was lost"
        if all(run.plain for run in known.values()):
            assert state.failed <= len({run.part for run in failures if run.under_criteria})

    def only_sound_passes_count(self, known, state):
        failed = {run.part for run in self.failures(known) if run.under_criteria and run.plain}
        good = {run.part for run in known.values() if run.sound_pass} - failed
        assert state.passed <= len(good), "a pass is counted that should not be"
        if state.decision == "accept":
            assert state.passed >= self.size - self.allowed
        clean = all(
            run.plain and (not run.stands or (not run.weak and set(run.verdicts.values()) <= {"pass", None}))
            for run in known.values()
        )
        if clean:
            assert (state.passed, state.decision == "accept") == (
                min(len(good), self.size),
                len(good) >= self.size,
            )

    def all_that_is_left_out_is_listed(self, known, state):
        shown = disclosure.to_json(state)
        counted = {
            t.run.run_id for p in state.sample for t in p.trials if t.standing not in (None, "unresolved")
        }
        left_out = {each["run_id"] for each in shown["left_out"] if each["why"]}
        assert (counted | left_out, counted & left_out) == (set(known), set())
        for run_id, run in known.items():
            listed = [each for each in shown["changes"] if each["run_id"] == run_id]
            assert len(listed) >= len(run.changes) + (len(set(run.verdicts.values())) > 1)
            assert all(each["by"] and each["why"] and each["time"] for each in listed)
        for piece in state.pieces:
            assert len({known[t.run.run_id].part for t in piece.trials}) == 1, "two parts are one piece"

    def the_store_claims_no_more_than_it_holds(self, known, site, state):
        listed = {run["run_id"]: run["verdict"] for run in Store(self.root / site).list()}
        for trial in state.trials:
            run, verdict = known[trial.run.run_id], trial.run.summary.get("verdict")
            if run.folder != "intact":
                assert verdict != "pass", "a damaged run passes"
            else:
                assert not trial.run.damage, "the store has damaged a run"
                assert listed[trial.run.run_id] == verdict, "the index is stale"
                assert not run.plain or verdict == (latest(run.verdicts) if latest(run.valid) else None)


def refused(admission):
    try:
        with admission:
            return False
    except InputError:
        return True
