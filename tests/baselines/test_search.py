from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium import spaces

from helpers import play, play_batch, tiger
from mobal_agents import Task
from mobal_agents.search import Budget, Moves, search
from mobal_baselines import POMCP
from mobal_baselines._cage2.causal import CausalMoves
from mobal_bench import make_agent
from mobal_gym import Cage2, Model, Recovery, Step, Tabular
from mobal_gym.cage2 import ACTION_NAMES, HOST_NAMES
from mobal_gym.cage2.host_sets import set_of
from mobal_gym.jax_tools import jit


def exact_action_values(tables, belief, horizon, discount):
    values = belief @ tables.cost
    for action, seen in np.ndindex(3, 2) if horizon > 1 else ():
        joint = belief @ tables.transition[action] * tables.observation[action, :, seen]
        later = exact_action_values(tables, joint / joint.sum(), horizon - 1, discount).min()
        values[action] += discount * joint.sum() * later
    return values


@cache
def search_of_tiger(depth):
    return jit(partial(search, Moves(tiger()), Budget(300_000, depth, depth, 80.0, 0.95)))


@cache
def search_from_one_move():
    def run(first, *arguments):
        moves = Moves(tiger())
        moves.allowed_at_root = lambda states: jnp.arange(3) == first
        return search(moves, Budget(300_000, 4, 4, 80.0, 0.95), *arguments)

    return jit(run)


@pytest.mark.parametrize(("left", "depth"), [(0.5, 3), (0.85, 2), (0.99, 1), (0.03, 1)])
def test_tiger_against_exact_values(left, depth):
    model, particles = tiger(), (np.arange(1000) >= 1000 * left).astype(np.int32)
    visits, values = jax.device_get(search_of_tiger(depth)(jax.random.key(0), particles, model.theta))
    exact = exact_action_values(model.theta, np.array([left, 1 - left]), depth, 0.95)
    assert visits.sum() == 300_000
    assert exact[visits.argmax()] == pytest.approx(exact.min(), abs=0.3)
    assert values[visits.argmax()] == pytest.approx(exact.min(), abs=0.6)


@pytest.mark.parametrize("first", range(3))
@pytest.mark.slow
def test_each_first_action_on_tiger_gets_its_exact_value(first):
    """UCB visits a move that starts badly too seldom to value it, so here each in turn is the only one."""
    particles = (np.arange(1000) >= 30).astype(np.int32)
    _, values = search_from_one_move()(first, jax.random.key(0), particles, tiger().theta)
    exact = exact_action_values(tiger().theta, np.array([0.03, 0.97]), 4, 0.95)
    assert values[first] == pytest.approx(exact[first], abs=0.6)


def test_a_model_of_the_users_own_class_is_searched_alike():
    class Own(Tabular):
        pass

    costs = [play(POMCP(Task(kind(*tiger().theta)), simulations=200), tiger(), 0, 30) for kind in (Tabular, Own)]
    assert costs[0] == costs[1]


def test_it_recovers_from_an_observation_never_simulated():
    agent = POMCP(Task(Tabular([np.eye(2)] * 2, np.eye(2), [[0, 1], [1, 0]], [1, 0])), depth=1)
    agent.reset(0)
    assert [agent.act(seen) for seen in (0, 1, 1, 0)] == [0, 1, 1, 0]
    assert agent.recoveries == 2


def test_it_recovers_on_a_model_that_can_only_be_sampled():
    class Clock(Model):
        """It shows the time, and action 1 is right from time 5 on."""

        observation_space, action_space, theta = spaces.Discrete(100), spaces.Discrete(2), np.float32(0)

        def reset(self, key):
            return jnp.int32(0), jnp.int32(0)

        def step(self, key, state, action, theta):
            return Step(state + 1, state + 1, jnp.float32(action != (state >= 5)))

        def log_likelihood(self, observation, state, action, theta):
            return jnp.where(observation == state, 0.0, -jnp.inf)

    agent = POMCP(Task(Clock()), depth=1, particles=5)
    agent.reset(0)
    assert [agent.act(seen) for seen in (0, 1, 9, 10, 99)] == [0, 0, 1, 1, 1]
    assert agent.recoveries == 2


@pytest.mark.slow
def test_pomcp_comes_close_to_the_planner_on_recovery():
    searcher, planner = (make_agent(name, "recovery", components=2) for name in ("pomcp", "mobal"))
    searched = np.mean([play(searcher, Recovery(2), seed) for seed in range(20)])
    assert searched < 1.1 * play_batch(planner, Recovery(2), 20).mean()


@pytest.mark.parametrize(("name", "most"), [("pomcp", 29.5), ("c-pomcp", 16)])
@pytest.mark.slow
def test_costs_on_cage2_and_that_runs_repeat(name, most):
    agent = make_agent(name)
    costs = [play(agent, Cage2(), seed) for seed in range(10)]
    assert np.mean(costs) < most
    assert play(agent, Cage2(), 0) == costs[0]


def test_causal_pruning_reads_only_what_the_defender_sees():
    moves = CausalMoves(Cage2(), 0.1)
    seen = (
        Cage2()
        .first_state()
        ._replace(entry=np.uint32(HOST_NAMES.index("User1")), suspected=set_of([HOST_NAMES.index("Enterprise1")]))
    )
    kept = {ACTION_NAMES[moves.action(seen, move)] for move in np.flatnonzero(moves.allowed(seen))}
    assert kept == {
        *("Restore Enterprise1", "Remove Enterprise1", "Analyse Defender"),
        *("DecoyApache User1", "DecoyFemitter Enterprise2", "DecoyHarakaSMPT Op_Server0"),
    }
    hidden = seen._replace(shell=set_of(range(13)), root=set_of(range(13)), stage=np.uint32(12))
    np.testing.assert_array_equal(moves.allowed(hidden), moves.allowed(seen))
    unsure = CausalMoves(Cage2(["b_line", "meander"]), 0.1)
    np.testing.assert_array_equal(unsure.allowed(seen._replace(attacker=np.uint32(1))), unsure.allowed(seen))
