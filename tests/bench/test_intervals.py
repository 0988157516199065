"""Coverage, by simulation on real episode costs."""

import numpy as np
import pytest
from scipy import stats

from helpers import ROOT
from mobal_bench import load
from mobal_bench._reports.columns import Column, figure
from mobal_bench._statistics.intervals import mean_interval
from mobal_bench._statistics.replicates import method_cost

TRIALS = 1500


@pytest.fixture(scope="module")
def costs():
    """Two agents' published episodes against B-line, on the same seeds. Both have a long tail."""
    entered = load(ROOT / f"benchmarks/entries/{name}.json" for name in ("recurrent-ppo", "cardiff"))
    chosen = (each for each in entered if (each["attacker"], each["steps"], each["episodes"]) == ("b_line", 100, 1000))
    played = np.array([each["costs"] for each in chosen if each["hide_attacker"] and not each["training_run"]])
    assert played.shape == (2, 1000)
    assert (stats.skew(played, axis=1) > 0.5).all()
    return played


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize(("episodes", "least"), [(4, 0.9), (10, 0.9), (30, 0.92), (100, 0.925), (1000, 0.935)])
def test_a_mean(costs, episodes, least):
    for population in costs:
        samples = np.random.default_rng(0).choice(population, (TRIALS, episodes))
        covered = coverage(map(mean_interval, samples), population.mean())
        assert least <= covered <= 0.985
        plain = zip(*stats.ttest_1samp(samples, 0, axis=1).confidence_interval(), strict=True)
        assert covered >= coverage(plain, population.mean())


@pytest.mark.parametrize("counts", [(60, 60, 60, 60), (30, 60, 90, 120)])
def test_a_total_of_cells_that_share_seeds(costs, counts):
    cells, rng = np.concatenate([costs, costs]), np.random.default_rng(0)
    draws = (cells[:, rng.integers(costs.shape[1], size=max(counts))] for _ in range(TRIALS))
    intervals = (method_cost([[{0: row[:n]} for row, n in zip(drawn, counts, strict=True)]]).ci95 for drawn in draws)
    assert 0.925 <= coverage(intervals, cells.mean(axis=1).sum()) <= 0.975


def test_symmetric_costs_get_the_t_interval():
    costs = np.arange(7.0)
    np.testing.assert_allclose(mean_interval(costs), stats.ttest_1samp(costs, 0).confidence_interval())


def test_small_costs_keep_their_digits():
    assert [figure(each) for each in (0.003, -0.00004, 0.096, 12.345, -1e-16)] == [
        "0.0030",
        "-4.0e-05",
        "0.096",
        "12.35",
        "0.00",
    ]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([0.0, 0.008, 9.4], ["0.00", "0.01", "9.40"]),
        ([0.0, 0.003, 0.0456], ["0.000", "0.003", "0.046"]),
        ([0.0003, 0.0004, 1.0], ["0.00030", "0.00040", "1.00000"]),
    ],
)
def test_a_column_has_one_number_of_decimals(values, shown):
    column = Column("cost", "Cost").fitted_to({"cost": value} for value in values)
    assert [column.text(value) for value in values] == shown
