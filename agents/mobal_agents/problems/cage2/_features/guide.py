"""What the planners are told about CAGE-2: a hypothesis for each attacker, and candidate actions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._advising.guide import Guide
from mobal_agents.problems.cage2._features.b_line import BLineFeatures
from mobal_agents.problems.cage2._features.meander import MeanderFeatures
from mobal_agents.problems.cage2._filtering import guessing
from mobal_agents.problems.cage2._moves import decoy_to_place, defended_hosts
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, State, Verb
from mobal_gym.types import Action, Index, Key, Observation, Scalar

_FEATURES: dict[str, Callable[[Cage2], BLineFeatures | MeanderFeatures]] = {
    "b_line": BLineFeatures,
    "meander": MeanderFeatures,
}


class Cage2Guide(Guide[State]):
    """The options are the next decoy on each defended host, doing nothing, then Remove, Restore and Analyse on each."""

    def __init__(self, model: Cage2) -> None:
        self.model: Cage2 = model
        self.network = network = model.network
        self.defended, self.idle = np.array(defended_hosts(network)), network.idle
        self.n_controls = 1 + 3 * len(self.defended)
        self.n_options = self.n_controls + len(self.defended)
        # Hope grows with the number of decoys, so that one more is always worth a try until experience says otherwise.
        in_place = np.bitwise_count(np.arange(model.theta.shape[1]))
        self.hope = in_place / np.maximum(network.decoy_capacity, 1)[:, None].astype(np.float32)
        self.hypotheses = {
            name: _FEATURES[name](model.but(attacker=name, green=False, delay=0)) if name in _FEATURES else None
            for name in model.attackers
        }

    def hypothesis(self, state: State) -> Index:
        return jnp.argmax(state.attacker == np.array([ATTACKERS.index(name) for name in self.model.attackers]))

    def options(self, state: State) -> tuple[jax.Array, jax.Array]:
        hosts = self.defended
        decoys = decoy_to_place(self.model, state, hosts)
        others = [
            self.network.action_on(verb, host) for verb in (Verb.Remove, Verb.Restore, Verb.Analyse) for host in hosts
        ]
        actions = jnp.concatenate([decoys, np.array([self.idle, *others], np.int32)])
        return actions, (actions != self.idle) | (np.arange(self.n_options) == len(hosts))

    def apply(self, state: State, action: Action) -> tuple[State, Scalar]:
        return self.model.defend(state, action)

    def guess(self, key: Key, state: State) -> State:
        return guessing.guess(self.model, key, state)

    def reconcile(self, state: State, observation: Observation) -> State:
        return guessing.reconcile(self.model, state, observation)

    def describe(self, states: State, weights: np.ndarray) -> dict[str, float]:
        names = self.network.host_names
        return {
            f"{names[host]} breached": float(weights @ (states.shell >> host & 1)) for host in self.defended.tolist()
        }

    def entry_name(self, entry: int) -> str:
        host, decoys = divmod(entry, self.model.theta.shape[1])
        return f"{self.network.host_names[host]}, {decoys.bit_count()} decoy{'s' * (decoys.bit_count() != 1)}"
