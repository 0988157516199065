"""A wrapper that shows CAGE-2 as a graph, on any network and either backend."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces

from mobal_gym._env import observed_space
from mobal_gym.cage2._networks.graph import Graph, graph_shape
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._sides.wrapping import network_under
from mobal_gym.checks import UsageError, flag


class GraphView(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Shows a defender each host's features, the links and the subnets, and takes a host and a verb as its action.

    An observation is an array with a row of bits for each host, whose parts `Graph` names. An action is a pair
    `(host, verb)`, or its number. One that the mask forbids is played as Sleep.

    Args:
        env: `mobal/Cage2-v0`. It may also be `mobal/Cage2Networks-v0`, which has the array as its own observation.
        max_hosts: The number of rows. By default it is the network's number of hosts.
        as_graph: Whether to give a Gymnasium `GraphInstance` in place of the array. It has a node for each host, with
            the mask and then the features. An edge is 0 for a link and 1 for two hosts in the same subnet.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], max_hosts: int | None = None, as_graph: bool = False) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, max_hosts=max_hosts, as_graph=as_graph)
        network = _fixed_network(env)
        super().__init__(env)
        self._as_graph, self._numbers = flag("as_graph", as_graph), None
        if network is not None:
            self._first, self._numbers = Graph.of(network, max_hosts), Graph.action_numbers(network, max_hosts).ravel()
            self._graph = self._first
        else:
            self._graph = Graph(np.zeros(env.observation_space.shape or (), np.int8))
        if max_hosts not in (None, len(self._graph.array)):
            raise UsageError("this environment already has its rows; give max_hosts to gymnasium.make instead")
        as_floats = isinstance(env.observation_space, spaces.Box)
        self.observation_space = observed_space(spaces.MultiBinary(self._graph.array.shape), as_floats)
        self.action_space = spaces.Discrete(self._graph.mask.size)
        if as_graph:
            nodes = spaces.Box(0, 1, (len(Graph.VERBS) + len(Graph.FEATURES),), np.float32)
            self.observation_space = spaces.Graph(nodes, spaces.Discrete(2))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._graph = Graph(np.array(observation)) if self._numbers is None else self._first
        return self._seen(), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        number = self._graph.as_played(self._graph.action_number(action))
        inner_number = number if self._numbers is None else self._numbers[number]
        observation, reward, terminated, truncated, info = self.env.step(inner_number)
        self._graph = Graph(np.array(observation)) if self._numbers is None else self._graph.after(number, observation)
        return self._seen(), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """Return which actions can be taken now, by their numbers, as sb3-contrib's MaskablePPO asks."""
        return np.ravel(self._graph.mask)

    def _seen(self) -> np.ndarray | spaces.GraphInstance:
        if self._as_graph:
            return _instance(self._graph)
        return np.array(self._graph.array, self.observation_space.dtype)


def _fixed_network(env: Any) -> Network | None:
    """Return the network of an environment that has CAGE-2's own bits and actions; None if it has the view already."""
    if isinstance(env, gymnasium.vector.VectorEnv):
        raise UsageError("GraphView wraps one environment; for a batch, give make_vec mobal/Cage2Networks-v0")
    shape: Any = getattr(getattr(env, "observation_space", None), "shape", None) or ()
    return None if len(shape) == 2 and shape == graph_shape(shape[0]) else network_under(env, "GraphView")


def _instance(graph: Graph) -> spaces.GraphInstance:
    count = int(graph.feature("host").sum())
    neighbours = graph.subnets & ~np.eye(len(graph.array), dtype=bool)
    kinds, *ends = np.nonzero(np.stack([graph.links, neighbours]))
    nodes = np.concatenate([graph.mask, graph.features], axis=1)[:count].astype(np.float32)
    return spaces.GraphInstance(nodes, kinds, np.stack(ends, axis=1).astype(np.int32))
