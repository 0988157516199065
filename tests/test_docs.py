"""The examples in the README and the manual run, their links lead somewhere, and their scores were measured."""

import json
import re
import shlex

import nbformat
import pytest
from nbclient import NotebookClient

from helpers import ROOT, mobal
from mobal_bench._cli.arguments import parse

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = [shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()]
    return [words[1:] for words in lines if words[:1] == ["mobal"]]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec("\n".join(blocks(page, "python")), names)
    assert len(names) > 2


@pytest.mark.slow
def test_the_readmes_commands_run(tmp_path):
    (tmp_path / "guard.py").write_text(next(block for block in blocks(README, "python") if "class Guard" in block))
    for words in commands(README):
        shorter = ["--episodes", 2, "--steps", 10] if words[0] in ("bench", "attack") else []
        shorter += ["--budget", 120] * (words[0] == "attack")
        if "--suite" in words and "--agent" not in words:
            shorter += ["--agent", "cardiff"]
        finished = mobal(*words, *shorter, cwd=tmp_path)
        assert finished.returncode == 0, (words, finished.stderr)
    assert "guard.py:Guard" in (tmp_path / "leaderboard.html").read_text()


def test_every_command_in_the_manual_parses():
    assert all(parse(words).command for page in PAGES for words in commands(page))


@every_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-").lower() for each in headings], link


def test_the_scores_in_the_docs_are_those_of_the_stored_results():
    stored = set()
    for path in (ROOT / "benchmarks" / "results").glob("*.json"):
        document = json.loads(path.read_text())
        scores = [(each["cost_mean"], *each["cost_ci95"]) for each in document["results"] + document.get("methods", [])]
        scores += [(each["total"], *each["total_ci95"]) for each in document.get("totals", [])]
        stored |= {f"{mean:.2f} ± {(high - low) / 2:.2f}" for mean, low, high in scores}
    shown = {score for page in PAGES for score in re.findall(r"\d+\.\d\d ± \d+\.\d\d", page.read_text())}
    assert shown
    assert shown - stored == set()


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert "problems=[]" in notebook.cells[-1].outputs[-1].data["text/plain"]
    assert "robustness total" in (tmp_path / "leaderboard.html").read_text()
