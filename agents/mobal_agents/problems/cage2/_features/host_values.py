"""Values against Meander with one set of weights for every host, so that one fit serves networks of any size.

A small network turns each defended host's features into a vector. The vectors are added up, and a second network
reads the sum, as in Deep Sets (Zaheer et al., 2017). A control changes one host, so it changes one term of the sum.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._advising.guide import Guide, VectorFeatures
from mobal_agents._values import stored_values
from mobal_agents._values.fitted_values import (
    Afterstates,
    ValueFunction,
    evaluate,
    first_network,
    mean_over,
    outputs,
)
from mobal_agents._values.fitted_values import Network as Weights
from mobal_agents.filters import Particles
from mobal_agents.problems.cage2._moves import defended_hosts
from mobal_gym import Cage2
from mobal_gym.cage2 import EXPLOIT_CHOICES, OFFICIAL, RULES, Move, Role, State, Theta, Verb
from mobal_gym.cage2.host_sets import Number, count, has, only
from mobal_gym.jax_tools import look_up
from mobal_gym.types import Index, Key

SHIPPED = Path(__file__).parent / "host_values.npz"
_IMAGES = ("Gateway", "Internal", "windows_user_host1", "windows_user_host2", "linux_user_host1", "linux_user_host2")
"""The images of the hosts that the values are fitted on. The target's has the same services as the first."""
_HOST_LAYERS, _SUM_LAYERS, _TERMS = (64, 32), (64,), 24


def shipped_for(model: Cage2, discount: float) -> Weights | None:
    """Return the shipped weights, unless the model differs in kind from those that they were fitted on.

    The values know only the official network's roles, and no other worth for a host than it has there. On that
    network itself, a fit for it alone is better.
    """
    network = model.network
    hosts = list(defended_hosts(network))
    is_alike = (
        np.array_equal(model.theta, model.but(theta=None).theta)
        and not model.habits.pause
        and set(hosts) == {*network.enterprise_servers, network.target, *network.entry_hosts}
        and network.outage_cost == OFFICIAL.outage_cost
        and np.allclose(network.values[hosts], np.where(np.isin(hosts, network.entry_hosts), 0.1, 1))
        and all(network.images[host] in (*_IMAGES, "OP_Server") for host in hosts)
        and network.idle not in (network.action_on(verb, network.target) for verb in (Verb.Remove, Verb.Restore))
    )
    return stored_values.load(SHIPPED, discount)[1].get("meander") if is_alike and network != OFFICIAL else None


def _part(weights: Weights, name: str) -> Weights:
    return {key.removeprefix(name): array for key, array in weights.items() if key.startswith(name)}


class HostValues(ValueFunction[State]):
    """The inputs are a row for each defended host: its defences, Meander's progress there, and the whole attack."""

    def __init__(self, guide: Guide, features: VectorFeatures) -> None:
        super().__init__(guide, features)
        assert isinstance(features.model, Cage2)
        self.model, self.network = features.model, features.model.network
        self._hosts = np.array(defended_hosts(self.network), np.uint32)
        places = np.arange(len(self._hosts))
        self._place_of_control = np.concatenate([places, [0], places, places])
        self._fixed = self._fixed_features()

    def _fixed_features(self) -> np.ndarray:
        network, numbers = self.network, np.arange(self.network.n_hosts)
        images = [image if image in _IMAGES else _IMAGES[0] for image in network.images]
        roles = np.isin(numbers, network.entry_hosts), network.links[:, network.target], numbers == network.target
        columns = *roles, network.decoy_capacity / 4, *(np.array(images) == image for image in _IMAGES)
        return np.stack(columns, axis=1).astype(np.float32)

    def _of_defence(self, state: State, theta: Theta, host: Number | np.ndarray) -> jax.Array:
        """Return those of a host's features that the defender's action on it can change."""
        running = state.decoys.get(host)
        # Meander scans a host once: before that its running decoys count, and afterwards only those it saw.
        decoys = jnp.where(has(state.probed, host), state.scanned_decoys.get(host), running)
        odds = self.model.exploit_rate(state, theta, host, decoys)
        candidates, is_target = state.found & ~state.exploited, host == self.network.target
        threat = odds * has(candidates, host) / jnp.maximum(count(candidates), 1)
        access = state.root, state.shell & ~state.root, state.lasting & ~state.root
        is_mended = has(state.restored, host) & (look_up(self.network.runs_mail, host) | is_target)
        features = [has(hosts, host) for hosts in access]
        features += [odds, 3 * threat, count(decoys) / 2, count(running) / 2, is_mended, state.outage * is_target]
        return jnp.stack(features, dtype=jnp.float32)

    def _of_progress(self, state: State) -> jax.Array:
        """Return, as [hosts, features], what each host is, and how far Meander has come there and on the way there."""
        hosts, pending = self._hosts, state.exploited & ~state.escalated
        is_entry = np.isin(hosts, self.network.entry_hosts)
        gates = jax.vmap(lambda entry: self.model.b_line_host(state._replace(entry=entry), Role.GATE))(hosts)
        has_gate = is_entry & self.network.links[hosts][:, self.network.enterprise_servers].any(axis=1)
        revealed = (
            jnp.bitwise_or.reduce(only(gates, has_gate & has(entries, hosts)))
            for entries in (pending, ~state.escalated)
        )
        columns = [has(each, hosts) for each in (state.found, state.probed, pending, state.escalated, *revealed)]
        columns.append(~has(state.found, gates) & has_gate)
        return jnp.hstack([self._fixed[hosts], jnp.stack(columns, axis=1, dtype=jnp.float32)])

    def _of_attack(self, state: State) -> jax.Array:
        network, world = self.network, state.world or self.model.world
        move, _ = self.model.intent(state)
        n_candidates, n_unscanned = (count(state.found & ~done) for done in (state.exploited, state.probed))
        features = [
            *(move == each for each in (Move.SWEEP, Move.SCAN, Move.EXPLOIT, Move.ESCALATE, Move.IMPACT)),
            1 / jnp.maximum(n_candidates, 1),
            *(jnp.sqrt(each) / 4 for each in (n_candidates, n_unscanned)),
            *(has(hosts, network.foothold) for hosts in (state.probed, state.escalated, state.exploited)),
            has(state.subnets_found, network.subnets[network.enterprise_servers[0]]),
            has(state.scanned, network.target),
            *(world.taste == taste for taste in range(1, len(EXPLOIT_CHOICES))),
            world.rules == RULES.index("leaderboard"),
        ]
        return jnp.stack(features, dtype=jnp.float32)

    def _context(self, state: State) -> jax.Array:
        """Return, as [hosts, features], all that the defender's next action leaves as it is."""
        return jnp.hstack([self._of_progress(state), jnp.tile(self._of_attack(state), (len(self._hosts), 1))])

    def first_network(self, key: Key, state: State, theta: jax.Array) -> Weights:
        width = len(self._of_defence(state, theta, self._hosts[0])) + self._context(state).shape[1]
        host_key, sum_key = jax.random.split(key)
        parts = {
            "host_": first_network(host_key, width, _HOST_LAYERS, _TERMS),
            "sum_": first_network(sum_key, _TERMS, _SUM_LAYERS),
        }
        return {name + key: array for name, part in parts.items() for key, array in part.items()}

    @staticmethod
    def _value_of_sum(weights: Weights, total: jax.Array) -> jax.Array:
        """The sum's first entry counts as it is, since most of the cost is each host's own."""
        return total[..., 0] + evaluate(_part(weights, "sum_"), total)

    def evaluate(self, weights: Weights, inputs: jax.Array) -> jax.Array:
        return self._value_of_sum(weights, outputs(_part(weights, "host_"), inputs).sum(axis=-2))

    def afterstates(self, weights: Weights, theta: jax.Array, belief: Particles) -> Afterstates:
        places = self._place_of_control

        def of_particle(state: State) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
            after, costs = self.guide.afterstates(state)
            now = jax.vmap(self._of_defence, (None, None, 0))(state, theta, self._hosts)
            changed = jax.vmap(self._of_defence, (0, None, 0))(after, theta, self._hosts[places])
            return now, changed, self._context(state), costs

        *features, costs = jax.vmap(of_particle)(belief.states)
        now, changed, context = (mean_over(belief, each) for each in features)
        now, changed = jnp.hstack([now, context]), jnp.hstack([changed, context[places]])
        terms, changed_terms = (outputs(_part(weights, "host_"), rows) for rows in (now, changed))
        values = self._value_of_sum(weights, terms.sum(axis=0) + (changed_terms - terms[places]))

        def inputs_of(control: Index) -> jax.Array:
            return now.at[look_up(places, control)].set(changed[control])

        return Afterstates(costs[0] + values, costs[0], inputs_of)
