"""Whatever a table holds, pdflatex sets all of it within the margins."""

from tex import compiled_tables

from apnealab.reports.paper.latex import Table, floating
from apnealab.reports.study.latex import tables_of


def test_names_in_any_script_are_set_or_spelt_out(tmp_path):
    names = [
        "ύπνος ΣΩ",
        "睡眠",
        "Søren Müller",
        "a_b & 5% #1 $x^2$ {\\} ~ <|>",
        "[x]",
        "W" * 150,
        "呼吸暂停" * 6,
    ]
    rows = [["名", "Kappa"], *([name, "-0.25\n(-0.50 to 2-3)"] for name in names)]
    text = compiled_tables(tmp_path, [floating("names", Table(rows, "研究 α"), ["SIMULATED"])])
    for part in (
        "πνoς Σ",
        "[U+7761][U+7720]",
        "Søren M",
        "& 5% #1 $x",
        "{\\} ∼ <|>",
        "[x]",
        "−0.25",
        "to 2-3",
    ):
        assert part.replace(" ", "") in text.replace(" ", "")
    assert text.count("W") == 150
    assert text.count("U+505C") == 6
    assert "[U+7814][U+7A76] α" in text
    assert "SIMULATED" in text
    assert "by its Unicode number" in text


def test_columns_that_do_not_fit_continue_below_with_their_names(tmp_path):
    rows = [
        ["Run", *(f"Score {n}" for n in range(14))],
        ["svm", *(f"0.{n}\n(10.0% to 99.9%)" for n in range(10, 24))],
    ]
    text = compiled_tables(tmp_path, [floating("wide", Table(rows), [])])
    assert all(f"0.{n}" in text for n in range(10, 24))
    assert text.count("svm") == text.count("Run") > 1


def test_the_parts_of_a_pages_table_are_joined(tmp_path):
    part = '<table data-tex="t"><tr><th>Name</th><th class="number">n</th></tr><tr>{}</tr></table>'
    page = part.format("<th>up &amp; down</th><td>1<small>0 to 2</small></td>") + part.format(
        '<td colspan="2">c</td>'
    )
    assert compiled_tables(tmp_path, [tables_of(page, [])["t"]]).startswith("Name n up & down 1 0 to 2 c ")
