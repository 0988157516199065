"""The base of a CAGE-2 defender that sees the graph view, and so can play any network."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mobal_agents._interface.agent import Task
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import Graph
from mobal_gym.checks import member
from mobal_gym.types import AnyArray


class GraphAgent(ABC):
    """A CAGE-2 defender that is shown a `Graph`, as `GraphView` shows it, and answers with a host and a verb.

    Implement `choose`, and `begin` if the agent remembers anything or draws random numbers. If you write a constructor,
    call `super().__init__(task)` first. This agent restores the first host on which it suspects an intruder:

    ```py
    class Restorer(GraphAgent):
        def choose(self, graph):
            suspected = graph.feature("suspected")
            return suspected.argmax(), "Restore" if suspected.any() else "Sleep"
    ```

    Args:
        task: What the agent is told. It gives the network.

    Attributes:
        task: That task. `task.model.network` has the hosts' names.
    """

    max_hosts: int | None = None
    """Set this if the agent needs a fixed number of rows. A network with more hosts is then refused."""
    _graph: Graph | None = None
    _last_action: AnyArray | None = None

    def __init__(self, task: Task) -> None:
        name = type(self).__name__
        if not isinstance(task.model, Cage2):
            raise UsageError(f"{name} is a GraphAgent, which plays only cage2, not {task.env}; choose another agent")
        self.task, self._told_network = task, task.model.network

    def begin(self, seed: int) -> None:  # noqa: B027
        """Begin an episode, and forget the last. Everything random in the episode must follow from `seed`."""

    @abstractmethod
    def choose(self, graph: Graph) -> Any:
        """Return the next action, as a pair `(host, verb)` or as its number. A verb may be given by its name."""

    def reset(self, seed: int) -> None:
        """Begin an episode. Override `begin`, and not this."""
        name = type(self).__name__
        if "_told_network" not in vars(self):
            raise UsageError(f"{name} has no task; call super().__init__(task) first in its __init__")
        if self._graph is None:
            network = self._told_network
            if self.max_hosts is not None and network.n_hosts > self.max_hosts:
                raise UsageError(
                    f"{name} has max_hosts = {self.max_hosts}, and this network has {network.n_hosts} hosts; "
                    "raise max_hosts, or leave it None"
                )
            self._first = Graph.of(network, self.max_hosts)
            self._numbers = Graph.action_numbers(network, self.max_hosts).ravel()
        self._graph, self._last_action = self._first, None
        self.begin(seed)

    def act(self, observation: Any) -> int:
        """Return the environment's number for what `choose` chooses. One that the mask forbids becomes Sleep."""
        if self._graph is None:
            raise UsageError("the episode has not begun; call reset(seed), and override begin in place of reset")
        bits = member("observation", observation, self.task.observation_space)
        if self._last_action is not None:
            self._graph = self._graph.after(self._last_action, bits)
        chosen = self.choose(Graph(np.array(self._graph.array)))
        self._last_action = self._graph.as_played(self._graph.action_number(chosen))
        return int(self._numbers[self._last_action])
