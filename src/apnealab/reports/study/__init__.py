"""``reports/<study>/index.html``, and the page that links the studies."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.core.storage import atomic, read_json, write_text
from apnealab.detectors import described
from apnealab.reports.held_out import write_nights
from apnealab.reports.marks import marks_of
from apnealab.reports.page import render
from apnealab.reports.study import (
    ahi_figures,
    by_patient,
    citations,
    methods,
    overview_figures,
    participants,
    statistics_text,
    wording,
)
from apnealab.reports.study.canvas import Canvas
from apnealab.reports.study.experiment import Section
from apnealab.reports.study.published import published_methods
from apnealab.settings.report import ReportSettings
from apnealab.store.results import StudyResults

_COPIED = (
    "leaderboard",
    "comparisons",
    "comparators",
    "checks",
    "confounders",
    "detectors",
    "detector_nights",
)
_OF_A_RUN = ("confusion", "subjects", "importance", "feature_importance")


def write_report(results: StudyResults, folder: Path, settings: ReportSettings | None = None) -> None:
    # The paper is made of this package's parts.
    from apnealab.reports.paper import write_paper
    from apnealab.reports.paper.answer import Answer

    settings = settings or ReportSettings()
    about, nights, sections = results.about, results.table("nights.parquet"), Section.all_of(results)
    boundary = sections[0].best_run.about["settings"]["ahi_boundary"] if sections else "at_or_above"
    tables = _tables(results, nights, sections, boundary, settings)
    of_windows = any(section.name == "apnea" for section in sections)
    rule = settings.hypopnea_rule_of(results.name)
    automatic = list(wording.automatic_reference(about, (run.about for run in results.runs())))
    reference = [*automatic, *participants.reference_standard(about, boundary, rule, of_windows)]
    cut_offs, confounders = (len(tables[name]) > 0 for name in ("screening", "confounders"))
    declared = sections[0].declared if sections else []
    question = statistics_text.question(declared, tables["comparators"].to_dict("records"))
    paragraphs = methods.paragraphs(about, results.runs(), reference, cut_offs, confounders, question)
    works = methods.cited(" ".join(paragraphs))
    with atomic(folder) as scratch:
        kinds = ("png", "svg", "pdf") if settings.all_formats else ("png",)
        canvas = Canvas(scratch, marks_of(about), folder, kinds)
        for section in sections:
            section.draw(canvas, nights)
        _draw_overviews(canvas, results, nights, tables)
        for name, table in tables.items():
            canvas.table(name, table)
        page = render(
            "study/study.html",
            title=results.name,
            simulated=about["simulated"],
            about=about,
            say=wording,
            sections=sections,
            tables={
                name: table.to_dict("records") for name, table in tables.items() if name != "comparisons"
            },
            cut_offs=by_patient.one_for_each_cut_off(tables["screening"]).to_dict("records"),
            confounders=list(wording.confounder_warnings(tables["confounders"])),
            caveats=[citations.CAVEATS[name] for name in methods.cohorts_of(about)],
            measures=participants.MEASURES,
            reference=reference,
            automatic=automatic,
            notes=list(participants.notes(about)),
            skipped=read_json(results.work / "skipped.json"),
            check_warnings=list(dict.fromkeys(w for run in results.checks() for w in run.about["warnings"])),
            described=described,
            methods=paragraphs,
            works=works,
            pictures=canvas.pictures,
            published=published_methods(results, nights, boundary, canvas),
            held_out_nights=write_nights(results, scratch, settings.worst_nights, earlier=folder),
        )
        write_text(scratch / "index.html", page)
        write_text(scratch / "methods.txt", "\n\n".join([*paragraphs, *works]) + "\n")
        canvas.finish()
        if settings.all_formats:
            _write_all_tables(canvas, sections, page)
        if sections:
            write_paper(
                Answer(sections, nights, settings), paragraphs, works, scratch / "paper", folder / "paper"
            )


def _write_all_tables(canvas: Canvas, sections: Sequence[Section], page: str) -> None:
    from apnealab.reports.study.latex import tables_of

    for section in sections:
        for name in _OF_A_RUN:
            canvas.table(f"{section.name}-{name}", section.best_run.table(f"{name}.csv"))
    for name, text in tables_of(page, list(canvas.marks.values())).items():
        write_text(canvas.folder / "tables" / f"{name}.tex", text)


def write_index(studies: Sequence[StudyResults], folder: Path) -> None:
    listed = [(study, Section.all_of(study)) for study in studies]
    page = render("study/index.html", title="Studies", simulated=False, say=wording, studies=listed)
    write_text(folder / "index.html", page)


def _tables(
    results: StudyResults,
    nights: pd.DataFrame,
    sections: Sequence[Section],
    boundary: str,
    settings: ReportSettings,
) -> dict[str, pd.DataFrame]:
    best = [section.best_run for section in sections]
    flows: Any = [participants.flow(results, nights, run) for run in best]
    curves = results.table("learning_curves.csv") if settings.learning_curve else pd.DataFrame()
    return {name: results.table(f"{name}.csv") for name in _COPIED} | {
        "recordings": participants.people(results.about, nights),
        "flow": pd.DataFrame(flows, columns=list(participants.FLOW_COLUMNS)),
        "participants": participants.by_severity(nights, boundary),
        "screening": by_patient.screening(best, settings),
        "night_to_night": by_patient.between_nights(nights, best, boundary),
        "features-against-ahi": ahi_figures.correlations(nights),
        "learning_curves": curves,
    }


def _draw_overviews(
    canvas: Canvas, results: StudyResults, nights: pd.DataFrame, tables: dict[str, pd.DataFrame]
) -> None:
    shares = {item["recording"]: item["quality"] for item in results.about["recordings"] if item["quality"]}
    if shares:
        table = pd.DataFrame(list(shares.values()), index=list(shares))
        canvas.draw("signal-quality", overview_figures.quality, table)
    if len(ranked := tables["features-against-ahi"]):
        chosen = ahi_figures.closest(ranked)
        canvas.draw("features-against-ahi", ahi_figures.features, nights[["ahi", *chosen["feature"]]], chosen)
    if len(detected := tables["detector_nights"]):
        canvas.draw("detector-rates", ahi_figures.detector_rates, detected)
    checks = tables["checks"]
    if len(checks) and len(audited := checks[checks["check"].str.startswith("audit")]):
        canvas.draw("leakage-audit", overview_figures.audit, audited)
    if len(curves := tables["learning_curves"]):
        canvas.draw("learning-curves", overview_figures.learning_curves, curves)
