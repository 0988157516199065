"""A saved model is fed what its training wrappers would feed it, or is refused with the option to pass."""

import json
import sys
import zipfile
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from helpers import random_pomdp
from mobal_bench import Problem, make_agent
from mobal_gym import Cage2, ModelEnv, Recovery, UsageError

TWO, THREE, ALERTS, BITS = random_pomdp(0), random_pomdp(0, observations=3), Recovery(1), Cage2()
FLAT = wrappers.FlattenObservation
STACK = partial(wrappers.FrameStackObservation, stack_size=3)


def declared(low, high, scale=1):
    def wrap(env):
        return wrappers.TransformObservation(
            env, lambda x: scale * x, spaces.Box(low, high, env.observation_space.shape)
        )

    return wrap


class Recorder(gymnasium.Wrapper):
    def reset(self, **arguments):
        self.seen, info = super().reset(**arguments)
        return self.seen, info

    def step(self, action):
        self.seen, *rest = super().step(action)
        return self.seen, *rest


def untrained(model, layers, floats=False, frames=1):
    env = recorder = Recorder(wrappers.TimeLimit(ModelEnv(model, float_observations=floats), 100))
    for layer in layers:
        env = layer(env)
    envs = DummyVecEnv([lambda: env])
    envs = VecFrameStack(envs, frames) if frames > 1 else envs
    return PPO("MlpPolicy", envs, n_steps=8, batch_size=8, seed=0, policy_kwargs={"net_arch": []}), recorder


def assert_fed_alike(monkeypatch, learner, recorder, **options):
    model, fed = recorder.unwrapped.model, []
    agent = make_agent(learner, Problem(model), **options)
    monkeypatch.setattr(PPO, "predict", lambda self, inputs, *_, **__: (fed.append(inputs), None))
    agent.reset(0)
    expected = learner.env.reset()
    for _ in range(8):
        agent.act(np.reshape(recorder.seen, model.observation_space.shape).astype(model.observation_space.dtype)[()])
        np.testing.assert_array_equal(fed[-1], expected[0], strict=True)
        expected, *_ = learner.env.step(np.array([learner.action_space.sample()]))


@pytest.mark.parametrize(
    ("model", "layers", "floats", "frames"),
    [
        (TWO, [], False, 1),
        (TWO, [], True, 1),
        (TWO, [], True, 3),
        (TWO, [FLAT], False, 1),
        (TWO, [FLAT, STACK], False, 1),
        (TWO, [STACK], True, 1),
        (THREE, [], True, 3),
        (THREE, [STACK, FLAT], True, 1),
        (ALERTS, [FLAT], False, 1),
        (ALERTS, [STACK], False, 1),
        (ALERTS, [STACK, FLAT], False, 1),
        (ALERTS, [declared(-np.inf, np.inf)], True, 1),
        (BITS, [STACK, FLAT], False, 1),
        (BITS, [declared(-1, 1)], True, 2),
    ],
)
def test_one_reading_plays(monkeypatch, model, layers, floats, frames):
    assert_fed_alike(monkeypatch, *untrained(model, layers, floats, frames))


@pytest.mark.parametrize(
    ("model", "layers", "floats", "frames", "option"),
    [
        (TWO, [], True, 4, ("inputs", "values")),
        (TWO, [FLAT, partial(wrappers.DtypeObservation, dtype=np.float32)], False, 1, ("inputs", "one_hot")),
        (THREE, [STACK], False, 1, ("inputs", "values")),
        (THREE, [declared(0, 255)], True, 2, ("inputs", "values")),
    ],
)
def test_a_doubt_is_refused_and_the_option_settles_it(monkeypatch, model, layers, floats, frames, option):
    learner, recorder = untrained(model, layers, floats, frames)
    with pytest.raises(UsageError, match="=".join(option)):
        make_agent(learner, Problem(model))
    assert_fed_alike(monkeypatch, learner, recorder, **dict([option]))


def test_a_doubt_about_the_padding_gets_a_warning(monkeypatch):
    with pytest.warns(UserWarning, match="padding=reset"):
        assert_fed_alike(monkeypatch, *untrained(THREE, [FLAT], frames=2))
    assert_fed_alike(monkeypatch, *untrained(THREE, [STACK, FLAT]), padding="reset")


@pytest.mark.parametrize("layer", [wrappers.TimeAwareObservation, declared(0, 14, 2), declared(0, 1, 1 / 7)])
def test_other_inputs_are_refused(layer):
    with pytest.raises(UsageError, match=r"no known preparation.*give a class"):
        make_agent(untrained(ALERTS, [layer], floats=True)[0], Problem(ALERTS))


@pytest.mark.parametrize(
    ("model", "layers", "floats", "frames", "last"),
    [
        (TWO, [], True, 4, [0, 1, 1, 1]),
        (THREE, [FLAT], False, 2, [0, 0, 0, 1, 0, 0]),
        (ALERTS, [declared(0, 255)], True, 1, [1]),
    ],
)
def test_the_last_inputs_of_training_can_settle_it(monkeypatch, model, layers, floats, frames, last):
    learner, recorder = untrained(model, layers, floats, frames)
    learner._last_obs = np.array([last])
    assert_fed_alike(monkeypatch, learner, recorder)


def test_last_inputs_that_contradict_the_space_are_refused():
    learner, _ = untrained(THREE, [FLAT])
    learner._last_obs = np.array([[1, 1, 0]])
    with pytest.raises(UsageError, match="last inputs"):
        make_agent(learner, Problem(THREE))


def test_an_off_policy_models_stale_episode_marks_are_no_evidence(monkeypatch):
    envs = VecFrameStack(DummyVecEnv([lambda: ModelEnv(THREE, float_observations=True)]), 2)
    learner, fed = DQN("MlpPolicy", envs, buffer_size=10).learn(3), []
    learner._last_obs = np.array([[2.0, 2.0]])
    agent = make_agent(learner, Problem(THREE))
    monkeypatch.setattr(DQN, "predict", lambda self, inputs, *_, **__: (fed.append(inputs.tolist()), None))
    agent.reset(0)
    agent.act(1)
    assert (fed, repr(agent)) == ([[0, 1]], "SB3Agent(DQN, one_hot=False, frames=2)")


def test_a_file_of_sbx_says_what_to_install(monkeypatch, tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("data", json.dumps({"policy": {}, "policy_class": {}, "clip_range": {}}))
    monkeypatch.setitem(sys.modules, "sbx", None)
    with pytest.raises(UsageError, match=r"PPO of SBX.*pip install sbx-rl"):
        make_agent(tmp_path / "model.zip")
