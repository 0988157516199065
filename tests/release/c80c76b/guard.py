"""A user's agent, with a helper module and a file of weights."""

import json
from pathlib import Path

from guard_rules import choose


class Guard:
    def __init__(self, task, weights):
        self.actions = int(task.action_space.n)
        self.weights = json.loads(Path(weights).read_text())

    def reset(self, seed):
        self.step = seed % 3

    def act(self, observation):
        self.step += 1
        return choose(self.weights, self.step, observation) % self.actions
