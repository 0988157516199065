"""An environment can be stored as JSON and made again, as Minari does with that of a data set."""

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from helpers import ROOT
from mobal_gym._registry import MAKERS

OPTIONS = {
    "mobal/Cage2-v0": {"theta": {"User1": np.full(5, 0.5, np.float32)}, "delay": np.int64(0)},
    "mobal/Cage2Red-v0": {"defender": "random", "scenario_file": ROOT / "tests/release/c80c76b/network.yaml"},
    "mobal/Cage2Worlds-v0": {"delay": {0: 3, 2: 1}, "pause": {0.0: 1, 0.25: 1}, "users": np.array([0.0, 0.5])},
    "mobal/Cage2Networks-v0": {"hosts": range(7, 9), "decoys": {0.0: 1, 0.5: 1}},
    "mobal/Recovery-v0": {"topology": 1 - np.eye(3), "p_attack": np.float32(0.3)},
    "mobal/Tabular-v0": {"file": ROOT / "tests/release/c80c76b/door.pomdp"},
}


def episode(env):
    env.action_space.seed(0)
    return [env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(20))]


@pytest.mark.parametrize("env_id", MAKERS)
def test_an_environment_from_its_stored_spec_plays_the_same_episode(env_id):
    env = gymnasium.make(env_id, **OPTIONS[env_id])
    np.testing.assert_equal(episode(gymnasium.make(EnvSpec.from_json(env.spec.to_json()))), episode(env))


@pytest.mark.parametrize("env_id", MAKERS)
def test_a_batch_from_its_stored_spec_has_the_same_options(env_id):
    envs = gymnasium.make_vec(env_id, 2, autoreset_mode=AutoresetMode.SAME_STEP, **OPTIONS[env_id])
    again = gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.num_envs, again.metadata) == (2, envs.metadata)
    assert again.spec.to_json() == envs.spec.to_json()
