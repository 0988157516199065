"""An episode of a problem's own environment ends where that environment says."""

import json

import gymnasium
import pytest
from gymnasium.spaces import Discrete

from mobal_bench import ProblemFamily, evaluate, verify
from mobal_gym import Tabular


class Short(gymnasium.Env):
    observation_space = action_space = Discrete(1)

    def __init__(self, ending):
        self.ending = ending

    def reset(self, seed=None, options=None):
        self.steps = 0
        return 0, {}

    def step(self, action):
        self.steps += 1
        over = self.steps == 3
        return 0, -1.0, over and self.ending == "terminated", over and self.ending == "truncated", {"action": "own"}


class Family(ProblemFamily):
    backends = ("terminated", "truncated")

    def model(self, settings):
        return Tabular([[[1]]], [[1]], [[1]])

    def env(self, settings, backend):
        return Short(backend)


@pytest.mark.parametrize("ending", Family.backends)
def test_the_steps_after_its_end_are_not_played(tmp_path, ending):
    (result,) = evaluate("sleep", env=f"{__file__}:Family", backend=ending, episodes=2, workers=0, out=tmp_path)
    assert result["costs"] == [3, 3]
    assert json.loads((tmp_path / "episodes.jsonl").read_text().splitlines()[0])["actions"] == [0, 0, 0]
    assert verify(tmp_path, trust=True).confirmed == 2
