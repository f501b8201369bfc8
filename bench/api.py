"""The public Python API, which `bench` exports."""

import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

from bench.config.recipe import load_recipe, namesakes
from bench.engine.interrupts import COMMAND
from bench.engine.latch import Latch
from bench.engine.operator import Observer, Operator, Unattended
from bench.evaluation.run import EvaluatedRun
from bench.lots.admission import enrol
from bench.notebook import Notebook
from bench.runner import Job, run_test
from bench.simulator import SIM, open_rig, specimen_for
from bench.store.store import Store
from drivers import traffic as traffic_log

_CANCELLED: set[frozenset[str]] = set()
"""The rigs, by their addresses, on which a switch has cancelled this program's `yes`. Else a loop would start
the next test the moment that the emergency stop is released."""
_LAPSED = (
    "yes=True no longer counts: the emergency stop or a guard was opened. Confirm, or restart the program."
)


def open_run(run: str | Path, store: str | Path | None = None) -> EvaluatedRun:
    """A stored run by its folder or its ID: `.signal("torque").values`, `.recordings`, `.summary`."""
    return EvaluatedRun(Store(_store(store)).find(run))


def review(
    run: str | Path,
    *,
    by: str,
    note: str,
    failure: int | Literal["none", "auto"] | None = None,
    stiffness_range: tuple[float, float] | Literal["auto"] | None = None,
    withdraw: bool = False,
    store: str | Path | None = None,
) -> dict[str, Any]:
    """Review a stored run, like `rigbench runs review`, and return the same object as its `--json`.

    `failure` is the number of one of `open_run(run).evaluate().results["events"]`. The range is in N·m.
    What is left out stays as the present review has it.
    """
    from bench.archive import review as service

    asked = {"failure": failure, "stiffness_range": stiffness_range}
    return service.review(Store(_store(store)).find(run), asked, by=by, note=note, withdraw=withdraw)


def run(
    recipe: str | Path,
    *,
    rig: str | Path,
    sample: str,
    store: str | Path | None = None,
    yes: bool = False,
    labels: Mapping[str, object] | None = None,
    settings: Mapping[str, Any] | None = None,
    answers: Mapping[str, str | bool | float] | None = None,
    specimen: str | None = None,
    seed: int | None = None,
    override_calibration: str | None = None,
    traffic: str | Path | None = None,
    person: Operator | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """Run one test, like `rigbench run`, and return the same object as its `--json`.

    Without `yes`, `person` is asked before anything moves; by default that is the terminal or notebook.
    They are also asked in the run after one in which the emergency stop or a guard was opened.
    `labels` holds `group`, `lot`, `operator` and any others; `settings` changes the recipe's values.
    Raises `InputError` or `DeviceError` if the run cannot begin. A later fault is in the result's `status`.
    Ctrl+C stops the machine, saves the run and then raises `KeyboardInterrupt`, so that no loop goes on to
    the next test.
    """
    from bench.cli.terminal import Terminal

    named = {
        key: None if value is None else str(value)
        for key, value in {**(labels or {}), "sample": sample}.items()
    }
    typed = {key: str(value) for key, value in (answers or {}).items()}
    loaded = load_recipe(recipe, settings)
    stand = loaded.procedure.stand
    if str(rig) == SIM:
        specimen = specimen or specimen_for(stand, (named["sample"], named.get("group")))
    latch, log, notebook = Latch(), Path(traffic) if traffic else None, Notebook()
    from_script = not isinstance(person, Terminal) and str(rig) != SIM
    at_hand = person is not None or notebook.present() or Terminal.present()
    person = person or (notebook if notebook.present() else Terminal())
    with closing(notebook), open_rig(rig, [stand], specimen, seed) as opened, traffic_log.recording(log):
        machine, warnings = frozenset(opened.addresses), list(namesakes(recipe))
        if lapsed := yes and from_script and machine in _CANCELLED:
            warnings.append(_LAPSED)
        attended = not yes or opened.stand(stand).by_hand or (lapsed and at_hand)
        operator = Unattended(typed, yes and not lapsed, person if attended else None)
        with enrol(_store(store), loaded, opened, named) as entry:
            job = Job(
                loaded, opened, _store(store), entry.labels, override_calibration, warnings + entry.warnings
            )
            summary = run_test(job, operator, observer, latch)
        completed = summary["status"] == "completed"
        if operator.cancelled and (operator.yes or not completed):
            _CANCELLED.add(machine)
        elif completed:
            _CANCELLED.discard(machine)
    if latch.signal and not COMMAND.active:
        raise KeyboardInterrupt(f"The run is saved in {summary['path']}")
    if completed:
        summary["warnings"] += operator.unused()
    return summary


def _store(given: str | Path | None) -> Path:
    """As the command finds it."""
    return Path(given or os.environ.get("RIGBENCH_STORE") or "runs")
