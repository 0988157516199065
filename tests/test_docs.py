"""The guides run, the links in the manual lead somewhere, and its scores were measured."""

import inspect
import itertools
import re
import runpy
import subprocess
import sys

import pytest

from helpers import ROOT
from manual import GUIDES, PAGES, README, blocks, every_page, shell_lines
from mobal_bench import load
from mobal_bench._cli import main
from mobal_bench._cli.arguments import parse


def shortened(words):
    """A command with less to play. A suite is cut down in its file, since an entry needs all of it."""
    limits = {"--episodes": "2", "--steps": "25600"}
    words = [limits.get(before, word) for before, word in zip(["", *words], words, strict=False)]
    if words[0] in ("bench", "attack") and not {"--suite", "--episodes"} & {*words}:
        words += ["--episodes", "2"]
    return words + ["--budget", "2400"] * (words[0] == "attack")


@pytest.mark.slow
@pytest.mark.parametrize("page", [README, *GUIDES], ids=lambda page: page.stem)
def test_a_guide_runs_from_top_to_bottom(page, tmp_path, monkeypatch, short_suites):
    """A block that opens with a file's name is saved under it, and each command is run."""
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "py"):
        name = re.match(r"# (\w+\.py)\n", block)[1]
        (tmp_path / name).write_text(
            re.sub(r"STEPS = [\d_]+", "STEPS = 10_000", block).replace("episodes=20", "episodes=2")
        )
    for program, *words in shell_lines(page):
        if program == "python":
            finished = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=400)
            assert (finished.returncode, " failed" in finished.stderr) == (0, False), finished.stderr
        elif program == "mobal":
            assert main(shortened(words)) == 0, words
            for flag, value in itertools.pairwise(words):
                assert flag not in ("--out", "--html", "--latex", "--curves") or (tmp_path / value).exists()


def test_the_readme_and_the_built_site_list_every_page():
    listed = {
        f"docs/{name}.md" for names in runpy.run_path(ROOT / "docs/build.py")["SECTIONS"].values() for name in names
    }
    assert listed == {page.relative_to(ROOT).as_posix() for page in PAGES[2:]}
    assert listed <= set(re.findall(r"\]\((docs/[\w/-]+\.md)", README.read_text()))


def test_every_public_class_and_function_has_a_docstring():
    modules = runpy.run_path(ROOT / "docs/build.py")["public_modules"]()
    public = [getattr(module, name) for module in modules for name in module.__all__]
    ours = [each for each in public if inspect.isclass(each) or inspect.isfunction(each)]
    ours = [each for each in ours if each.__module__.startswith("mobal_")]  # Not the aliases of array types.
    assert len(ours) > 100
    assert [each for each in ours if not each.__doc__ or each.__doc__.startswith(f"{each.__name__}(")] == []


def test_every_command_in_the_manual_parses():
    commands = [words[1:] for page in PAGES for words in shell_lines(page) if words[:1] == ["mobal"]]
    assert [parse(words).command for words in commands] == [words[0] for words in commands]
    assert len(commands) > 50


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
    for path in (*ROOT.glob("benchmarks/results/*.json"), *ROOT.glob("benchmarks/entries/*.json")):
        document = load(path).to_dict()
        scores = [(each["cost_mean"], *each["cost_ci95"]) for each in document["results"] + document.get("methods", [])]
        scores += [(each["total"], *each["total_ci95"]) for each in document.get("totals", [])]
        stored |= {f"{mean:.2f} ± {(high - low) / 2:.2f}" for mean, low, high in scores}
    shown = {score for page in PAGES for score in re.findall(r"\d+\.\d\d ± \d+\.\d\d", page.read_text())}
    assert shown
    assert shown - stored == set()


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("steps=1_000_000", "steps=25_600").replace("episodes=30", "episodes=2")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert "problems=[]" in notebook.cells[-1].outputs[-1].data["text/plain"]
    assert "robustness total" in (tmp_path / "leaderboard.html").read_text()
