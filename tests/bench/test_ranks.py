import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mobal_bench._reports.scores.ranks import places
from mobal_bench._reports.scores.tables import tables


def agent(*cells, seed=0):
    return [[{seed: list(costs)} for costs in cells]]


def shared_ranks(agents):
    return [place.rank for place in places(agents)]


@given(st.lists(st.integers(0, 99), min_size=2, max_size=50), st.integers(2, 50))
def test_an_agent_is_level_with_a_shorter_run_of_itself(costs, count):
    assert shared_ranks([agent(costs, costs[::-1]), agent(costs[:count], costs[::-1][:count])]) == [1, 1]


def test_shared_episodes_decide_and_not_the_luck_of_a_short_run():
    costs = np.sort(np.random.default_rng(0).exponential(10, 300))
    assert (costs[:30] + 1).mean() < costs.mean()
    assert shared_ranks([agent(costs[:30] + 1), agent(costs)]) == [2, 1]


def test_a_new_rank_starts_where_a_paired_t_test_tells_an_agent_from_one_above():
    noise = np.random.default_rng(1).normal(size=(8, 2000))
    costs = sorted(noise + 0.05 * np.arange(8)[:, None], key=np.mean)
    ranks = shared_ranks([agent(own) for own in costs])
    assert 2 < len(set(ranks)) < 8
    for place in range(1, 8):
        above = costs[ranks[place - 1] - 1 : place]
        is_apart = any(stats.ttest_rel(costs[place], other, alternative="greater").pvalue < 0.025 for other in above)
        assert ranks[place] == (place + 1 if is_apart else ranks[place - 1])


@given(st.lists(st.tuples(st.floats(0, 3), st.floats(0.1, 9)), min_size=1, max_size=7))
def test_ranks_follow_the_means_and_skip_the_places_of_ties(spreads):
    draw = np.random.default_rng(0).normal
    costs = sorted((draw(mean, deviation, 40) for mean, deviation in spreads), key=np.mean)
    ranks = shared_ranks([agent(own) for own in costs])
    assert ranks == sorted(ranks)
    assert all(rank == 1 + ranks.index(rank) for rank in ranks)


def test_on_other_seeds_equal_agents_are_seldom_told_apart():
    draw = np.random.default_rng(0).normal
    apart = [shared_ranks([agent(draw(size=2)), agent(draw(size=200), seed=1)]) != [1, 1] for _ in range(400)]
    assert np.mean(apart) < 0.08
    assert shared_ranks([agent(draw(1, size=200)), agent(draw(size=200), seed=1)]) == [2, 1]


def test_no_published_agent_is_ranked_first_and_shown_behind_the_first(published):
    rows = [row for table in tables(published) for row in table.rows if row.get("difference_ci95")]
    assert len(rows) > 100
    assert [row for row in rows if row["rank"] == 1 and row["difference_ci95"][0] > 1e-9] == []


def test_agents_that_are_told_apart_share_no_rank():
    best, second = np.zeros(1000), np.r_[-5, -5, np.ones(998)]
    short = [0, 0]  # Level with the best, and clearly behind the second.
    assert shared_ranks([agent(best), agent(short), agent(second)]) == [1, 3, 2]
    assert shared_ranks([]) == []
