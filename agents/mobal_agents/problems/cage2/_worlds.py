"""The prior over worlds, in the parts that the filter learns. The distribution itself is `WorldPrior`."""

from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np

from mobal_gym import Cage2
from mobal_gym.cage2 import EXPLOIT_CHOICES, RULES, PerHost, World, WorldPrior
from mobal_gym.cage2 import Cage2Worlds as Cage2Worlds  # Pickles of release c80c76b look for it here.

T = TypeVar("T")


class Parts(NamedTuple, Generic[T]):
    """The parts of a world that stay the same through an episode, and that the prior takes to be independent."""

    users: T
    tempo: T
    habit: T
    """Taste and rule set together, as each bears on which exploits work."""
    links: T
    surprise: T


USERS, PAUSES, MOVED = WorldPrior.USERS, WorldPrior.PAUSES, WorldPrior.MOVED_LINKS
HABITS = [(taste, rules) for taste in range(len(EXPLOIT_CHOICES)) for rules in range(len(RULES))]
SURPRISES = np.array([3e-4, 0.03, 0.25], np.float32)
"""For a world that is none of the prior's: the share of steps on which the attacker does what no script would."""


def prior(model: Cage2) -> Parts[np.ndarray]:
    worlds = WorldPrior(model)
    return Parts(
        users=worlds.users.odds,
        tempo=worlds.pause.odds,
        habit=np.outer(worlds.exploit_choice.odds, worlds.rules.odds).ravel(),
        links=worlds.moved_links.odds,
        surprise=np.array([0.9, 0.07, 0.03], np.float32),
    )


def told_world(model: Cage2) -> World:
    gates = PerHost.zeros(model.network.n_hosts)
    for host, gate in WorldPrior(model).told_gates.items():
        gates = gates.put(host, gate)
    return model.world._replace(users=jnp.float32(model.world.users), pause=jnp.float32(model.world.pause), gates=gates)
