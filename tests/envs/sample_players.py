"""Players that draw from every global generator, and seed them too. This file is also named by its path."""

import random
import sys

import numpy as np
from CybORG.Agents import B_lineAgent
from CybORG.Agents.Wrappers import ChallengeWrapper
from CybORG.Shared.Actions import Restore, Sleep

from mobal_gym.cage2 import OFFICIAL

RESTORE = OFFICIAL.action_number("Restore User1")


def draw(below):
    """A number that depends on the generators of Python, NumPy and, once that is imported, PyTorch."""
    from_torch = int(sys.modules["torch"].randint(below, ())) if "torch" in sys.modules else 0
    return (random.randrange(below) + np.random.randint(below) + from_torch) % below


class Drawn:
    """Its constructor draws, as that of a neural network does."""

    def __init__(self):
        super().__init__()
        self.offset = draw(1000)

    def toss(self, sides=2):
        return (draw(sides) + self.offset) % sides


class Attacker(Drawn):
    def reset(self, seed):
        pass

    def act(self, observation):
        legal = np.flatnonzero(OFFICIAL.red_action_mask(observation))
        return legal[self.toss(len(legal))]


class SeedingAttacker(Attacker):
    def reset(self, seed):
        random.seed(seed)
        np.random.seed(seed)


class RedAgent(Drawn, B_lineAgent):
    def get_action(self, observation, action_space):
        if self.action == 1 and self.toss():  # It hesitates before its scan.
            return Sleep()
        return super().get_action(observation, action_space)


class NumberedRedAgent(Drawn):
    def get_action(self, observation, action_space):
        return 1 + self.toss(3) if observation[4] < 0 else 12 + self.toss(5)  # It sweeps, and then scans user hosts.


def wrap(env):
    return ChallengeWrapper("Red", env)


class Defender(Drawn):
    def reset(self, seed):
        pass

    def act(self, observation):
        return RESTORE * self.toss()


class SeedingDefender(Defender):
    reset = SeedingAttacker.reset


class Submission(Drawn):
    def get_action(self, observation, action_space):
        return RESTORE * self.toss()


class RawSubmission(Drawn):
    def get_action(self, observation, action_space):
        session = min(action_space["session"])
        return Restore(session, "Blue", "User1") if self.toss() else Sleep()


class Slippery(ChallengeWrapper):
    """A defender's wrapper that loses half of its actions."""

    def __init__(self, env):
        super().__init__("Blue", env)

    def step(self, action=None):
        return super().step(action * draw(2))
