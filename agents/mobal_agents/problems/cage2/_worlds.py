"""A broad prior over the worlds on one set of hosts, centred on the world that the agent is told."""

from collections.abc import Hashable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym import Cage2
from mobal_gym.cage2 import EXPLOIT_CHOICES, RULES, PerHost, Role, State, World
from mobal_gym.types import Key, Observation

T = TypeVar("T")


class Parts(NamedTuple, Generic[T]):
    """The parts of a world that stay the same through an episode, and that the prior takes to be independent."""

    users: T
    tempo: T
    habit: T
    """Taste and rule set together, as each bears on which exploits work."""
    links: T
    surprise: T


USERS = np.array([0, 0.2, 0.5, 0.9], np.float32)
"""The share of steps with a user's scan."""
PAUSES = np.array([0, 0.15, 0.4, 0.7], np.float32)
HABITS = [(taste, rules) for taste in range(len(EXPLOIT_CHOICES)) for rules in range(len(RULES))]
MOVED = np.array([0, 0.75], np.float32)
"""The chance that a user host leads to another server than was told."""
SURPRISES = np.array([3e-4, 0.03, 0.25], np.float32)
"""None of these: the share of steps on which the attacker does what no script would."""
LATE, WAKING = 0.12, 0.2
"""The chance that the attacker starts later than was told, and then its chance on each step to start."""


def pauses(model: Cage2) -> np.ndarray:
    """With the told one in place of the nearest."""
    nearest = np.abs(PAUSES - model.habits.pause).argmin()
    return np.where(np.arange(len(PAUSES)) == nearest, np.float32(model.habits.pause), PAUSES)


def _around(told: np.ndarray, weight: float) -> np.ndarray:
    return np.where(told, weight, (1 - weight) / (len(told) - 1)).astype(np.float32)


def prior(model: Cage2) -> Parts[np.ndarray]:
    taste = _around(np.arange(len(EXPLOIT_CHOICES)) == model.world.taste, 0.8)
    return Parts(
        users=_around(np.isclose(USERS, model.world.users), 0.7),
        tempo=_around(np.isclose(pauses(model), model.habits.pause), 0.85),
        habit=np.outer(taste, _around(np.arange(len(RULES)) == model.world.rules, 0.8)).ravel(),
        links=np.array([0.88, 0.12], np.float32),
        surprise=np.array([0.9, 0.07, 0.03], np.float32),
    )


def told_gates(model: Cage2) -> dict[int, int]:
    """For each entry host, the place in `enterprise_servers` of the one that it is said to lead to."""
    network = model.network
    gates = {host: network.b_line_paths[host, Role.GATE] for host in network.entry_hosts}
    return {
        host: network.enterprise_servers.index(gate)
        for host, gate in gates.items()
        if gate in network.enterprise_servers
    }


def gate_choices(model: Cage2) -> list[int]:
    """The places of the servers that a user host may lead to: all but B-line's inner one, unless some host does."""
    network = model.network
    inner = network.b_line_paths[list(network.entry_hosts), Role.INNER]
    outer = (place for place, host in enumerate(network.enterprise_servers) if host not in inner)
    return sorted({*outer, *told_gates(model).values()})


def told_world(model: Cage2) -> World:
    gates = PerHost.zeros(model.network.n_hosts)
    for host, gate in told_gates(model).items():
        gates = gates.put(host, gate)
    return model.world._replace(users=jnp.float32(model.world.users), pause=jnp.float32(model.world.pause), gates=gates)


class Cage2Worlds(Cage2):
    """Each episode is in a world drawn from the prior around `told`, and its state carries that world.

    Without `noise` there are no users, pauses or delay, and `branch` is exact.
    """

    def __init__(self, told: Cage2, noise: bool = True) -> None:
        habits = {"exploit_choice": told.habits.exploit_choice}
        super().__init__(told.attackers, told.rules, told.theta, scenario_file=told.network, **habits)  # type: ignore[arg-type]
        self.told, self.noise = told, noise

    def fingerprint(self) -> Hashable:
        return self.told.fingerprint(), self.noise

    def reset(self, key: Key) -> tuple[State, Observation]:
        state_key, parts_key, gate_key, delay_key = jax.random.split(key, 4)
        state, observation = super().reset(state_key)
        draws = jax.random.uniform(parts_key, (len(Parts._fields),))
        drawn = Parts(
            *(jnp.sum(draw >= odds.cumsum()[:-1]) for draw, odds in zip(draws, prior(self.told), strict=True))
        )
        taste, rules = jnp.asarray(HABITS, jnp.uint32)[drawn.habit]
        users, pause = (
            self.noise * jnp.asarray(levels)[n]
            for levels, n in ((USERS, drawn.users), (pauses(self.told), drawn.tempo))
        )
        world = World(users, pause, taste, rules, self._draw_gates(gate_key, jnp.asarray(MOVED)[drawn.links]))
        coin, wait = jax.random.uniform(delay_key, (2,))
        waiting = self.told.habits.delay + (coin < LATE) * (1 + jnp.log1p(-wait) // np.log1p(-WAKING))
        return state._replace(world=world, waiting=waiting.astype(jnp.uint32) if self.noise else None), observation

    def _draw_gates(self, key: Key, moved: jax.Array) -> PerHost:
        choices, gates, told = gate_choices(self), PerHost.zeros(self.network.n_hosts), told_gates(self)
        for (host, gate), (coin, pick) in zip(told.items(), jax.random.uniform(key, (len(told), 2)), strict=True):
            others = jnp.array([each for each in choices if each != gate] or [gate])
            gates = gates.put(host, jnp.where(coin < moved, others[(pick * len(others)).astype(jnp.int32)], gate))
        return gates
