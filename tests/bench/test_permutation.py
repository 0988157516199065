"""The test of whether two sets of episodes come from one agent."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mobal_bench._statistics.permutation import gaps_by_chance


def test_one_tasks_limit_is_the_quantile_of_all_deals():
    costs = np.random.default_rng(0).exponential(10, 18)
    sums = np.array([sum(some) for some in itertools.combinations(costs, 6)])
    every_gap = np.abs(sums / 6 - (costs.sum() - sums) / 12)
    tests = [gaps_by_chance(costs[:6, None], costs[6:, None], 0.05, np.random.default_rng(seed)) for seed in range(50)]
    assert np.mean([np.mean(every_gap > limit) for limit in tests]) == pytest.approx(0.05, abs=0.005)


def test_on_normal_costs_it_has_the_limits_of_sidaks_rule():
    rng = np.random.default_rng(0)
    scales = np.array([1, 10, 100])
    limits = gaps_by_chance(*(rng.normal(size=(count, 3)) * scales for count in (400, 200)), 0.002, rng)
    quantile = stats.norm.isf((1 - 0.998 ** (1 / 3)) / 2)
    assert limits == pytest.approx(quantile * scales * np.sqrt(1 / 400 + 1 / 200), rel=0.1)


def test_its_error_rate_holds_over_tasks_with_long_tails_and_shared_seeds():
    rng = np.random.default_rng(0)
    luck = rng.pareto(1.5, size=(130, 4000, 1))
    costs = np.concatenate([luck + rng.pareto(1.5, size=(130, 4000, 4)), luck > 20], axis=-1)
    entered, fresh = costs[:100], costs[100:]
    is_refused = np.abs(entered.mean(axis=0) - fresh.mean(axis=0)) > gaps_by_chance(entered, fresh, 0.02, rng)
    assert 0.005 < is_refused.any(axis=-1).mean() < 0.035


@settings(max_examples=20)
@given(st.lists(st.integers(0, 9999), min_size=2, max_size=30), st.integers(0, 9999))
def test_the_same_episodes_in_another_order_always_agree(tenths, constant):
    costs = np.c_[tenths, np.full(len(tenths), constant)] / 10
    gaps = np.abs(costs.mean(axis=0) - costs[::-1].mean(axis=0))
    assert (gaps <= gaps_by_chance(costs, costs[::-1], 0.1, np.random.default_rng(0))).all()
