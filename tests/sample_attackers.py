"""Attackers for tests. This file is also given to the harness by its path."""

import random

import numpy as np

from mobal_gym.cage2 import OFFICIAL, TrainedAttacker


class Wild:
    """Tries every kind of move, void ones too, yet leans towards those that take it deeper."""

    def __init__(self, network):
        self.network = network
        self.moves = [name.split() for name in network.red_action_names]

    def reset(self, seed):
        self.rng = np.random.default_rng(seed)
        self.drive = self.rng.uniform(0.3, 0.9)
        self.blind_steps = self.rng.choice([0, 10])

    def act(self, observation):
        self.blind_steps -= 1
        if self.blind_steps >= 0 or self.rng.random() < 0.12:
            return self.rng.integers(len(self.moves))
        legal = np.flatnonzero(self.network.red_action_mask(observation))
        seen = dict(zip(self.network.red_observation_names, observation, strict=True))
        new = [move for move in legal if self.is_progress(seen, *self.moves[move])]
        if not new or self.rng.random() > self.drive:
            return self.rng.choice(legal)
        odds = np.array([self.appeal(*self.moves[move]) for move in new], float)
        return self.rng.choice(new, p=odds / odds.sum())

    def is_progress(self, seen, verb, place=None):
        gain = {"Sweep": "swept subnet", "Scan": "scanned", "Exploit": "shell", "Escalate": "root"}
        return verb == "Impact" or (verb in gain and not seen[f"{gain[verb]} {place}"])

    def appeal(self, verb, place):
        depth = 30 if place.startswith("Op_S") else 8 if place.startswith("Ent") else 1
        return depth * (1 if verb == "Scan" else 4)


class Straight:
    """Takes one path to the server, and goes back a move whenever one fails."""

    PATH = ("User3", "Enterprise0", "Enterprise2", "Op_Server0")

    def reset(self, seed):
        moves = [f"{verb} {host}" for host in self.PATH for verb in ("Scan", "Exploit", "Escalate")]
        self.plan = ["Sweep User", *moves[:6], "Sweep Enterprise", *moves[6:], "Impact Op_Server0"]
        self.place = None

    def act(self, observation):
        worked = observation[OFFICIAL.red_observation_names.index("success")]
        self.place = 0 if self.place is None else min(max(self.place + (1 if worked else -1), 0), len(self.plan) - 1)
        return OFFICIAL.red_action_number(self.plan[self.place])


class Careless:
    """Draws from the global generators, and seeds them too."""

    def reset(self, seed):
        random.seed(seed)

    def act(self, observation):
        legal = np.flatnonzero(OFFICIAL.red_action_mask(observation))
        return random.choice(legal) if np.random.random() < 0.9 else 0


class OutOfRange:
    def reset(self, seed):
        pass

    def act(self, observation):
        return 56


def untrained(network=OFFICIAL, seed=0):
    rng, moves = np.random.default_rng(seed), len(network.red_action_names)
    inputs = len(network.red_observation_names) + 2 * moves + 1
    sizes = ((inputs, 16), (16, moves))
    return TrainedAttacker([(rng.normal(0, 0.3, size), rng.normal(0, 0.3, size[1])) for size in sizes], network)
