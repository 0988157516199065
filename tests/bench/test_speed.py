"""The probes of `mobal speed`, on a clock that the tests wind themselves."""

import os
from pathlib import Path

import jax.numpy as jnp
import pytest

from mobal_bench._speed import agent_probes, env_probes, timing
from mobal_bench._tasks.cell import make_cell
from mobal_bench._tasks.entry import AgentSpec


@pytest.fixture
def taking(monkeypatch):
    """Makes work whose calls take the given seconds, one after another."""
    spent = []
    monkeypatch.setattr(timing, "perf_counter", lambda: sum(spent))

    def work(*seconds):
        left = iter(seconds)
        return lambda: spent.append(next(left))

    return work


def test_the_round_that_compiles_is_not_counted(taking):
    assert timing.in_turn(taking(90, 1, 2), taking(80, 3, 4), rounds=2).tolist() == [[1, 2], [3, 4]]


def test_a_fast_probe_is_repeated_until_it_outlasts_a_slow_spell(taking):
    assert timing.median_seconds(taking(90, 2, 1, 1, 1), rounds=1) == 1


def test_an_empty_cache_is_gone_afterwards():
    before = os.environ.get("MOBAL_CACHE_DIR")
    with timing.empty_cache():
        folder = Path(os.environ["MOBAL_CACHE_DIR"])
        assert not any(folder.iterdir())
    assert (os.environ.get("MOBAL_CACHE_DIR"), folder.exists()) == (before, False)


@pytest.mark.parametrize("draws_inside", [True, False])
def test_the_jitted_loop_plays_every_step_of_every_copy(draws_inside):
    def step(key, state, action):
        return state + 1, state + 1, action

    play = env_probes._jitted(lambda key: (0, 0), step, jnp.ones_like, 2, 3, draws_inside)
    assert [each.tolist() for each in play()] == [[3, 3], [1 + 2 + 3] * 2, [3, 3]]


def test_a_decision_is_timed_apart_from_building_the_agent():
    assert min(agent_probes.decision(AgentSpec("sleep"), make_cell("recovery", episodes=2, steps=3))) > 0
