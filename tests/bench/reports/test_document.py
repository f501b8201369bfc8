import re
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader

from analysis.errors import InputError
from analysis.outcome import Outcome
from analysis.signals import Signal
from analysis.torsion import Setup, analyze
from analysis.uncertainty import Budget, Component
from bench.reports.document import Page, write
from bench.reports.outcome import outcome_page
from bench.reports.stored import stored_page
from bench.reports.thinning import thin
from protocols.formatting import budget_sections, plus_minus, records_table, result_rows
from protocols.views import Axis, Chart, Facts, Labels, Plot, Section, Series, Table, Text

AWKWARD = "<b>Вставка</b> & $x^$"


def awkward_page():
    series = Series([0, 1], [1, 1000], label=AWKWARD)
    chart = Chart(
        Axis(AWKWARD, ticks={0: AWKWARD}), Axis("y", log=True), [series, Labels([(0, 1, AWKWARD)])], AWKWARD
    )
    long = Table((AWKWARD, "n"), [("word " * 2000, "0"), *((AWKWARD, str(n)) for n in range(80))], AWKWARD)
    blocks = [Text(AWKWARD), Facts([(AWKWARD, AWKWARD)]), Plot([chart], AWKWARD), long]
    return Page(AWKWARD, AWKWARD, "fail", "Too weak.", True, [AWKWARD], [Section(AWKWARD, blocks)])


def test_html_keeps_text_as_text_and_fetches_nothing(tmp_path):
    write(awkward_page(), tmp_path / "new" / "report.html")
    (path,) = (tmp_path / "new").iterdir()
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(path.read_text(encoding="utf-8"))
    assert not {tag for tag, _ in tags} & {"b", "script", "link", "img"}
    assert all(value.startswith("#") for _, known in tags for key, value in known.items() if "href" in key)
    assert texts.count(AWKWARD) == 15 + 80
    assert texts.index("SIMULATED: no real part was tested") < texts.index("FAIL") < texts.index("1000")


def test_pdf_is_a4_with_cyrillic_and_marks_every_simulated_page(tmp_path):
    write(awkward_page(), tmp_path / "report.PDF")
    pages = PdfReader(tmp_path / "report.PDF").pages
    texts = [page.extract_text() for page in pages]
    assert [round(float(side) / 72 * 25.4) for side in pages[0].mediabox[2:]] == [210, 297]
    assert AWKWARD in texts[0] and "FAIL" in texts[0] and "79" in texts[-1]
    assert len(texts) > 1 and all("SIMULATED" in text for text in texts)
    assert sum(len(page.images) for page in pages) == 1


def test_a_place_that_cannot_be_written(tmp_path):
    (tmp_path / "taken").write_text("", encoding="utf-8")
    with pytest.raises(InputError, match="Cannot write"):
        write(Page("x"), tmp_path / "taken" / "report.html")


@pytest.mark.parametrize(
    ("value", "expanded", "text"),
    [
        (240.3456, 2.718, "240.3 ± 2.7"),
        (240.3456, 9.96, "240 ± 10"),
        (12345.6, 234, "12350 ± 230"),
        (-0.00001, 0.05, "0.000 ± 0.050"),
        (9e-16, 6e-15, "0"),
        (2.34137, None, "2.341"),
    ],
)
def test_the_uncertainty_sets_the_digits(value, expanded, text):
    assert plus_minus(value, expanded) == text


def test_a_protocol_with_no_view_gets_its_results_and_budgets():
    budget = Budget(51.234, [Component("pickup", 1.0)]).to_json()
    results = {
        "velocity_um_s": {"low": 51.234, "high": None},
        "uncertainty": {"velocity_um_s": {"low": budget}},
    }
    assert result_rows(results) == [("Velocity, low", "51.2 ± 2.0 µm/s"), ("Velocity, high", "–")]
    page = outcome_page(Outcome(results, verdict="pass", invalid="No pickup."), "lab.own", "Title")
    assert [section.title for section in page.sections] == ["Results", "Uncertainty budgets"]
    assert (page.verdict, page.reason) == ("not valid", "No pickup.")
    assert re.search(r"51.2 ± 2.0 µm/s \(k = 1.96\)", page.sections[1].blocks[1].caption)


@given(st.integers(1, 20_000), st.integers(0, 99))
def test_thinning_keeps_extremes_ends_and_gaps(count, seed):
    y = np.random.default_rng(seed).normal(size=count + 2)
    y[1 + seed % count] = np.nan
    x, thinned = thin(np.arange(len(y)), y, 200)
    assert len(x) <= 203 and np.all(np.diff(x) > 0) and (x[0], x[-1]) == (0, len(y) - 1)
    assert (np.nanmin(thinned), np.nanmax(thinned)) == (np.nanmin(y), np.nanmax(y))
    assert np.isnan(thinned).sum() == 1


def test_a_report_replaces_a_report_but_no_data(tmp_path):
    (tmp_path / "results.csv").write_text("240\n430\n", encoding="utf-8")
    with pytest.raises(InputError, match="would overwrite"):
        write(Page("x"), tmp_path / "results.csv")
    for title in ("first", "second"):
        write(Page(title), tmp_path / "report")
    texts = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}
    assert len(texts) == 2 and texts["results.csv"] == "240\n430\n" and "second" in texts["report"]


@pytest.mark.parametrize(
    ("key", "value", "row"),
    [
        ("work_done_j", -0.0003125, ("Loop energy", "0 J")),
        ("energy_to_failure_j", 0.00033512, ("Energy to failure", "0.000335 J")),
        ("max_slack_deg", 0.0125, ("Max backlash", "0.0125°")),
        ("leakage_a", 2e-5, ("Leakage", "2e-05 A")),
        ("residual_deg", 1e-17, ("Residual", "0°")),
        ("endurance_hours", 0.008649, ("Endurance", "31.1 s")),
        ("endurance_hours", 0.5, ("Endurance", "30 min")),
        ("endurance_hours", 12.3456, ("Endurance", "12.35 h")),
        ("slack_deg", 1.5, ("Backlash", "1.5°")),
        ("wind_up_deg_per_nm", 0.00025, ("Machine compliance", "0.00025 °/(N·m)")),
        ("proof_least_torque_nm", 198.0, ("Proof min torque", "198 N·m")),
        ("strength_at_least_nm", 198.0, ("Strength at least", "198 N·m")),
        ("clock_alignment_ms", 3.6, None),
    ],
)
def test_results_are_rounded_and_labelled_for_people(key, value, row):
    assert result_rows({key: value}) == ([row] if row else [])


def test_a_column_is_rounded_to_the_place_of_its_largest_value():
    table = records_table([{"torque_nm": value} for value in (240.04, 0.0123456, -0.0001, None)])
    assert table.rows == [["240"], ["0.01"], ["0"], ["–"]]


def test_a_budget_stores_the_released_sources_and_shows_them_in_the_fields_terms():
    """Under other names, every stored run would disagree with a fresh analysis of it."""
    angle = np.linspace(0, 6, 600)
    torque = Signal("torque", np.where(angle < 5, 40 * angle, 0), "N*m", 100.0)
    results = analyze(torque, Signal("angle", angle, "deg", 100.0), Setup(wind_up_deg_per_nm=1e-3)).results
    stored = {line["source"] for each in results["uncertainty"].values() for line in each["budget"]}
    assert {"rise between samples", "turn between samples", "machine wind-up (assumed)"} <= stored
    shown = str(budget_sections(results))
    assert "machine compliance (assumed)" in shown and "turn between data points" in shown


@pytest.mark.parametrize(("decibels", "disagrees"), [(6.1, False), (7.1, True)])
def test_a_stored_sentence_that_is_only_worded_otherwise_is_no_disagreement(decibels, disagrees):
    was = {"changes": ["What repeats with each turn of shaft 2 rose by 6.1 dB on 'x'."]}
    now = {"changes": [f"The shaft-synchronous level of shaft 2 rose by {decibels} dB on 'x'."]}
    summary = dict.fromkeys(("review", "verdict", "damage", "simulated")) | {"valid": True, "warnings": []}
    summary |= {"results": was, "protocol": "gear", "reason": "", "run_id": "r", "status": "completed"}
    page = stored_page(summary, {"results": was}, Outcome(now), "", "")
    assert any("disagrees" in text for text in page.warnings) == disagrees
