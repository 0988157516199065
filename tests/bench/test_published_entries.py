"""The entries on the leaderboard. Checking one whole takes minutes, so these play only the start of each task."""

import pytest

from helpers import ROOT
from mobal_bench import evaluate, load
from mobal_bench._leaderboard import agreement, checking, confirmation, entry_file
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._runs.episode_totals import task_of

FILES = sorted((ROOT / "benchmarks/entries").glob("*.json"))
CONFIRMATIONS = sorted(confirmation.SHIPPED.iterdir())


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_it_is_whole_and_its_file_has_its_name(file):
    entry = entry_file.read(file)
    assert (entry.about.name, list(checking.gaps(entry))) == (file.stem, [])


def test_the_entry_of_every_built_in_agent_is_confirmed():
    assert {file.stem for file in FILES} & BUILT_IN.keys() <= {confirmation.read(file).name for file in CONFIRMATIONS}


@pytest.mark.parametrize("file", CONFIRMATIONS, ids=lambda file: file.stem)
def test_a_shipped_confirmation_is_of_an_entry_and_counts_without_being_named(file):
    record = confirmation.read(file)
    results = load(ROOT / f"benchmarks/entries/{record.name}.json")
    assert {each["leaderboard_trust"]["confirmed_on"] for each in results} == {record.date}


@pytest.mark.slow
@pytest.mark.parametrize("file", CONFIRMATIONS, ids=lambda file: file.stem)
def test_a_shipped_confirmation_follows_from_its_evidence(file):
    record = confirmation.read(file)
    entry = entry_file.read(ROOT / f"benchmarks/entries/{record.name}.json")
    scores, problems = agreement.judge(entry, record.tasks, record.seed)
    assert problems == []
    assert [(each.entered, each.fresh) for each in scores] == [(each.entered, each.fresh) for each in record.scores]


@pytest.mark.slow
@pytest.mark.parametrize("file", [file for file in FILES if file.stem in BUILT_IN], ids=lambda file: file.stem)
def test_a_built_in_agent_still_plays_as_its_entry_says(file):
    entered = {str(task_of(each)): each for each in load(file) if not each["training_run"]}
    # On its other suites mobal first fits a network, which comes out differently with other compiler settings.
    for suite in ["paper"] if file.stem == "mobal" else entry_file.read(file).suites:
        for played in evaluate(file.stem, suite=suite, episodes=1, attack_budget=0, workers=0):
            stored = entered[str(task_of(played))]
            assert (played["identity"], played["costs"]) == (stored["identity"], stored["costs"][:1])
