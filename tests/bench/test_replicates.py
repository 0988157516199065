"""The statistics across training runs, against simulation, SciPy and rliable."""

import numpy as np
import pytest
from scipy import stats

from helpers import robustness_of_single_agents
from mobal_bench import load
from mobal_bench._reports.charts.of_scores import profile
from mobal_bench._reports.scores.overviews import overviews
from mobal_bench._reports.scores.ranks import places
from mobal_bench._reports.scores.tables import tables
from mobal_bench._statistics.intervals import mean_interval
from mobal_bench._statistics.replicates import cost_difference, method_cost

EPISODES = 50
# How much runs differ, how much the shared episodes do, whether runs are skewed, and whether some play fewer episodes.
WORLDS = {
    "runs differ": (3, 1, False, False),
    "episodes dominate": (0.1, 10, False, False),
    "unequal episodes": (0.5, 5, False, True),
    "skewed runs": (3, 1, True, False),
}


def played(costs):
    return [[{0: run}] for run in costs]


def simulated(rng, world, count, luck):
    """Runs of a method whose true cost is zero."""
    of_runs, of_episodes, is_skewed, is_unequal = WORLDS[world]
    quality = (rng.lognormal(0, 0.5, count) - np.exp(0.125)) / 0.6 if is_skewed else rng.normal(size=count)
    costs = of_runs * quality[:, None] + of_episodes * luck + rng.normal(size=(count, EPISODES))
    return played(run[:20] if is_unequal and number % 2 else run for number, run in enumerate(costs))


def coverage(world, count, trials):
    """Of a method's interval, of its difference from another method, and of that from a single agent."""
    rng, covered = np.random.default_rng(count), []
    for _ in range(trials):
        luck = rng.exponential(size=EPISODES) - 1
        own, other = simulated(rng, world, count, luck), simulated(rng, world, count, luck)
        single = played([0.5 * WORLDS[world][1] * luck + rng.normal(size=EPISODES)])
        estimates = method_cost(own), cost_difference(own, other), cost_difference(own, single)
        covered.append([low <= 0 <= high for low, high in (each.ci95 for each in estimates)])
    return np.mean(covered, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("world", WORLDS)
def test_intervals_cover_from_three_runs_to_twenty(world):
    least = 0.89 if world == "skewed runs" else 0.92
    for count in (3, 7, 20):
        found = coverage(world, count, 400)
        assert found.min() >= least, (count, found)
        assert found[0] <= 0.99, (count, found)


def test_without_luck_in_episodes_the_intervals_are_students_and_welchs():
    own, other = [30.0, 52, 61], [20.0, 21, 25, 28]
    runs = [played(np.repeat(each, 4).reshape(-1, 4)) for each in (own, other)]
    assert method_cost(runs[0]).ci95 == pytest.approx(stats.ttest_1samp(own, 0).confidence_interval())
    assert cost_difference(*runs).ci95 == pytest.approx(
        stats.ttest_ind(own, other, equal_var=False).confidence_interval()
    )


def test_runs_that_play_alike_keep_the_interval_of_their_episodes():
    cells = np.random.default_rng(0).exponential(size=(2, 40))
    total = [[{0: costs} for costs in cells]] * 3
    assert method_cost(total).ci95 == pytest.approx(mean_interval(cells.sum(axis=0)))


def test_ranks_take_the_runs_as_replicates():
    luck = np.random.default_rng(0).exponential(20, 500)

    def method(*costs):
        return played([cost + luck for cost in costs])

    assert places([method(40, 48, 56), method(50)]) == [(1, False), (1, False)]
    assert places([method(40, 48, 56), method(44, 52, 66)]) == [(1, False), (1, False)]
    assert places([method(47, 48, 49), method(55), method(59, 60, 61)]) == [(1, False), (2, False), (3, False)]


def test_a_method_with_a_wide_interval_does_not_tie_with_everything():
    luck = np.random.default_rng(0).normal(0, 6, 100)
    best, wide, worst = (played([cost + luck for cost in costs]) for costs in ([33], [36, 55, 81], [84]))
    assert method_cost(wide).bounds[0] < 33 < 84 < method_cost(wide).bounds[1]
    assert places([best, wide, worst]) == [(1, False), (2, True), (3, False)]


@pytest.mark.slow
def test_the_statistics_of_a_suite_are_rliables(tmp_path):
    library = pytest.importorskip("rliable.library", reason="rliable is not installed")
    from rliable import metrics

    files = robustness_of_single_agents(tmp_path)
    labels = list(dict.fromkeys(result["agent"] for result in load(files)))
    groups = {"first": labels[:5], "second": labels[5:]}
    costs = {
        method: np.array([[each["cost_mean"] for each in load(files) if each["agent"] == run] for run in runs])
        for method, runs in groups.items()
    }
    results = load(files, group=groups)
    *tasks, total = (each for each in results.to_dict()["methods"] if each["agent"] == "first")
    own, other = costs.values()
    assert total["cost_iqm"] == pytest.approx(metrics.aggregate_iqm(own.sum(axis=1, keepdims=True)))
    assert total["improvement"]["second"] == pytest.approx(metrics.probability_of_improvement(-own, -other))
    for column, task in enumerate(tasks):
        assert task["cost_iqm"] == pytest.approx(metrics.aggregate_iqm(own[:, [column]]))
        expected = metrics.probability_of_improvement(-own[:, [column]], -other[:, [column]])
        assert task["improvement"]["second"] == pytest.approx(expected)
    for each in profile(overviews(tables(results))[0]).series:
        assert each.y == pytest.approx(library.score_distributions(-costs[each.name] / 100, -each.x - 1e-9))
