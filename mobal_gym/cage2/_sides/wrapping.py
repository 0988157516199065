"""Finds the network of the environment that a view is put around."""

from typing import Any

import gymnasium
from gymnasium import spaces

from mobal_gym.cage2._networks.network import Network
from mobal_gym.checks import UsageError


def network_under(env: Any, view: str) -> Network:
    """Return the network of an environment that has CAGE-2's own bits and actions. `view` names the wrapper."""
    if not isinstance(env, gymnasium.Env):
        raise UsageError(f"{view} got {env!r:.80}; give it the result of gymnasium.make")
    if len(shape := env.observation_space.shape or ()) == 1:
        model = getattr(env.unwrapped, "model", None)
        network = getattr(env.unwrapped, "network", None) or getattr(model, "network", None)
        if isinstance(network, Network):
            usual = (4 * network.n_hosts,), spaces.Discrete(len(network.action_names))
            if (shape, env.action_space) == usual:
                return network
    raise UsageError(
        f"{env} does not have a CAGE-2 defender's observations and actions; put {view} directly around "
        "mobal/Cage2-v0, and your own wrappers outside it"
    )
