"""The table and the figures that go into a paper."""

import json
import re
import shutil
import subprocess
import unicodedata

import pytest

from helpers import ROOT, as_runs, on_the_papers_board, robustness_of_single_agents
from mobal_bench import Results, load
from mobal_bench._cli import main
from mobal_bench._reports.formats.latex_text import escape

STORED = ROOT / "benchmarks/results"
NAMES = [r"[a]|b_$x^$ \input{y} 50% & #1", "_\u03b3=é $\\nonsense$", "runs/" + "long-path/" * 12 + "model.zip"]


@pytest.fixture(scope="module")
def robustness(tmp_path_factory):
    return load(
        robustness_of_single_agents(tmp_path_factory.mktemp("stored")), group={"mine": ["mobal-plus", "recurrent-ppo"]}
    )


@pytest.fixture(scope="module")
def oddly_named(robustness):
    names = dict(zip(["mine", "cardiff", "decoy-react"], NAMES, strict=True))
    return Results([each | {"agent": names[each["agent"]]} for each in robustness if each["agent"] in names], {})


def test_a_suite_is_one_table_of_agents_by_tasks(robustness):
    latex = robustness.to_latex()
    assert (latex.count(r"\begin{table*}"), latex.count(r"\label{tab:robustness}")) == (1, 1)
    rows = [line.split(" & ") for line in latex.splitlines() if " & " in line]
    assert {len(row) for row in rows} == {13}
    assert len(rows) == 1 + len({each["agent"] for each in robustness})
    (mine,) = (row for row in rows if row[0] == "mine")
    for cell, method in zip(mine[2:], robustness.to_dict()["methods"], strict=True):
        shown = [float(number) for number in re.findall(r"-?\d+\.\d+", cell.replace("$-$", "-"))]
        assert shown == pytest.approx([method["cost_mean"], *method["cost_ci95"]], abs=0.005)
    assert {row[0] for row in rows if "dagger" in row[0]} == {r"cardiff$^\dagger$"}
    assert robustness.to_latex(per_task=True).count(r"\begin{table*}") == 11


def test_an_uneven_interval_prints_as_its_two_ends_in_every_format():
    results = Results(
        [each for each in as_runs("mobal") if each["attacker"] == "meander" and each["episodes"] == 1000], {}
    )
    low, mean, high = max(
        ((each["cost_ci95"][0], each["cost_mean"], each["cost_ci95"][1]) for each in results),
        key=lambda ends: ends[0] + ends[2] - 2 * ends[1],
    )
    assert high - mean > 2 * (mean - low)
    assert f"[{low:.2f}, {high:.2f}]" in results.to_latex()
    for text in (repr(results), results.to_markdown(), results.to_latex(per_task=True), results._repr_html_()):
        assert f"{low:.2f} to {high:.2f}" in text


def test_tasks_without_a_total_are_headed_by_what_tells_them_apart():
    played = on_the_papers_board("mine", range(5), range(5))
    current = [each | {"rules": "current", "settings": each["settings"] | {"rules": "current"}} for each in played]
    latex = Results(played + current, {}).to_latex()
    (latex,) = (table for table in latex.split(r"\begin{table*}") if "tab:tasks" in table)
    (head,) = (line for line in latex.splitlines() if line.startswith("Agent"))
    assert all(word in head for word in ("leaderboard", "current", "true", "wrong"))
    assert "100 steps" not in head
    assert "100 steps" in latex


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn"])
def test_the_tables_compile_and_fit_the_page(robustness, oddly_named, tmp_path, layout):
    without_labels = re.sub(r"\\label\{.*\}", "", oddly_named.to_latex(runs=True))
    tables = [robustness.to_latex(), without_labels, load(STORED / "recovery-small.json").to_latex()]
    (tmp_path / "tables.tex").write_text("\\clearpage\n".join([*tables, oddly_named.to_latex(per_task=True)]))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{layout}]{{article}}\usepackage{{booktabs,graphicx}}"
        r"\begin{document}See Table~\ref{tab:robustness}.\input{tables}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert finished.returncode == 0, finished.stdout
    assert not re.findall(r"Overfull \\hbox.*|Float too large.*", finished.stdout)
    assert r"\newlabel{tab:robustness}{{1}" in (tmp_path / "paper.aux").read_text()


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="it needs TeX and Poppler")
def test_a_label_prints_as_written_and_every_character_compiles(tmp_path):
    label = "Bjørn\u2019s\u2013Straße—“Æsir”--Erdős+José+œuvre"
    every = [chr(code) for code in (*range(0x20, 0x3000), *range(0xFB00, 0xFB07))]
    printed = [escape(each) for each in every if "U+" not in escape(each)]
    assert not [each for each in "łŁ°ðþđąęșțžçğ\u0131İ«»„€²…\u00a0" if "U+" in escape(each)]
    assert escape("\u4e2d") == "U+4E2D"
    body = "\n\n".join([escape(label), " ".join(printed)])
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "ascii")
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, input=b"", check=True)
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")
    read = subprocess.run(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, capture_output=True, check=True).stdout
    assert unicodedata.normalize("NFC", read.decode()).startswith(label)


@pytest.mark.slow
def test_the_figures_are_pdf_files_with_embedded_fonts(oddly_named, tmp_path):
    (tmp_path / "results.json").write_text(json.dumps(oddly_named.to_dict()))
    assert main(["report", str(tmp_path / "results.json"), "--pdf", str(tmp_path / "figures")]) == 0
    files = {file.name: file.read_bytes() for file in (tmp_path / "figures").iterdir()}
    assert set(files) == {f"robustness-{kind}.pdf" for kind in ("costs", "profile", "time", "steps")}
    for content in files.values():
        assert content.startswith(b"%PDF")
        assert b"/FontFile2" in content
        assert b"/Type3" not in content


def test_the_page_has_the_profiles_and_each_run(robustness):
    page = robustness.to_html()
    assert "Performance profiles" in page
    assert page.count(">mine, run 1: recurrent-ppo<") == 11


def test_the_caption_says_why_a_total_is_not_the_sum_of_its_row(robustness):
    assert "leaves out" not in robustness.to_latex()
    lacking = next(each for each in robustness if each["training_run"] == 1)
    assert "leaves out the runs" in Results([each for each in robustness if each != lacking], {}).to_latex()
