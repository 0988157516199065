"""Red agents in the styles that researchers use with CybORG, with the function `wrap` of the one that needs it."""

import random

from CybORG.Agents import B_lineAgent
from CybORG.Agents.Wrappers import ChallengeWrapper

SWEEPS, SCANS, EXPLOITS, ESCALATIONS = 1, 4, 17, 758
"""Where each kind of action begins among the 888."""


def wrap(env):
    return ChallengeWrapper(env=env, agent_name="Red")


class Numbered:
    """Sweeps, and then takes one user host after another. It tries a move again if its table shows a failure."""

    def __init__(self):
        self.plan = [SWEEPS + subnet for subnet in range(3)]
        self.plan += [kind + host for host in range(9, 13) for kind in (SCANS, EXPLOITS, ESCALATIONS)]
        self.place = -1

    def get_action(self, observation, action_space):
        assert (observation.shape, action_space) == ((40,), 888)
        if observation[0] == 1 or random.random() < 0.6 or self.place < 0:
            self.place += 1
        return self.plan[self.place % len(self.plan)]

    def train(self):
        raise AssertionError("this is its own learning, which no evaluation calls")


class Scripted(B_lineAgent):
    """It reads dictionaries, though it shares this file."""
