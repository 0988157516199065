"""The planner that learns its world, against brute force and in worlds that it is not told of."""

from functools import cache

import jax
import numpy as np
import pytest

from helpers import play
from mobal_agents import Task
from mobal_agents.problems.cage2._filtering import worlds
from mobal_bench import make_agent
from mobal_gym import Cage2, ModelVectorEnv, UsageError
from mobal_gym.cage2 import ATTACKERS, make_model


@cache
def planner(**options):
    return make_agent("mobal-plus", hide_attacker=True, **options)


@pytest.mark.slow
def test_the_filter_matches_rejection_sampling_from_the_prior():
    advice, copies = Task(Cage2(ATTACKERS)).advise(), 80_000
    tracker = advice.learning_guide(True).tracker(12, True, None, ())
    envs, alive = ModelVectorEnv(advice.training_model(), copies), np.ones(copies, bool)
    envs.np_random = np.random.default_rng(0)
    envs.reset()
    update, knowledge = jax.jit(tracker.update), tracker.begin(None)
    nothing = np.zeros(52, np.int8)
    for bits in ([], [], [40]):  # A scan of User2, a step later than an attacker on time would make it.
        seen = nothing.copy()
        seen[bits] = 1
        alive &= (envs.step(np.zeros(copies, int))[0] == seen).all(axis=1)
        knowledge = update(jax.random.key(0), knowledge, 0, seen)
    world, weights = (
        jax.tree.map(lambda leaf: np.asarray(leaf)[alive], envs._carry[1].world),
        knowledge.particles.weights,
    )
    assert alive.sum() > 400
    for levels, drawn, part in (
        (worlds.USERS, world.users, knowledge.world.users),
        (worlds.PAUSES, world.pause, knowledge.world.tempo),
    ):
        np.testing.assert_allclose(weights @ part, np.mean(drawn[:, None] == levels, axis=0), atol=0.05)


@pytest.mark.parametrize(
    ("world", "statement", "most"),
    [
        ({}, "it picks the favourite exploit", 18),
        ({"green": True}, "there are users", 20),
        ({"green": True, "attacker": "meander"}, "there are users", 21),
        ({"green": True, "attacker": "sleep"}, "there are users", 1),
        ({"pause": 0.3, "delay": 5}, "the attacker pauses", 15),
        ({"exploit_choice": "last"}, "it picks the last exploit", 48),
        ({"scenario_file": "crossed-links"}, "links differ from the map", 19),
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_finds_out_what_has_changed(world, statement, most):
    costs, believed = zip(
        *((play(planner(), Cage2(**world), seed), planner().explain()["world"][statement]) for seed in range(5)),
        strict=True,
    )
    assert np.mean(costs) < most
    assert np.median(believed) > 0.75


@pytest.mark.slow
def test_nonsense_widens_the_belief_and_it_recovers():
    agent, rng = planner(), np.random.default_rng(0)
    agent.reset(0)
    assert all(agent.act(rng.integers(2, size=52)) in range(145) for _ in range(30))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(agent.memory))
    assert agent.recoveries > 20
    assert np.mean([play(agent, make_model("b_line_to_meander"), seed) for seed in range(5)]) < 25


@pytest.mark.slow
def test_a_frozen_part_keeps_its_prior_and_costs_more():
    costs = [
        sum(play(agent, Cage2(rules="current"), seed) for seed in range(40))
        for agent in (planner(), planner(freeze="habit"))
    ]
    assert planner(freeze="habit").explain()["world"]["current rules"] == pytest.approx(0.2, abs=1e-3)
    assert costs[1] > 1.25 * costs[0]


@pytest.mark.slow
def test_the_shipped_table_is_the_one_that_the_code_solves():
    from mobal_agents._plans.features import OFFLINE

    plan = planner().plan.scripts
    np.testing.assert_allclose(plan.params.values, plan.mdp.solve_all(plan.theta, OFFLINE), atol=0.05)


@pytest.mark.slow
def test_the_other_options_work_with_the_attacker_hidden():
    options = {"scenario": "misspecified", "exact_filter": False, "round_belief": True, "lookahead": False}
    agent = make_agent("mobal-plus", hide_attacker=True, carry_posterior=True, fit_steps=1, **options)
    planned, scripted = (
        np.mean([play(each, Cage2(green=True), seed) for seed in range(20)])
        for each in (agent, make_agent("decoy-react", hide_attacker=True))
    )
    assert planned < 0.8 * scripted
    assert len(set(agent.memory.belief.particles.weights.tolist())) == 1  # Resampled, and not the likeliest.
    agent.reset(0)
    agent.act(np.zeros(52))
    assert agent.explain()["world"]["there are users"] > 0.9


def test_only_a_part_that_exists_can_be_frozen():
    with pytest.raises(UsageError, match="did you mean 'users'"):
        planner(freeze="user")
