"""The lot report: the decision, what it rests on, distributions, the OC curve and the supplier's history."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from analysis.bearing.levels import BANDS
from analysis.sampling import defective_interval
from bench.lots import disclosure
from bench.lots.pieces import Piece, Trial
from bench.lots.scheme import Scheme
from bench.lots.tally import Tally
from bench.reports import lot_values, plots
from bench.reports.document import Block, Facts, Page, Plot, Section, Table, Text
from bench.reports.results import UNKNOWN, number

_VERDICTS = {"accept": "accepted", "reject": "rejected", "open": "open"}
_RETESTS = {"worst": "a failure stands", "latest": "the latest pass or fail counts"}
_MINUTE = "%Y-%m-%d %H:%M"


def lot_page(tally: Tally, history: Sequence[Tally]) -> Page:
    lot = tally.lot
    sections = [
        Section("Delivery", [Facts(_facts(tally))]),
        Section("Acceptance criteria", _criteria(tally)),
        Section("Runs that are not counted", _left_out(tally)),
        Section("Reviewed results", _reviews(tally)),
        Section("Changes to the record", _changes(tally)),
        Section("Distributions", _band_distributions(tally) or lot_values.distributions(tally)),
        Section("Measured values", lot_values.measured(tally)),
        Section("Sampling plan", _plan(lot.scheme)),
        Section(f"History of {lot.supplier}", _history(history)),
        Section("Pieces", _pieces(tally)),
    ]
    return Page(
        f"Lot {lot.name}",
        ", ".join(filter(None, (lot.supplier, lot.delivery))),
        _VERDICTS[tally.decision],
        tally.reason,
        tally.simulated,
        tally.warnings,
        [section for section in sections if section.blocks],
    )


def _local(moment: str, form: str = "%Y-%m-%d") -> str:
    return datetime.fromisoformat(moment).astimezone().strftime(form) if moment else UNKNOWN


def _share(failed: int, decided: int) -> str:
    if not decided:
        return UNKNOWN
    low, high = defective_interval(failed, decided)
    return f"{100 * failed / decided:.1f} % ({low:.1f} to {high:.1f})"


def _facts(tally: Tally) -> list[tuple[str, str]]:
    lot = tally.lot
    return [
        ("Supplier", lot.supplier),
        ("Delivery", lot.delivery or UNKNOWN),
        ("Pieces in the lot", number(lot.scheme.lot_size)),
        ("Opened", _local(lot.created)),
        ("Recipe", lot.recipe or "any"),
        ("Passed, failed, inconclusive", f"{tally.passed}, {tally.failed}, {len(tally.to_retest)}"),
        ("Defective (95 % interval)", _share(tally.failed, tally.passed + tally.failed)),
        ("After a retest", _RETESTS[lot.retest]),
    ]


def _criteria(tally: Tally) -> list[Block]:
    source = Text(f"Only runs under these values count. Source: {tally.basis.source}.")
    return [source, Facts(tally.requirements)] if tally.requirements else [source]


def _left_out(tally: Tally) -> list[Block]:
    rows = [(run.sample, run.run_id, number(run.verdict), why) for run, why in disclosure.left_out(tally)]
    return [Table(("Piece", "Run", "Verdict", "Why"), rows)] if rows else []


def _reviews(tally: Tally) -> list[Block]:
    rows = []
    for run in disclosure.reviewed(tally):
        review = run.summary["review"]
        verdicts = map(number, (review["automatic"]["verdict"], run.summary["verdict"]))
        rows.append((run.sample, *verdicts, review["text"], review["by"], review["why"]))
    return [Table(("Piece", "Automatic", "Reviewed", "Choice", "By", "Why"), rows)] if rows else []


def _changes(tally: Tally) -> list[Block]:
    rows = [
        [_local(each["time"], _MINUTE), *(each[key] or UNKNOWN for key in ("run_id", "change", "by", "why"))]
        for each in disclosure.changes(tally)
    ]
    return [Table(("When", "Run", "Change", "By", "Why"), rows)] if rows else []


def _band_distributions(tally: Tally) -> list[Block]:
    results = [piece.deciding.run.summary.get("results", {}) for piece in tally.sample if piece.deciding]
    measured = [each for each in results if all((each.get("band_velocity_um_s") or {0: None}).values())]
    if not measured:
        return []
    drawing, axes = plots.panels(1, len(BANDS), height_in=2.4, sharey=True)
    rows = []
    for panel, band in zip(axes, BANDS, strict=True):
        values = np.array([each["band_velocity_um_s"][band] for each in measured])
        limits = {each["band_limit_um_s"][band] for each in measured if "band_limit_um_s" in each}
        panel.hist(values, 24, range=(0, 1.1 * max([values.max(), *limits])))
        for limit in limits:
            panel.axvline(limit, color=plots.RED)
        panel.set_xlabel(f"{band.capitalize()} band, µm/s")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
        figures = [
            *np.quantile(values, [0, 0.5, 1]),
            values.mean(),
            values.std(ddof=1) if len(values) > 1 else None,
        ]
        rows.append(
            [band.capitalize(), *(number(each, 3) for each in figures), number(sorted(limits) or None)]
        )
    axes[0].set_ylabel("Bearings")
    return [
        Plot(drawing, "Each bearing's worst position. Red is the limit."),
        Table(("Band, µm/s", "Min", "Median", "Max", "Mean", "SD", "Limit"), rows),
        Facts([("Classes", _counts(measured, "vibration_class")), ("Defects", _counts(measured, "defect"))]),
    ]


def _counts(results: Sequence[dict[str, Any]], key: str) -> str:
    counted = Counter(number(each.get(key)) for each in results)
    return ", ".join(f"{name}: {times}" for name, times in counted.most_common())


def _plan(scheme: Scheme) -> list[Block]:
    plan, figures = scheme.plan, scheme.to_json()
    top = min(max(100 * (4 + 2 * plan.accept) / plan.sample_size, 1.3 * (scheme.lq_percent or 0)), 100)
    percent = np.linspace(0, top, 200)
    if plan.lot_size:
        percent = np.unique(np.ceil(percent * plan.lot_size / 100)) * 100 / plan.lot_size
    drawing, axes = plots.figure("Defective in the lot, %", "Chance of acceptance, %", 2.6)
    few = len(percent) < 60
    axes.plot(percent, 100 * plan.acceptance(percent), "o" if few else "-", markersize=4, clip_on=False)
    axes.set(xlim=(0, percent[-1]), ylim=(0, 104))
    facts = []
    for name, quality, who, colour in (
        ("AQL", scheme.aql_percent, "producer", plots.GREEN),
        ("LQ", scheme.lq_percent, "consumer", plots.RED),
    ):
        if quality is not None:
            axes.axvline(quality, color=colour, linestyle="--", linewidth=1, label=f"{name} {quality:g} %")
            axes.legend(frameon=False)
            risk = figures[f"{who}_risk_percent"]
            facts.append((f"{who.capitalize()}'s risk at the {name}", f"{risk:.2f} %"))
    whole = " The lot holds whole pieces: the risks are at the point below the AQL and above the LQ." * few
    curve = Plot(drawing, f"The plan's operating curve (OC curve, {figures['distribution']}).{whole}")
    return [Text(scheme.describe()), curve, *([Facts(facts)] if facts else [])]


def _history(history: Sequence[Tally]) -> list[Block]:
    rows = [
        (
            each.lot.name,
            _local(each.lot.created),
            each.lot.delivery or UNKNOWN,
            str(each.inspected),
            str(each.failed),
            _share(each.failed, each.passed + each.failed),
            _VERDICTS[each.decision],
        )
        for each in history
    ]
    failed, passed = sum(each.failed for each in history), sum(each.passed for each in history)
    rejected = sum(each.decision == "reject" for each in history)
    caption = (
        f"{rejected} of {len(history)} lots rejected; {_share(failed, passed + failed)} of their pieces "
        "failed. A lot that was rejected early overstates its share."
    )
    header = ("Lot", "Opened", "Delivery", "Inspected", "Failed", "Defective (95 %)", "Decision")
    return [Table(header, rows, caption)]


def _pieces(tally: Tally) -> list[Block]:
    rows = [_run_row(piece, trial, piece in tally.sample) for piece in tally.pieces for trial in piece.trials]
    if not rows:
        return [Text("None has been inspected yet.")]
    header = ("Piece", "Tested", "Verdict", "Counts", "Class", "Defect", "Low / medium / high, µm/s")
    runs = [trial.run for trial in tally.trials]
    if not any(run.summary.get("protocol") == "bearing" for run in runs):
        rows = [row[:4] for row in rows]
    blocks: list[Block] = [Table(header[: len(rows[0])], rows, "Every run, retests included.")]
    reasons = [(run.sample, run.run_id, run.reason) for run in runs if run.verdict != "pass"]
    return blocks + (
        [Table(("Piece", "Run", "Reason"), reasons, "Runs that did not pass.")] if reasons else []
    )


def _run_row(piece: Piece, trial: Trial, counted: bool) -> list[str]:
    run = trial.run
    results = run.summary.get("results", {})
    bands = results.get("band_velocity_um_s") or {}
    verdict = run.verdict or run.summary.get("status", "missing")
    verdict += " (in doubt)" if run.in_doubt else " (reviewed)" * bool(run.summary.get("review"))
    return [
        piece.sample + " (retest)" * bool(trial.repeats),
        _local(run.origin.started, _MINUTE),
        "marked invalid" if run.invalidated else verdict,
        "unresolved" if trial.standing == "unresolved" else number(counted and trial is piece.deciding),
        number(results.get("vibration_class")),
        number(results.get("defect")),
        " / ".join(number(bands.get(band), 3) for band in BANDS),
    ]
