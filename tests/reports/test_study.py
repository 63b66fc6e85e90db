"""The study report of a three-site table of features, made by the workflow and read as a reviewer would."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from browser import browser, visit  # noqa: F401
from project import Project
from sklearn.metrics import roc_auc_score
from tex import compiled, compiled_tables, width_mm

from apnealab.core.recording import Events
from apnealab.metrics.detection import pool, score_night
from apnealab.reports.paper import write_paper
from apnealab.reports.paper.answer import Answer
from apnealab.reports.study import participants, terminal, write_report
from apnealab.reports.study.canvas import Canvas
from apnealab.reports.study.experiment import Section
from apnealab.settings import load_settings
from apnealab.settings.report import ReportSettings
from apnealab.store.results import Run, StudyResults
from apnealab.store.run_metrics import approximation_of

pytestmark = pytest.mark.xdist_group("study report")

SUBJECTS = 36


def sheet():
    """Only patients wore the belt. The first six people came twice, and one night has no AHI."""
    random, who = np.random.default_rng(0), np.r_[np.arange(SUBJECTS), np.arange(6)]
    ahi = np.r_[np.tile([2.0, 8, 12, 20, 35, 50], 6), 3, 16, 13, 21, 36, np.nan]
    return pd.DataFrame(
        {
            "recording": [f"n{number:02d}" for number in range(len(who))],
            "subject": [f"s{number:02d}" for number in who],
            "ahi": ahi,
            "age": 30 + who,
            "site": np.array(["01", "north", "south"])[who // 12],
            "mood": -0.01 * np.nan_to_num(ahi) + random.normal(0, 0.05, len(who)).round(3),
            "oxygen.dips": np.nan_to_num(ahi) + random.normal(0, 5, len(who)),
            "belt.noise": np.where(ahi >= 15, random.normal(size=len(who)), np.nan),
        }
    )


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    made = Project.init(
        tmp_path_factory.mktemp("study") / "project",
        sheet="clinic/recordings.csv",
        experiments=["ahi15", "ahi", "mood"],
        targets={"mood": {"column": "mood"}},
        feature_sets={"everything": ["oxygen", "belt"]},
        models=["near", "baseline"],
        tuning={"near": {"estimator": "knn", "grid": {"n_neighbors": [3]}, "max_rows": 20}},
        validation={"outer": "leave_one_site_out", "site": "site"},
        report={
            "prevalence": {15: 0.1},
            "hypopnea_rule": "a 4% desaturation",
            "learning_curve": True,
            "all_formats": True,
        },
    )
    (made.folder / "clinic").mkdir()
    sheet().to_csv(made.folder / "clinic/recordings.csv", index=False)
    made.call("snakemake", "--cores=1", "reports/clinic/index.html")
    return made


def table(project, name):
    return pd.read_csv(project.folder / f"reports/clinic/tables/{name}.csv", dtype={"subgroup": str})


def predictions(project, experiment):
    return pd.read_parquet(
        project.folder / f"results/clinic/{experiment}/everything/near/predictions.parquet"
    )


@pytest.fixture(scope="module")
def text(project, browser):  # noqa: F811
    """Of each part of the page, by its id."""
    with visit(browser, project.folder / "reports/clinic/index.html") as page:
        parts = page.locator("section, #warnings").evaluate_all("all => all.map(p => [p.id, p.textContent])")
    return {name: " ".join(words.split()) for name, words in parts}


def test_the_page_is_short_and_a_link_unfolds_its_part(project, browser):  # noqa: F811
    with visit(browser, project.folder / "reports/clinic/index.html") as page:
        assert page.evaluate("document.body.scrollHeight") < 4000
        assert page.locator("section").first.get_attribute("id") == "answer"
        assert not page.locator("#ahi15 table").first.is_visible()
        page.locator("#answer a[href='#ahi15']").click()
        assert page.locator("#ahi15 table").first.is_visible()
        links = page.locator("a:not([href^='#'])").evaluate_all("all => all.map(a => a.getAttribute('href'))")
    # The index of all studies is another step's.
    assert [link for link in links if not (project.folder / "reports/clinic" / link).is_file()] == [
        "../index.html"
    ]


def test_a_sensor_that_only_patients_wore_is_warned_of_at_the_top(text):
    assert "Whether the belt features are missing predicts the label of ahi15" in text["warnings"]
    assert "site" not in text["warnings"]
    assert 'the column "site"' in text["reference"]
    assert "May be confounded" in text["answer"]


def test_each_patient_counts_once_and_predictive_values_take_the_prevalence(project):
    row = table(project, "screening").set_index(["experiment", "cut_off"]).loc["ahi15", 15]
    first = predictions(project, "ahi15").query("recording < 'n36'")
    counts = pd.crosstab(first["truth"], first["prediction"]).to_numpy()
    assert row[["true_negatives", "false_positives", "false_negatives", "true_positives"]].tolist() == [
        *counts.flat
    ]
    found, alarms = 0.1 * counts[1, 1] / 18, 0.9 * counts[0, 1] / 18
    assert row["ppv"] == pytest.approx(found / (found + alarms))


def test_the_flow_and_the_participants_add_up(project):
    flow = table(project, "flow").set_index("experiment").loc["ahi15"]
    assert flow[["in_sheet", "without_label", "recordings", "left_out_recordings"]].tolist() == [
        42,
        1,
        41,
        "n41",
    ]
    groups = table(project, "participants").set_index("severity")
    assert groups["subjects"].to_dict() == {"none": 6, "mild": 12, "moderate": 6, "severe": 12, "all": 36}
    assert groups.loc["none", ["ahi_median", "age_median"]].tolist() == [2, 45]


def test_each_site_has_its_scores_and_calibration(project, text):
    sites = table(project, "ahi15-subgroups").set_index("subgroup")
    own = predictions(project, "ahi15").query("subject < 's12'")
    assert sites.index.tolist() == ["01", "north", "south"]
    expected = [roc_auc_score(own["truth"], own["probability"]), 9 / 17, own["probability"].mean()]
    assert sites.loc["01", ["auc", "observed_share", "mean_score"]].tolist() == pytest.approx(expected)
    assert "Calibration slope" in text["sites"]


def test_scores_that_are_not_calibrated_are_not_called_probabilities(project, text):
    assert not table(project, "leaderboard")["calibrated"].any()
    assert "probabilit" not in text["ahi15"] + text["sites"]
    assert "probabilit" not in (project.folder / "reports/clinic/figures/ahi15-curves.svg").read_text()


def test_a_capped_run_says_so(project, text):
    assert table(project, "leaderboard")["approximation"][0] == "at most 20 of 41 rows"
    assert "capped: at most 20 of 41 rows" in text["ahi15"]


def test_night_to_night_variation_is_given_for_the_reference_and_the_estimate(project):
    rows = table(project, "night_to_night").set_index("experiment")
    assert rows.index.tolist() == ["reference", "ahi"]
    assert rows.loc["reference", ["subjects", "subjects_changing_severity"]].tolist() == [5, 1]
    assert rows.loc["reference", "within_subject_sd"] == pytest.approx((68 / 2 / 5) ** 0.5)


def test_a_number_that_is_no_ahi_has_no_unit_and_no_cut_offs(project, text):
    assert "events/h" not in text["mood"]
    assert "mood" not in set(table(project, "screening")["experiment"])


def test_the_methods_say_what_ran(text):
    for words in (
        "42 recordings of 36 subjects",
        "The hypopnea rule was: a 4% desaturation.",
        "k-nearest neighbours (grid: n_neighbors 3)",
        "leave-one-site-out",
        f"numpy {np.__version__}",
        "between subjects within their site 1,999 times",
        "Ojala and Garriga, 2010. Permutation tests",
    ):
        assert words in text["methods"]
    assert "Optuna" not in text["methods"]
    assert "Would more subjects help?" in text["learning"]


def test_on_request_all_tables_come_as_latex_that_fits_and_figures_as_pdf(project, tmp_path):
    folder, row = project.folder / "reports/clinic", table(project, "leaderboard").iloc[0]
    board = (folder / "tables/ahi15-leaderboard.tex").read_text()
    assert rf"{row['kappa']:.2f}\par {row['kappa_ci_low']:.2f}~to~" in board
    assert board.partition(r"\noindent")[2] in (folder / "tables/leaderboard.tex").read_text()
    for figure in folder.glob("figures/*.png"):
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert "<svg" in figure.with_suffix(".svg").read_text()
    assert "AHI ≥ 15" in compiled_tables(tmp_path, [path.read_text() for path in folder.glob("tables/*.tex")])


def test_the_paper_counts_as_the_predictions_do_and_compiles(project, tmp_path):
    paper = shutil.copytree(project.folder / "reports/clinic/paper", tmp_path / "paper")
    words, first = (
        (paper / "results.txt").read_text(),
        predictions(project, "ahi15").drop_duplicates("subject"),
    )
    found = (first["truth"] & first["prediction"]).sum()
    assert "41 recordings of 36 subjects. Of the study's 42 recordings, 1 lacked the reference" in words
    assert f"found {found} of the 18 subjects with AHI ≥ 15" in words
    assert "whether the belt features are missing predicts the label of ahi15" in words.lower()
    assert len(words.split()) < 400
    text = compiled(paper)
    assert f"True positives {found} False negatives {18 - found}" in text
    assert "which was assumed for AHI ≥ 15" in text
    widths = {path.stem: round(width_mm(path)) for path in paper.glob("figures/*.pdf")}
    assert widths == dict.fromkeys(("flow", "roc", "calibration"), 85)


@pytest.mark.parametrize(("experiment", "of_ahi"), [("ahi", True), ("mood", False)])
def test_the_paper_of_a_number_has_its_error_and_limits_of_agreement(project, tmp_path, experiment, of_ahi):
    results = StudyResults(project.folder / "results/clinic")
    sections = [section for section in Section.all_of(results) if section.name == experiment]
    answer = Answer(sections, results.table("nights.parquet"), ReportSettings())
    write_paper(answer, [], [], tmp_path / "paper", tmp_path / "earlier")
    rows, text = predictions(project, experiment), compiled(tmp_path / "paper")
    words = (tmp_path / "paper/results.txt").read_text()
    errors = rows["prediction"] - rows["truth"]
    quoted = re.search(r"had mean absolute error (\S+) .* agreement were (\S+) to (\S*\d)", words).groups()
    expected = [errors.abs().mean(), *(errors.mean() + np.array([-1.96, 1.96]) * errors.std())]
    assert list(map(float, quoted)) == pytest.approx(expected, rel=0.05)
    assert ("errors are in events/h" in words) == of_ahi
    assert "Bland-Altman" in text


def test_the_terminal_gives_the_figures_that_a_claim_rests_on(project):
    row = table(project, "leaderboard").iloc[0]
    summary = (project.folder / "results/clinic/.work/summary.txt").read_text()
    (line,) = (line for line in summary.splitlines() if line.startswith("  ahi15 "))
    assert f": kappa {row['kappa']:.2f} (" in line
    assert (
        f"Beats the baseline by at least {row['gain_over_baseline_low'] // 0.01 / 100:.2f} (p ≤ 0.001)"
        in line
    )


@pytest.mark.parametrize(("study", "is_printed"), [("demo", False), ("spliced", True)])
def test_the_terminal_spares_a_newcomer_the_demos_own_warnings(tmp_path, study, is_printed):
    night = {"recording": "a", "subject": "a", "excluded": None, "warnings": ["Breathing is faint."]}
    (tmp_path / study).mkdir()
    (tmp_path / study / "study.json").write_text(
        json.dumps({"simulated": True, "warnings": [], "recordings": [night]})
    )
    empty = pd.DataFrame(columns=["experiment", "model", "check", "primary"])
    tables = dict.fromkeys(("leaderboard", "comparators", "confounders", "checks"), empty)
    lines = list(terminal.summary(load_settings(), StudyResults(tmp_path / study), tables, {}))
    assert ("  Warning: Breathing is faint." in lines) == is_printed


def test_tables_with_no_rows_keep_their_header(project):
    for name, column in (("checks", "leaks"), ("detectors", "sensitivity"), ("detector_nights", "hits")):
        for empty in (table(project, name), pd.read_csv(project.folder / f"results/clinic/{name}.csv")):
            assert empty.empty
            assert column in empty


def test_detectors_are_shown_by_subtype_and_without_snored_hypopneas(project, tmp_path, browser):  # noqa: F811
    copy = shutil.copytree(project.folder, tmp_path / "copy")
    kinds = np.array(["apnea", "apnea", "hypopnea", "snore"], object)
    subtypes = {"subtype": np.array(["central", "obstructive", "", ""], object)}
    scored = Events(np.array([0.0, 100, 200, 200]), np.full(4, 20.0), kinds, subtypes)
    night = pd.DataFrame([score_night(scored, Events.of([0], [20], "apnea"))])
    pd.DataFrame([{"detector": "entropy", **pool(night)}]).to_csv(
        copy / "results/clinic/detectors.csv", index=False
    )
    write_report(StudyResults(copy / "results/clinic"), copy / "reports/clinic")
    with visit(browser, copy / "reports/clinic/index.html") as page:
        rows = [row.locator("td").all_text_contents() for row in page.locator("#detectors tbody tr").all()]
    assert rows[0][1:10] == ["0.50", "–", "33%of 3", "100%", "50%of 2", "0%of 1", "100%of 1", "–", "0%of 1"]
    assert rows[1] == ["1", "1", "50%", "100%", "–"]
    assert rows[2] == ["as scored", "1", "0", "0", "0", "100%"]


def test_a_figure_is_drawn_again_only_if_its_data_changed_or_its_file_is_gone_or_damaged(tmp_path):
    drawn = []

    def painter(figure, values):
        figure.subplots().plot(values)
        drawn.append(values.tolist())
        return f"Up to {values.max()}"

    for number, last in enumerate((2, 2, 3, 3, 3, 3)):
        canvas = Canvas(tmp_path / str(number), {}, tmp_path / str(number - 1), kinds=["png"])
        canvas.draw("line", painter, pd.Series([1, last]))
        canvas.finish()
        assert canvas.pictures["line"].caption == f"Up to {last}"
        if number == 2:
            (canvas.folder / "figures/line.png").unlink()
        if number == 3:
            (canvas.folder / "figures/line.png").write_bytes(b"\x89PNG")
    assert drawn == [[1, 2], [1, 3], [1, 3], [1, 3]]
    assert [path.name for path in canvas.folder.glob("figures/*")] == ["line.png"]


def test_the_reference_standard_names_its_events_and_denominator():
    facts = {"counts": {"apnea/central": 1, "hypopnea": 4}, "denominator": "sleep", "denominator_s": 21600}
    about = {"recordings": [{"excluded": None, "ahi_source": "scoring", "reference": facts}] * 2}
    words = " ".join(
        participants.reference_standard(about | {"extraction": {"window_s": 6}}, "above", None, True)
    )
    assert "per hour of sleep (median 6 h 00 min)" in words
    assert "2 central apneas and 8 hypopneas" in words
    assert "scored apneas or hypopneas covered at least 3 s" in words
    assert "rule is not stated" in words


def test_a_capped_run_of_format_1_says_so_too(tmp_path):
    about = {"model": "svm", "rows": 34003, "settings": {"tuning": {"max_rows": 5000}}}
    (tmp_path / "metrics.json").write_text(json.dumps({"run": about}))
    assert approximation_of(Run(tmp_path)) == "at most 5,000 of 34,003 rows"
