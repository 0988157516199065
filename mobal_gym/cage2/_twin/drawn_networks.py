"""The twin with a new network for each episode. The state carries the network, so one compiled step plays them all."""

import copy
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_gym._drawing import Scene
from mobal_gym._model import Model, Step
from mobal_gym.cage2._networks.actions import Verb
from mobal_gym.cage2._networks.graph import Changing, Graph, first_graph, graph_shape
from mobal_gym.cage2._networks.layout import Layout
from mobal_gym.cage2._networks.machines import MAX_DECOYS
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._twin.dynamics import Defences
from mobal_gym.cage2._twin.model import Cage2
from mobal_gym.cage2._twin.network_prior import NetworkPrior
from mobal_gym.cage2._twin.state import State, first_state
from mobal_gym.cage2._twin.worlds import RANGE_NAMES, check_worlds, make_worlds
from mobal_gym.cage2.host_sets import Number
from mobal_gym.checks import UsageError, one_of
from mobal_gym.types import Action, AnyArray, Key, Observation, Scalar

NETWORK_OPTIONS = ("hosts", "networks", "decoys", "max_hosts")


class NetworkState(NamedTuple):
    """An episode on a drawn network."""

    hidden: State
    pattern: Number
    """Which of the prior's patterns the network was made from."""
    layout: Layout
    first_graph: Graph
    changing: Changing

    @property
    def graph(self) -> Graph:
        """What the defender sees now."""
        return self.changing.shown_in(self.first_graph)


def _defences(n_rows: int) -> Defences:
    """Return the graph view's actions. They mean the same on every network."""
    verbs = np.array([Verb[name.split()[0]] for name in Graph.VERBS], np.uint32)
    decoy_bits = np.zeros_like(verbs)
    decoy_bits[-MAX_DECOYS:] = 1 << np.arange(MAX_DECOYS)
    hosts = np.arange(n_rows, dtype=np.uint32).repeat(len(verbs))
    return Defences(np.tile(verbs, n_rows), hosts, np.tile(decoy_bits, n_rows))


def _as_played(state: NetworkState, action: Action) -> Action:
    return jnp.asarray(state.changing.as_played(jnp.asarray(action)))


class Cage2Networks(Model[NetworkState, tuple[()]]):
    """The model of `mobal/Cage2Networks-v0`: `reset` draws a network and a world, and the defender has the graph view.

    An observation is the array of a `Graph`, and an action is the number of a host and a verb. `users` alone decides
    whether there are users, even on a listed network whose file has some.

    Args:
        hosts: The sizes of the generated networks, from 7 to 32. Like `decoys`, it is a range: one value, a list, a
            dictionary of weights, or a dictionary of `low` and `high`.
        networks: In place of generated ones, a list of up to 10,000 networks, each as `read_network` takes it.
        decoys: The probability that the defender has each of the eight kinds of decoy.
        max_hosts: The rows of an observation. By default there are as many as the largest network has hosts.
        **ranges: `attacker`, `users`, `pause`, `delay`, `exploit_choice` and `rules`, as for `mobal/Cage2Worlds-v0`.
    """

    _fixed_fields = ("pattern", "layout", "first_graph")

    def __init__(
        self, hosts: Any = None, networks: Any = None, decoys: Any = None, max_hosts: int | None = None, **ranges: Any
    ) -> None:
        if "moved_links" in ranges:
            raise UsageError("here the defender is shown each network's own links, so none move; leave moved_links out")
        for name in ranges:
            one_of("option", name, [*NETWORK_OPTIONS, *RANGE_NAMES])
        self._worlds = make_worlds(None, ranges)
        self._prior = NetworkPrior(hosts, networks, decoys, max_hosts, partial(check_worlds, self._worlds))
        self.observation_space = spaces.MultiBinary(graph_shape(self._prior.max_hosts))
        self.action_space = spaces.Discrete(self._prior.max_hosts * len(Graph.VERBS))

    def fingerprint(self) -> Hashable:
        return self._worlds.fingerprint(), self._prior.fingerprint()

    def network_of(self, state: NetworkState) -> Network:
        """Return the network of one episode. It can be written to a file, or played on CybORG."""
        return self._prior.network(*jax.device_get((state.pattern, state.layout)))

    def reset(self, key: Key) -> tuple[NetworkState, Observation]:
        network_key, world_key = jax.random.split(key)
        (pattern, layout), (drawn, _) = self._prior.draw(network_key), self._worlds.reset(world_key)
        assert drawn.world is not None
        world = drawn.world._replace(gates=None)
        hidden = first_state(layout)._replace(attacker=drawn.attacker, waiting=drawn.waiting, world=world)
        graph = first_graph(layout)
        state = NetworkState(jax.tree.map(jnp.asarray, hidden), pattern, layout, graph, Changing.of(graph))
        return state, jnp.asarray(graph.array)

    def _twin(self, state: NetworkState) -> Cage2:
        """Return the twin on the episode's network, for use while one step is traced."""
        twin = copy.copy(self._worlds)
        twin._play_on(state.layout, _defences(self._prior.max_hosts))
        return twin

    def step(self, key: Key, state: NetworkState, action: Action, theta: tuple[()]) -> Step[NetworkState]:
        return self._step_and_truth(key, state, action, theta)[0]

    def _step_and_truth(
        self, key: Key, state: NetworkState, action: Action, theta: tuple[()]
    ) -> tuple[Step[NetworkState], Mapping[str, AnyArray]]:
        action = _as_played(state, action)
        (hidden, bits, cost), events, succeeded = self._twin(state)._step_in_detail(key, state.hidden, action, None)
        state = state._replace(hidden=hidden, changing=state.changing.after(action, bits))
        attack = {
            "attacker_move_kind": jnp.asarray(events.move, jnp.int32),
            "attacker_target": jnp.asarray(events.host, jnp.int32),
            "attacker_succeeded": succeeded,
        }
        return Step(state, jnp.asarray(state.graph.array), cost), self.truth_of(state) | attack

    def truth_of(self, state: NetworkState) -> dict[str, jax.Array]:
        """Return the attacker's `access` and the number of `decoys` on each host."""
        return self._twin(state).truth_of(state.hidden)

    def cost_parts_of(self, before: NetworkState, action: Action, after: NetworkState) -> dict[str, Scalar]:
        """Return the cost of the attacker's `access` to all hosts together, of `Impact` and of `Restore`."""
        dynamics, hidden = self._twin(after)._dynamics, after.hidden
        return {
            "access": dynamics.damage(hidden._replace(outage=0 * hidden.outage)),
            "Impact": dynamics.damage(hidden._replace(root=0 * hidden.root)),
            "Restore": dynamics.action_cost(_as_played(before, action)),
        }

    def scene(self, state: NetworkState, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        network = self.network_of(state)
        twin = Cage2("sleep", scenario_file=network)
        number = None if action is None else Graph.action_numbers(network, len(observation)).ravel()[action]
        return twin.scene(state.hidden, np.asarray(twin.observe(state.hidden)), number)
