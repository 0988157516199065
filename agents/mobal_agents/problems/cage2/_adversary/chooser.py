"""The conjecture that the attacker follows no script, and chooses its moves for what they cost the defender.

Its belief is the `HostFilter`'s, together with fading counts of alerts, which show where this attacker puts its effort.
Its values are a network over that belief, fitted in self-play. An action is worth its own cost plus the value of the
belief that it leaves, and an Analyse leaves one of two.
"""

from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from mobal_agents._values.fitted_values import Network, last_layer
from mobal_agents.problems.cage2._adversary.host_filter import (
    HAS_FILE,
    HAS_SHELL,
    Access,
    HostBelief,
    HostFilter,
    alert_levels,
)
from mobal_agents.problems.cage2._moves import ENOUGH_DECOYS, next_decoy
from mobal_gym import Cage2
from mobal_gym.cage2 import Verb
from mobal_gym.cage2.host_sets import count
from mobal_gym.types import Action, Observation, Scalar

HIDDEN = (64, 32)
_ACTIVITY_DECAYS = np.array([0.5, 0.93], np.float32)
_EXPLOIT_DECAYS = np.array([0.4, 0.85, 0.97], np.float32)
_RESTORE_DECAYS = np.array([0.7, 0.97], np.float32)
_OVERALL_DECAYS = np.array([0.5, 0.93], np.float32)
_WORTH_UNDOING = 0.02
"""Remove and Restore are offered on a host where they have at least this chance to end a session."""


class Belief(NamedTuple):
    hosts: HostBelief
    activity: Float[Array, "hosts decays"]
    exploits: Float[Array, "hosts decays"]
    restores: Float[Array, "hosts decays"]
    overall: Float[Array, "3 decays"]
    """Of steps that showed nothing, of alerts on other hosts than the defended, and of all steps."""


def _counted(counts: jax.Array, events: jax.Array, decays: np.ndarray) -> jax.Array:
    """Scaled so that events which come at random give all decays a like spread."""
    return counts + events[:, None] * np.sqrt(1 - decays)


class Chooser:
    name = "chooser"
    shipped_values = Path(__file__).parent / "chooser.npz"
    temperature = 0.02
    """Actions are drawn from the softmax of their values over this, since being predictable costs."""

    def __init__(self, model: Cage2) -> None:
        self._model, self._network = model, model.network
        self.filter = HostFilter(model.but(attacker="sleep", green=False, delay=0, pause=0.0))
        self._hosts = self.filter.hosts
        verbs = Verb.Remove, Verb.Restore, Verb.Analyse
        self._fixed_options = np.array(
            [self._network.idle, *(self._network.action_on(verb, int(host)) for verb in verbs for host in self._hosts)]
        )

    def begin(self) -> Belief:
        hosts = len(self._hosts)
        return Belief(
            hosts=self.filter.begin(),
            activity=jnp.zeros((hosts, len(_ACTIVITY_DECAYS))),
            exploits=jnp.zeros((hosts, len(_EXPLOIT_DECAYS))),
            restores=jnp.zeros((hosts, len(_RESTORE_DECAYS))),
            overall=jnp.zeros((3, len(_OVERALL_DECAYS))),
        )

    def defended(self, belief: Belief, action: Action, observation: Observation) -> Belief:
        """The afterstate: the belief between the defender's half of a step and the attacker's."""
        return belief._replace(
            hosts=self.filter.defended(belief.hosts, action, observation),
            restores=_counted(belief.restores, self.filter.aimed(action, Verb.Restore), _RESTORE_DECAYS),
        )

    def update(self, belief: Belief, action: Action, observation: Observation) -> Belief:
        defended, levels = self.defended(belief, action, observation), alert_levels(observation)
        shown = levels[self._hosts]
        overall = jnp.stack([levels.sum() == 0, levels.sum() > shown.sum(), True])
        return Belief(
            hosts=self.filter.attacked(belief.hosts, defended.hosts, action, observation),
            activity=_counted(belief.activity * _ACTIVITY_DECAYS, shown == 1, _ACTIVITY_DECAYS),
            exploits=_counted(belief.exploits * _EXPLOIT_DECAYS, shown == 2, _EXPLOIT_DECAYS),
            restores=defended.restores * _RESTORE_DECAYS,
            overall=belief.overall * _OVERALL_DECAYS + overall[:, None] * (1 - _OVERALL_DECAYS),
        )

    def own_cost(self, actions: Action) -> Scalar:
        return self._model.defend(self._model.first_state(), actions)[1]

    def step_cost(self, after: Belief, action: Action) -> Scalar:
        """Return what the step that led to `after` has cost, as far as the belief can tell."""
        return self.own_cost(action) + self.filter.damage(after.hosts)

    def describe(self, belief: Belief) -> dict[str, float]:
        breached = np.asarray(belief.hosts.access) @ HAS_SHELL
        return {
            f"{self._network.host_names[host]} breached": float(p)
            for host, p in zip(self._hosts, breached, strict=True)
        }

    def options(self, belief: Belief) -> jax.Array:
        """Return actions that match the guide's options, place by place."""
        beyond = ~np.uint32(2**ENOUGH_DECOYS - 1)
        decoys = next_decoy(self._network, self._hosts, belief.hosts.decoys | beyond)
        return jnp.concatenate([decoys, self._fixed_options])

    def on_offer(self, belief: Belief, actions: jax.Array) -> Bool[Array, " options"]:
        """An Analyse is free, so it is offered in place of doing nothing."""
        access, hosts = belief.hosts.access, len(self._hosts)
        removes, restores = access[:, Access.REMOVABLE], jnp.sum(access * HAS_SHELL, axis=1)
        decoys = actions[:hosts] != self._network.idle
        return jnp.concatenate(
            [decoys, np.array([False]), removes > _WORTH_UNDOING, restores > _WORTH_UNDOING, np.ones(hosts, bool)]
        )

    def _by_host(self, belief: Belief) -> Float[Array, "hosts features"]:
        hosts = belief.hosts
        slight_doubt = jnp.minimum(10 * jnp.sum(hosts.access * HAS_SHELL, axis=1), 1)
        known_decoys = jnp.sum(hosts.scanned * np.arange(ENOUGH_DECOYS + 1), axis=1)
        singles = (
            slight_doubt,
            hosts.unscanned,
            *self.filter.success_rates(hosts),
            count(hosts.decoys) / 2,
            known_decoys / 2,
            hosts.restored,
        )
        parts = hosts.access[:, 1:], jnp.stack(singles, axis=1), belief.activity, belief.exploits, belief.restores
        return jnp.concatenate(parts, axis=1, dtype=jnp.float32)

    def features(self, belief: Belief) -> Float[Array, " features"]:
        return jnp.concatenate([self._by_host(belief).ravel(), belief.overall.ravel()])

    def _outcomes(self, belief: Belief, decoys: jax.Array) -> list[Belief]:
        """On every host at once: a decoy, Remove, Restore, and an Analyse that finds a file and one that does not."""
        every, hosts = jnp.ones(len(self._hosts), bool), belief.hosts
        return [
            belief._replace(hosts=self.filter.after_decoy(hosts, decoys)),
            belief._replace(hosts=self.filter.after_remove(hosts, every)),
            belief._replace(
                hosts=self.filter.after_restore(hosts, every),
                restores=_counted(belief.restores, every, _RESTORE_DECAYS),
            ),
            belief._replace(hosts=self.filter.after_analyse(hosts, every, every)),
            belief._replace(hosts=self.filter.after_analyse(hosts, every, ~every)),
        ]

    def action_values(self, network: Network, belief: Belief, actions: jax.Array) -> Float[Array, " options"]:
        """An action changes one host's features, so the first layer is worked out once and then corrected."""
        now, hosts = self._by_host(belief), len(self._hosts)
        changes = jnp.stack([self._by_host(each) for each in self._outcomes(belief, actions[:hosts])]) - now
        first = first_layer(network, self.features(belief))
        weights = network["weights0"][: now.size].reshape(*now.shape, -1)
        # XLA's product of small matrices takes longer than this sum.
        corrections = sum(changes[..., feature, None] * weights[:, feature] for feature in range(now.shape[1]))
        decoy, remove, restore, found, missed = later_layers(network, first + corrections)
        chance = jnp.sum(belief.hosts.access * HAS_FILE, axis=1)
        analyse = chance * found + (1 - chance) * missed
        idle = later_layers(network, first)[None]
        return self.own_cost(actions) + jnp.concatenate([decoy, idle, remove, restore, analyse])


def first_layer(network: Network, features: jax.Array) -> jax.Array:
    return features @ network["weights0"] + network["bias0"]


def later_layers(network: Network, first: jax.Array) -> jax.Array:
    last, hidden = last_layer(network), first
    for layer in range(1, last):
        hidden = jax.nn.relu(hidden) @ network[f"weights{layer}"] + network[f"bias{layer}"]
    return jnp.sum(jax.nn.relu(hidden) * network[f"weights{last}"][:, 0], axis=-1) + network[f"bias{last}"][0]
