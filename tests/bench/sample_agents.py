"""Agents, well and badly behaved, that the harness's tests name by file."""

import os
import random
import re
import signal
import sys
import time

import numpy as np


class Dice:
    def __init__(self, task, pause=0.0):
        self.pause = pause

    def reset(self, seed):
        self.rng = np.random.default_rng(seed)
        time.sleep(self.pause)

    def act(self, observation):
        return self.rng.integers(145)


class Chatty(Dice):
    def reset(self, seed):
        super().reset(seed)
        print("from print")
        os.write(1, b"from the descriptor\n")
        assert sys.stdin.read() == ""


class Vandal(Dice):
    def act(self, observation):
        observation[:] = 1
        return super().act(observation)


class Raises(Dice):
    episodes = 0

    def reset(self, seed):
        super().reset(seed)
        self.episodes += 1
        if self.episodes == 3:
            raise RuntimeError("out of ideas")


class Hangs(Dice):
    def act(self, observation):
        time.sleep(1000)


class HoldsTheInterpreter(Dice):
    def act(self, observation):
        re.match(r"(a+)+$", "a" * 100 + "b")


class Dies(Dice):
    def act(self, observation):
        os.kill(os.getpid(), signal.SIGKILL)


class Exits(Dice):
    def act(self, observation):
        sys.exit(0)


class Illegal(Dice):
    def act(self, observation):
        return 145


class Unseeded(Dice):
    def reset(self, seed):
        self.rng = np.random.default_rng()


class Remembers(Dice):
    steps = 0

    def act(self, observation):
        self.steps += 1
        return self.steps % 145


class Submission:
    """The challenge's interface. It restores on the first step of each episode, so its cost shows `end_episode`."""

    def __init__(self):
        self.fresh = True

    def get_action(self, observation, action_space):
        assert (observation.shape, action_space) == ((52,), 145)
        fresh, self.fresh = self.fresh, False
        return 132 if fresh else random.randrange(2, 132)

    def end_episode(self):
        self.fresh = True
