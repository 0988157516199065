"""The paper's board in the reports: a right model and a wrong one, side by side."""

import csv
import re

import numpy as np
import pytest
from scipy import stats

from helpers import ROOT, on_the_papers_board
from mobal_bench import Results, Total, load
from mobal_bench._leaderboard import official
from mobal_bench._tasks import suites
from mobal_gym import UsageError

COSTS = np.arange(40.0)


@pytest.fixture(scope="module")
def results():
    """`ppo` is the cheaper with the right model and in the sum."""
    played = on_the_papers_board("ppo", COSTS, COSTS + 20) + on_the_papers_board("mine", COSTS + 50, COSTS + 10)
    return Results(played, {})


def first_rows(results):
    table = results.to_markdown().split("\n\n")[1]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()[2:]]


def score(costs):
    low, high = stats.ttest_1samp(costs, 0).confidence_interval()
    return [f"{np.mean(costs):.2f}", f"{low:.2f} to {high:.2f}"]


def test_the_board_needs_a_thousand_episodes_and_the_suite_plays_a_hundred():
    assert [cell.episodes for cell in official.cells_of(["paper"]).values()] == [1000, 1000]
    assert [cell.episodes for cell in suites.settled_cells(suites.read_suite("paper")[1])] == [100, 100]
    assert not official.cells_of(["paper"]).keys() & official.cells_of(official.SUITES[1:]).keys()


def test_it_is_ranked_by_the_wrong_model_and_has_the_quotes_beside_their_agents(results):
    mine, ppo, mobal, *others = first_rows(results)
    assert mine == ["1", "mine", *score(COSTS + 50), "", *score(COSTS + 10), "", "40"]
    assert ppo == ["2", "ppo", *score(COSTS), "119.02", *score(COSTS + 20), "124.38", "40"]
    assert mobal == ["", "MOBAL, Hammar and Li 2025 (quoted)", "", "", "15.19", "", "", "35.91", ""]
    assert len(others) == 3


def test_a_method_is_scored_by_its_training_runs():
    runs = [on_the_papers_board("mine", COSTS + 2 * run, COSTS + 6 * run, training_run=run) for run in (0, 1)]
    row = first_rows(Results(runs[0] + runs[1], {}))[0]
    assert (row[2], row[5], row[8]) == ("20.50", "22.50", "2")


def test_it_is_the_first_board_in_every_format_for_readers(results):
    others = load(ROOT / "benchmarks/entries/cardiff-published.json")
    both = Results([*others, *results], {})
    for text in (repr(both), both.to_markdown(), both.to_latex(), both.to_latex(per_task=True), both._repr_html_()):
        assert re.findall("paper board|challenge total", text) == ["paper board", "challenge total"]
        assert all(words in text for words in ("124.38", "Quoted figures are from Hammar and Li 2025", "Ranked by"))
    assert re.findall(r"tab:\w+", both.to_latex()) == ["tab:paper", "tab:challenge", "tab:tasks"]


def test_the_formats_for_programs_hold_only_its_tasks(results):
    rows = list(csv.DictReader(results.to_csv().splitlines()))
    assert [row["scenario"] for row in rows] == ["known"] * 2 + ["misspecified"] * 2
    assert not [name for name in rows[0] if "model" in name]
    assert results.to_dict()["totals"] == []


@pytest.mark.parametrize("changes", [{"backend": "jax"}, {"steps": 50}])
def test_other_tasks_make_no_such_board(changes):
    assert "paper board" not in Results(on_the_papers_board("mine", COSTS, COSTS, **changes), {}).to_markdown()


def test_a_board_is_ranked_by_one_of_its_own_cells():
    with pytest.raises(UsageError, match="name a cell"):
        Total("mine", {"short": {"steps": 5}}, ranked_by="long")
