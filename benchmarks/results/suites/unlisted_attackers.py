"""Attackers with habits that no option describes, on plain CybORG. No agent's prior or tuning has met them."""

import random

from CybORG.Agents import B_lineAgent, RedMeanderAgent
from CybORG.Shared.Actions import DiscoverNetworkServices, ExploitRemoteService, Sleep


class Interrupted:
    """Plays `script`, but for the steps on which `aside` has another action. The script sees only its own results."""

    script = B_lineAgent

    def __init__(self):
        self.agent, self.steps, self.waiting, self.was_aside = self.script(), 0, None, False

    def aside(self, action, action_space):
        raise NotImplementedError

    def get_action(self, observation, action_space):
        self.steps += 1
        self.waiting = self.waiting or self.agent.get_action(observation, action_space)
        other = self.aside(self.waiting, action_space)
        self.was_aside = other is not None
        action, self.waiting = (other, self.waiting) if self.was_aside else (self.waiting, None)
        return action


class Careful(Interrupted):
    """B-line, but it scans a host again before every exploit."""

    def aside(self, action, action_space):
        if isinstance(action, ExploitRemoteService) and not self.was_aside:
            return DiscoverNetworkServices(session=0, agent="Red", ip_address=action.ip_address)
        return None


class Feinting(Interrupted):
    """B-line, but on a third of its steps it scans some other host that it knows of."""

    def aside(self, action, action_space):
        known = [address for address, is_known in action_space["ip_address"].items() if is_known]
        if random.random() < 1 / 3:
            return DiscoverNetworkServices(session=0, agent="Red", ip_address=random.choice(known))
        return None


class Shifts(Interrupted):
    """Meander, but it works for twelve steps and rests for eight."""

    script = RedMeanderAgent

    def aside(self, action, action_space):
        return Sleep() if self.steps % 20 > 12 or self.steps % 20 == 0 else None


class Restless:
    """B-line, but after four failures it starts again, through any user host."""

    def __init__(self):
        self.agent, self.first, self.failures = B_lineAgent(), None, 0

    def get_action(self, observation, action_space):
        self.first = self.first or observation
        self.failures += observation["success"].name == "FALSE" and self.agent.action > 0
        if self.failures == 4:
            self.agent, self.failures, observation = B_lineAgent(), 0, self.first
        return self.agent.get_action(observation, action_space)
