"""Compiling LaTeX, and reading the PDF with poppler as a journal's checks would."""

import re
import shutil
import subprocess

from conftest import require

A4_PT, MARGIN_PT = (595.3, 841.9), 70.9


def _run(folder, *command):
    require(shutil.which(command[0]), f"{command[0]} on PATH (Debian's texlive-latex-base and poppler-utils)")
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done.stdout


def compiled(folder, name="paper"):
    """The text of the PDF, which must be A4, keep its margins, and have outline fonts of 8 pt or more."""
    log = _run(folder, "pdflatex", "-interaction=nonstopmode", "-halt-on-error", name)
    log += (folder / f"{name}.log").read_text(errors="replace")
    assert re.findall(r"Overfull.*|Missing character.*|Float too large.*", log) == []
    assert "(A4)" in _run(folder, "pdfinfo", f"{name}.pdf")
    fonts = _run(folder, "pdffonts", f"{name}.pdf").splitlines()[2:]
    assert fonts
    assert [font for font in fonts if "Type 3" in font or font.split()[-5] != "yes"] == []
    layout = _run(folder, "pdftohtml", "-xml", "-zoom", "3", "-i", "-stdout", f"{name}.pdf")
    sizes = {key: int(size) / 3 for key, size in re.findall(r'<fontspec id="(\d+)" size="(\d+)"', layout)}
    texts = re.findall(
        r'<text top="\d+" left="(\d+)" width="(\d+)" height="\d+" font="(\d+)">(.*?)</text>', layout
    )
    assert texts
    # The 2 of m² and SpO₂ is smaller by nature.
    assert [text for _, _, font, text in texts if sizes[font] < 8 and text != "2"] == []
    assert [
        text for left, width, _, text in texts if (int(left) + int(width)) / 3 > A4_PT[0] - MARGIN_PT + 1
    ] == []
    return " ".join(_run(folder, "pdftotext", "-layout", f"{name}.pdf", "-").split())


def compiled_tables(folder, tables):
    """Several ``.tex`` texts in a plain article, a page each."""
    preamble = r"\documentclass[a4paper]{article}\usepackage[margin=25mm]{geometry}\begin{document}"
    (folder / "tables.tex").write_text(
        "\n".join([preamble, "\\clearpage\n".join(tables), r"\end{document}"]), "utf-8"
    )
    return compiled(folder, "tables")


def width_mm(figure):
    return (
        float(re.search(r"Page size:\s+([\d.]+)", _run(figure.parent, "pdfinfo", figure.name))[1]) * 25.4 / 72
    )
