"""Models with `reset` and `step` alone, and with each kind of space: they play, or are refused before they do."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium import spaces

from helpers import play
from mobal_agents import JaxAgent, Task
from mobal_baselines import train
from mobal_bench import Problem, evaluate, make_agent, verify
from mobal_gym import Model, ModelEnv, ModelVectorEnv, Step, UsageError

LINE = spaces.Box(-np.inf, np.inf, (1,))
TWO = spaces.Discrete(2)


class Coin(Model):
    """It shows a coin as one of two observations, and naming the other side costs 1."""

    def __init__(self, observations=LINE, sides=([-0.38], [0.25]), actions=TWO):
        self.observation_space, self.action_space = observations, actions
        self.sides = np.asarray(sides, np.float32 if observations.dtype == np.float32 else np.int32)

    def reset(self, key):
        return jnp.int32(0), jnp.asarray(self.sides[0])

    def step(self, key, state, action, theta):
        side = jax.random.bernoulli(key).astype(jnp.int32)
        return Step(side, jnp.asarray(self.sides)[side], jnp.abs(action - state).sum().astype(jnp.float32))


class WeighedCoin(Coin):
    def log_likelihood(self, observation, state, action, theta):
        return jnp.log(jnp.all(observation == jnp.asarray(self.sides)[state]).astype(jnp.float32))


class Reader(JaxAgent):
    batch_size = 2

    def begin(self, params, key, observation):
        return observation

    def observe(self, params, key, memory, action, observation):
        return observation

    def decide(self, params, key, memory):
        return memory, jnp.all(memory == self.task.model.sides[1])


OBSERVATIONS = {
    "floats": (LINE, [[-0.38], [0.25]]),
    "one float": (spaces.Box(1, 2, ()), [1.25, 1.5]),
    "whole numbers": (spaces.Box(-5, 5, (2, 1), np.int64), [[[-3], [4]], [[5], [0]]]),
    "categories from 5": (spaces.Discrete(2, start=5), [5, 6]),
    "categories from -1": (spaces.MultiDiscrete([3], start=[-1]), [[-1], [1]]),
}


@pytest.mark.parametrize("kind", OBSERVATIONS)
def test_an_agent_gets_each_kind_of_observation_as_it_is(kind):
    reader, blind = evaluate([Reader, "random"], env=Coin(*OBSERVATIONS[kind]), episodes=2, steps=20, workers=0)
    assert reader["costs"] == [0, 0]
    assert min(blind["costs"]) > 0


@pytest.mark.parametrize("kind", OBSERVATIONS)
def test_a_packed_step_and_floats_keep_each_kind_of_observation(kind):
    class Packed(Coin):
        fits_one_kernel = True

    env = ModelEnv(Packed(*OBSERVATIONS[kind]), float_observations=True)
    seen, _ = env.reset(seed=0)
    np.testing.assert_array_equal(np.ravel(seen), env.model.sides[0].ravel())
    assert np.asarray(seen) in env.observation_space


def test_only_a_filter_needs_the_likelihood():
    for name in ("pomcp", "mobal", "mobal-plus"):
        with pytest.raises(UsageError, match="log_likelihood"):
            make_agent(name, Problem(Coin()))
    agent = make_agent("pomcp", Problem(WeighedCoin()), simulations=4, depth=1, particles=50)
    assert play(agent, WeighedCoin(), 0, steps=20) == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ppo", "recurrent-ppo"])
def test_a_network_learns_from_floats_without_a_likelihood(method, tmp_path):
    weights = train(method, Task(Coin()), tmp_path, steps=60_000)
    assert play(make_agent(method, Problem(Coin()), weights=weights), Coin(), 0) < 25


@pytest.mark.parametrize("method", ["ppo", "recurrent-ppo"])
def test_a_network_refuses_categories_that_it_would_misread(method, tmp_path):
    with pytest.raises(UsageError, match="numbered from 0"):
        train(method, Task(Coin(*OBSERVATIONS["categories from 5"])), tmp_path, steps=1)


@pytest.mark.parametrize("space", [spaces.Dict(side=TWO), spaces.Tuple([TWO]), spaces.Text(3)], ids=str)
def test_an_observation_of_several_parts_is_refused(space):
    for use in (Task, Problem, ModelEnv, lambda model: ModelVectorEnv(model, 2)):
        with pytest.raises(UsageError, match=r"observation_space is .* in one array"):
            use(Coin(space))


@pytest.mark.parametrize(
    ("space", "action", "cost"),
    [
        (spaces.Box(-1, 1, (1,)), [-0.5], 0.5),
        (spaces.MultiDiscrete([3, 4]), [2, 3], 5),
        (spaces.Discrete(2, start=3), 4, 4),
        (spaces.MultiBinary((2, 2)), [[1, 0], [1, 1]], 3),
    ],
    ids=str,
)
def test_actions_that_cannot_be_numbered_play_in_the_environments(space, action, cost):
    env = ModelEnv(Coin(actions=space))
    env.reset(seed=0)
    assert env.step(action)[1] == -cost
    with pytest.raises(UsageError, match=r"action_space is .* give Discrete\(n\)"):
        make_agent("pomcp", Problem(WeighedCoin(actions=space)))


def several_choices():
    return Coin(actions=spaces.MultiDiscrete([3, 4]))


def test_an_agent_of_your_own_plays_several_choices_and_its_run_verifies(tmp_path):
    class Highest:
        def reset(self, seed):
            pass

        def act(self, observation):
            return [2, 3]

    task = {"env": f"{__file__}:several_choices", "steps": 2, "workers": 0}
    assert set(evaluate(Highest, episodes=20, out=tmp_path, **task)[0]["costs"]) == {5 + 3, 5 + 5}
    assert verify(tmp_path, trust=True)
    with pytest.raises(UsageError, match="cannot number"):
        train("recurrent-ppo", Problem(several_choices()).task(), tmp_path / "policy")


def test_a_dataclass_may_have_fields_after_theta():
    @dataclasses.dataclass(eq=False)
    class Fields(Coin):
        theta: float
        size: int

    assert (Fields(0.5, 2).theta, Coin().theta) == (0.5, ())


def test_an_agent_that_skips_the_constructor_is_told_so():
    class Hasty(Reader):
        def __init__(self, task):
            pass

    agent = Hasty(Task(Coin()))
    assert not hasattr(agent, "task")
    with pytest.raises(UsageError, match=r"Hasty has no task; call super\(\).__init__\(task\)"):
        agent.warm_up()
    agent.task = Task(Coin())
    assert play(agent, Coin(), 0, steps=5) == 0
