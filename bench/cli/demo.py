"""`rigbench demo`: every protocol on the simulated rig, and a comparison."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from bench.cli.common import Exit, inform, json_option, print_json, say, store_option
from bench.cli.summary import headline
from bench.comparison import compare_runs
from bench.config.recipe import load_recipe
from bench.engine.operator import Unattended
from bench.runner import Job, run_test
from bench.simulator import SIM, open_rig
from bench.store.folder import REPORT
from bench.store.store import Store


@dataclass(frozen=True)
class Act:
    title: str
    recipe: str
    specimen: str | None = None
    count: int = 1
    settings: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)


def _inserts(specimen: str, material: str, geometry: str, **dimensions: str) -> Act:
    """The dimensions are made up to suit the simulator, so the model's agreement validates nothing."""
    shared = {"teeth": 3, "load_radius": "36 ± 0.3 mm", "arm": "9 ± 0.3 mm", "width": "24 ± 0.2 mm"}
    settings = {"speed": "2 rpm", "model": {"name": "insert", **shared, **dimensions}}
    labels = {"material": material, "geometry": geometry}
    return Act(f"Coupling inserts: {specimen}", "insert-torsion", specimen, 2, settings, labels)


ACTS = (
    _inserts(
        "production",
        "polyurethane",
        "standard",
        thickness="14 ± 0.2 mm",
        fillet_radius="1.5 ± 0.2 mm",
        strength="48 MPa ± 10 %",
    ),
    _inserts(
        "prototype",
        "ABS",
        "large fillets",
        thickness="18 ± 0.2 mm",
        fillet_radius="5 ± 0.2 mm",
        strength="50 MPa ± 10 %",
    ),
    Act("A bearing with a damaged outer race", "bearing-6205", "outer-race", settings={"positions": 1}),
    Act(
        "A gear pair with a pit on pinion tooth 12",
        "gear-pair",
        "pit-pinion-12",
        settings={"steps": [{"speed": "1800 rpm", "load": "20 N*m"}]},
    ),
    Act(
        "A worm reducer's efficiency",
        "drive-efficiency",
        settings={"speeds": ["750 rpm", "1500 rpm"], "brake_steps": ["30 N*m", "80 N*m", "150 N*m"]},
    ),
)


@click.command("demo")
@click.option("--seed", type=click.IntRange(min=0), default=1, help="Gives other specimens of each kind.")
@store_option
@json_option
def command(seed: int, store: Path, as_json: bool) -> int:
    """Run every protocol through the real drivers, against emulators. It takes about a minute.

    Parts that fail are part of the show, so the exit status is 0 unless a run is cut short.
    """
    show, runs = inform if as_json else say, []
    stamp = datetime.now().strftime("%Y%m%d-%H%M%S")
    for act in ACTS:
        show(f"\n{act.title}")
        for run in _perform(act, store, seed):
            runs.append(run)
            show(f"  {headline(run)}\n    {Path(run['path'], REPORT)}")
            if run["status"] != "completed":
                if as_json:
                    print_json({"runs": runs, "comparison": None})
                return Exit.FAULT
    report = (store / f"prototype-against-production-{stamp}.html").absolute()
    outcome = compare_runs(
        Store(store), ["production", "prototype"], report=report, among={run["run_id"] for run in runs}
    )
    show(f"\nPrototype against production (SIMULATED)\n  {outcome.reason}\n    {report}")
    if as_json:
        print_json({"runs": runs, "comparison": {**outcome.results, "report": report}})
    return Exit.DONE


def _perform(act: Act, store: Path, seed: int) -> Iterator[dict[str, Any]]:
    recipe = load_recipe(act.recipe, act.settings)
    with open_rig(SIM, [recipe.procedure.stand], act.specimen, seed) as rig:
        for number in range(1, act.count + 1):
            sample = f"{act.specimen or 'gearbox'}-{number}"
            labels = {"sample": sample, "group": act.specimen, **act.labels}
            yield run_test(Job(recipe, rig, store, labels), Unattended())
