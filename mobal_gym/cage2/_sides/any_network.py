"""The environments of `mobal/Cage2Networks-v0`, whose network and action mask change from episode to episode."""

from typing import Any

import numpy as np

from mobal_gym._env import ModelEnv
from mobal_gym._vector import ModelVectorEnv
from mobal_gym.cage2._networks.graph import Graph
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._twin.drawn_networks import Cage2Networks


class NetworksEnv(ModelEnv):
    """One episode at a time. An action may be a pair of a host and a verb, as for `GraphView`."""

    model: Cage2Networks

    @property
    def network(self) -> Network:
        """The network of the episode that is being played."""
        self._require_reset()
        state = self._stepper.state(self._carry)
        return self.model.network_of(state.hidden if self._reveals else state)

    def _graph(self) -> Graph:
        self._require_reset()
        return Graph(np.asarray(self._observation))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return super().step(self._graph().action_number(action))

    def action_masks(self) -> np.ndarray:
        """Return which actions can be taken now, by their numbers."""
        return np.ravel(self._graph().mask)


class NetworksVectorEnv(ModelVectorEnv):
    def action_masks(self) -> np.ndarray:
        """Return booleans [num_envs, actions] that say which actions each copy can take now."""
        self._require_reset()
        return np.reshape(Graph(self._observations).mask, (self.num_envs, -1))
