"""A broad distribution over the worlds on one set of hosts, and the twin that draws from it for each episode."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym._drawing import Event
from mobal_gym.cage2._networks.habits import EXPLOIT_CHOICES, MAX_DELAY, USERS_ACTIVITY, Habits
from mobal_gym.cage2._networks.network import Network, Role
from mobal_gym.cage2._networks.options import ATTACKERS, RULES, attacker_name, check_users, playable_attacker
from mobal_gym.cage2._networks.scenario_files import GivenNetwork
from mobal_gym.cage2._twin.model import Cage2
from mobal_gym.cage2._twin.ranges import Choice, Interval, pairs, read_choice, read_range
from mobal_gym.cage2._twin.state import PerHost, State, World
from mobal_gym.checks import one_of, real, spelled, whole
from mobal_gym.types import Key, Observation

Ranges = Mapping[str, Choice | Interval]


def _around(values: np.ndarray, is_told: np.ndarray, weight: float) -> Choice:
    """The told value has probability `weight`, and the others share the rest."""
    return Choice(values, np.where(is_told, weight, (1 - weight) / (len(values) - 1)).astype(np.float32))


class WorldPrior:
    """The distribution over worlds that `recurrent-ppo` trains in and that `mobal-plus` takes as its prior.

    Each of the five attributes below has `values` and their probabilities, `odds`. They are drawn independently.
    If `told` has green users, 0.5 takes the place of 0 as the likeliest value of `users`.

    Args:
        told: The model that the agent is told. Its settings get most of the probability.

    Attributes:
        users: The probability on each step that a green user scans.
        pause: The probability on each step that the attacker sleeps.
        exploit_choice: An index in `EXPLOIT_CHOICES`.
        rules: An index in `RULES`.
        moved_links: The probability, for each user host, that it leads to another entry server than in `told`.
    """

    USERS = np.array([0, 0.2, USERS_ACTIVITY, 0.9], np.float32)
    """The values of `users`."""
    PAUSES = np.array([0, 0.15, 0.4, 0.7], np.float32)
    """The values of `pause`. The one in `told` takes the place of the nearest."""
    MOVED_LINKS = np.array([0, 0.75], np.float32)
    """The values of `moved_links`."""
    LATE, WAKING = 0.12, 0.2
    """The chance that the attacker starts later than was told, and then its chance on each step to start."""

    def __init__(self, told: Cage2) -> None:
        network, pause = told.network, told.habits.pause
        is_nearest = np.arange(len(self.PAUSES)) == np.abs(self.PAUSES - pause).argmin()
        tastes, rules = (np.arange(len(names), dtype=np.uint32) for names in (EXPLOIT_CHOICES, RULES))
        self.users = _around(self.USERS, np.isclose(self.USERS, told.world.users), 0.7)
        self.pause = _around(np.where(is_nearest, np.float32(pause), self.PAUSES), is_nearest, 0.85)
        self.exploit_choice = _around(tastes, tastes == told.world.taste, 0.8)
        self.rules = _around(rules, rules == told.world.rules, 0.8)
        self.moved_links = _around(self.MOVED_LINKS, self.MOVED_LINKS == 0, 0.88)

        servers = network.enterprise_servers
        gates = {host: network.b_line_paths[host, Role.GATE] for host in network.entry_hosts}
        self.told_gates = {host: servers.index(gate) for host, gate in gates.items() if gate in servers}
        """For each entry host, the place in `enterprise_servers` of the one that it is said to lead to."""
        inner = network.b_line_paths[list(network.entry_hosts), Role.INNER]
        outer = (place for place, host in enumerate(servers) if host not in inner)
        self.gate_choices = sorted({*outer, *self.told_gates.values()})
        """The places of the servers that a user host may lead to: all but B-line's inner one, unless some host does."""


class Cage2Worlds(Cage2):
    """The twin with a new world for each episode. `reset` draws the world, and the state carries it as `state.world`.

    Args:
        told: The worlds are drawn from the `WorldPrior` around this model.
        noise: If false, there are no users, pauses or delay, and `branch` is exact.
    """

    _ranges: Ranges = MappingProxyType({})
    """By the name of the setting, those that replace the prior's."""

    def __init__(self, told: Cage2, noise: bool = True) -> None:
        taste = told.habits.exploit_choice
        super().__init__(told.attackers, told.rules, told.theta, scenario_file=told.network, exploit_choice=taste)
        self.told, self.noise = told, noise

    @property
    def fits_one_kernel(self) -> bool:
        return type(self) is Cage2Worlds

    def fingerprint(self) -> Hashable:
        ranges = (repr((name, type(each), [part.tolist() for part in each])) for name, each in self._ranges.items())
        return self.told.fingerprint(), self.noise, *ranges

    @cached_property
    def _prior(self) -> WorldPrior:
        return WorldPrior(self.told)

    def _range(self, name: str) -> Any:
        return self._ranges.get(name) or getattr(self._prior, name)

    def reset(self, key: Key) -> tuple[State, Observation]:
        state_key, parts_key, gate_key, delay_key = jax.random.split(key, 4)
        state, observation = super().reset(state_key)
        users_draw, pause_draw, habit_draw, links_draw, attacker_draw = jax.random.uniform(parts_key, (5,), jnp.float32)
        if "attacker" in self._ranges:
            state = state._replace(attacker=self._ranges["attacker"].draw(attacker_draw))
        taste, rules = pairs(self._range("exploit_choice"), self._range("rules")).draw(habit_draw)
        world = World(
            users=self.noise * self._range("users").draw(users_draw),
            pause=self.noise * self._range("pause").draw(pause_draw),
            taste=taste,
            rules=rules,
            gates=self._draw_gates(gate_key, self._range("moved_links").draw(links_draw)),
        )
        return state._replace(world=world, waiting=self._draw_delay(delay_key) if self.noise else None), observation

    def _draw_delay(self, key: Key) -> jax.Array:
        coin, wait = jax.random.uniform(key, (2,), jnp.float32)
        if "delay" in self._ranges:
            return self._ranges["delay"].draw(coin)
        lateness = 1 + jnp.log1p(-wait) // np.log1p(-WorldPrior.WAKING)
        return (self.told.habits.delay + jnp.where(coin < WorldPrior.LATE, lateness, 0)).astype(jnp.uint32)

    def _draw_gates(self, key: Key, moved: jax.Array) -> PerHost:
        gates, told = PerHost.zeros(self.network.n_hosts), self._prior.told_gates
        draws = jax.random.uniform(key, (len(told), 2), jnp.float32)
        for (host, gate), (coin, pick) in zip(told.items(), draws, strict=True):
            others = jnp.array([each for each in self._prior.gate_choices if each != gate] or [gate])
            gates = gates.put(host, jnp.where(coin < moved, others[(pick * len(others)).astype(jnp.int32)], gate))
        return gates

    def events(self, before: State, action: np.ndarray, after: State) -> list[Event]:
        """What a replay says of a step. It is found among the branches of a model that has both users and pauses."""
        lively = self.but(green=bool(self.network.users_scan.any()), pause=float(WorldPrior.PAUSES[1]))
        return (lively if before.world and before.world.pause else lively.but(pause=0.0)).events(before, action, after)


def _chance(name: str, value: Any) -> float:
    return real(name, value, 0, 1)


def _attacker_number(value: Any) -> int:
    return ATTACKERS.index(attacker_name(value))


def _taste_number(value: Any) -> int:
    return EXPLOIT_CHOICES.index(Habits(exploit_choice=value).checked().exploit_choice)


def _rules_number(value: Any) -> int:
    return RULES.index(one_of("rules", spelled(value, RULES), RULES))


_READERS: dict[str, Callable[[str, Any], Choice | Interval]] = {
    "attacker": partial(read_choice, check=_attacker_number, dtype=np.uint32),
    "users": partial(read_range, check=partial(_chance, "users"), dtype=np.float32),
    "pause": partial(read_range, check=partial(_chance, "pause"), dtype=np.float32),
    "delay": partial(read_range, check=partial(whole, "delay", low=0, high=MAX_DELAY), dtype=np.uint32),
    "exploit_choice": partial(read_choice, check=_taste_number, dtype=np.uint32),
    "rules": partial(read_choice, check=_rules_number, dtype=np.uint32),
    "moved_links": partial(read_range, check=partial(_chance, "moved_links"), dtype=np.float32),
}
RANGE_NAMES = tuple(_READERS)


def make_worlds(scenario_file: GivenNetwork, given: Mapping[str, Any]) -> Cage2Worlds:
    """The worlds around the challenge's settings, with the `given` ranges in place of the prior's. None keeps one."""
    ranges: dict[str, Any] = {
        name: read(name, given[name]) for name, read in _READERS.items() if given.get(name) is not None
    }
    attackers = [ATTACKERS[number] for number in ranges["attacker"].values] if "attacker" in ranges else ATTACKERS
    model = Cage2Worlds(Cage2(attackers, scenario_file=scenario_file))
    model._ranges = ranges
    check_worlds(model, model.network)
    return model


def check_worlds(worlds: Cage2Worlds, network: Network) -> None:
    """Refuse a network on which one of the attackers, or users that were asked for, could not play."""
    for attacker in worlds.attackers:
        playable_attacker(attacker, network)
    if users := worlds._ranges.get("users"):
        check_users(bool(np.any(users.high if isinstance(users, Interval) else users.values)), network)
