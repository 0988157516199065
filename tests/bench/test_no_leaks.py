"""Fed the same observations, a misspecified agent acts the same whatever the truth is."""

import numpy as np
import pytest

from mobal_bench import make_agent
from mobal_gym import Cage2, ModelEnv
from mobal_gym.cage2._twin import model as _model


@pytest.mark.parametrize("name", ["mobal", "mobal-plus", "pomcp", "c-pomcp", "ppo", "cardiff"])
@pytest.mark.slow
def test_the_true_theta_does_not_reach_a_misspecified_agent(name, monkeypatch):
    env, first = ModelEnv(Cage2()), make_agent(name, scenario="misspecified")
    observations, actions = [env.reset(seed=0)[0]], []
    first.reset(0)
    for _ in range(40):
        actions.append(first.act(observations[-1]))
        observations.append(env.step(actions[-1])[0])
    # Another truth is asked for, and the simulator's own is poisoned in case anything reads it.
    monkeypatch.setattr(_model, "true_rates", lambda machine, choice: [np.nan] * 16)
    second = make_agent(name, scenario="misspecified", theta=0.05)
    second.reset(0)
    assert [second.act(observation) for observation in observations[:-1]] == actions
