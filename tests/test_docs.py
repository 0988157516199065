"""The commands in the manual parse, its links lead somewhere, and its scores were measured."""

import inspect
import re
import runpy

import pytest

from helpers import ROOT
from manual import PAGES, README, commands, every_page
from mobal_bench import load
from mobal_bench._cli.arguments import parse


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
    every = [words for page in PAGES for words in commands(page)]
    assert [parse(words).command for words in every] == [words[0] for words in every]
    assert len(every) > 75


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
