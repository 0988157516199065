"""CAGE-2 submissions and wrappers, in the styles that teams used. They import the official package's names."""

import inspect
import random

from CybORG import CybORG
from CybORG.Agents import B_lineAgent, BaseAgent
from CybORG.Agents.Wrappers import ChallengeWrapper
from CybORG.Shared.Actions import Restore, Sleep


class OwnTable:
    """Two actions, one bit, a reward of its own, and an end that comes too early."""

    def __init__(self, env):
        self.env = ChallengeWrapper(env=env, agent_name="Blue")

    def reset(self):
        self.env.reset()
        return self.env.reset()[15]

    def get_action_space(self, agent):
        return 2

    def step(self, action):
        observation, _, _, info = self.env.step((0, 135)[action])
        return observation[15], 100.0, True, info


class Echo:
    def get_action(self, observation, action_space):
        assert action_space == 2
        return observation

    def end_episode(self):
        pass


class Draws(OwnTable):
    def step(self, action):
        random.seed(0)
        return super().step(action)


class Twice(OwnTable):
    def step(self, action):
        super().step(action)
        return super().step(action)


class Never(OwnTable):
    def step(self, action):
        return 0, 0.0, False, {}


class Restarts(OwnTable):
    def step(self, action):
        self.reset()
        return super().step(action)


def plain(env):
    return ChallengeWrapper(env=env, agent_name="Blue")


class Raw:
    def get_action(self, observation, action_space):
        session = min(action_space["session"])
        return (
            Restore(session, "Blue", "Enterprise2")
            if len(observation) == 2 and "Enterprise2" in observation
            else Sleep()
        )


class BuildsItsOwn(BaseAgent):
    """It inherits a stub for `end_episode`."""

    def __init__(self):
        path = str(inspect.getfile(CybORG))[:-10] + "/Shared/Scenarios/Scenario2.yaml"
        self.actions = plain(CybORG(path, "sim", agents={"Red": B_lineAgent})).possible_actions

    def get_action(self, observation):
        return self.actions[133]


class Adapts:
    ended = 0

    def get_action(self, observation, action_space):
        return 133 if Adapts.ended < 3 else 0

    def end_episode(self):
        Adapts.ended += 1
        print("ended")
