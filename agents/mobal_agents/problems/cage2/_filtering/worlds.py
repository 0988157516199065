"""The prior over worlds, in the parts that the filter learns. The distribution itself is `WorldPrior`."""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym import Cage2
from mobal_gym.cage2 import EXPLOIT_CHOICES, RULES, PerHost, State, World, WorldPrior
from mobal_gym.cage2 import Cage2Worlds as Cage2Worlds  # Pickles of release c80c76b look for it here.
from mobal_gym.cage2.host_sets import NOBODY
from mobal_gym.jax_tools import look_up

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
UNTIL_IT_WAKES = np.uint32(2**31)
"""In `State.waiting`: the attacker is late, by nobody knows how much."""


def prior(model: Cage2) -> Parts[np.ndarray]:
    worlds = WorldPrior(model)
    return Parts(
        users=worlds.users.odds,
        tempo=worlds.pause.odds,
        habit=np.outer(worlds.exploit_choice.odds, worlds.rules.odds).ravel(),
        links=worlds.moved_links.odds,
        surprise=np.array([0.9, 0.07, 0.03], np.float32),
    )


def told_gates(model: Cage2) -> PerHost:
    return PerHost.of(WorldPrior(model).told_gates, model.network.n_hosts)


def plain_world(model: Cage2) -> World:
    """The one that particles start in. Users and pauses are left to the `Parts`."""
    zero = jax.device_put(np.uint32(0))
    return model.world._replace(users=zero, pause=zero, gates=told_gates(model))


def in_habit(state: State, habit: jax.Array) -> State:
    """`habit` is a place in `HABITS`."""
    assert state.world is not None
    taste, rules = (look_up(column, habit) for column in np.array(HABITS, np.uint32).T)
    return state._replace(world=state.world._replace(taste=taste, rules=rules))


def awake(state: State) -> State:
    """As if an attacker that is late began now."""
    return state._replace(waiting=jnp.where(state.waiting == UNTIL_IT_WAKES, NOBODY, jnp.asarray(state.waiting)))
