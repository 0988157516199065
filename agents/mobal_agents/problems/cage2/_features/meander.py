"""Features of a CAGE-2 state against Meander: a vector."""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._advising.guide import Guide
from mobal_agents._values.fitted_values import Network, SharedFeatures, ValueFunction
from mobal_agents.problems.cage2._features import host_values
from mobal_agents.problems.cage2._moves import defended_hosts
from mobal_gym import Cage2
from mobal_gym.cage2 import EXPLOIT_CHOICES, RULES, Move, State, Theta
from mobal_gym.cage2.host_sets import NOBODY, count, has, set_of

_MOST_APART = 4
"""With more entry hosts than this, their features are added up, so that the vector does not grow with the network."""


class MeanderFeatures(SharedFeatures[State]):
    """For each host that matters: Meander's progress and access there, and the odds that an exploit of it works."""

    def __init__(self, model: Cage2, across_habits: bool = False) -> None:
        self.model: Cage2 = model
        self._across_habits = across_habits
        entries = model.network.entry_hosts
        self._pooled = entries if len(entries) > _MOST_APART else ()
        self._hosts = np.array(defended_hosts(model.network), np.uint32)
        self._apart = ~np.isin(self._hosts, self._pooled)

    def shared_values(self, guide: Guide, discount: float) -> tuple[ValueFunction, Network] | None:
        weights = host_values.shipped_for(self.model, discount)
        return (host_values.HostValues(guide, self), weights) if weights else None

    def vector(self, state: State, theta: Theta) -> jax.Array:
        network = self.model.network
        hosts = self._hosts
        move, _ = self.model.intent(state)
        candidates = state.found & ~state.exploited
        # Meander scans a host once: before that its running decoys count, and afterwards only those it saw.
        decoys = jnp.where(has(state.probed, hosts), state.scanned_decoys.get(hosts), state.decoys.get(hosts))
        odds = self.model.exploit_rate(state, theta, hosts, decoys)
        share = 1 / jnp.maximum(count(candidates), 1).astype(jnp.float32)
        mail_broken = jnp.where(
            (state.world or self.model.world).rules == RULES.index("leaderboard"), state.restored, NOBODY
        )
        pending = state.exploited & ~state.escalated
        sets = [state.found, state.probed, pending, state.escalated, state.root, state.shell & ~state.root]
        sets.append(state.lasting & ~state.root)
        single = [
            *(move == each for each in (Move.SWEEP, Move.SCAN, Move.EXPLOIT, Move.ESCALATE, Move.IMPACT)),
            *(
                has(mail_broken, host)
                for host in np.setdiff1d(np.flatnonzero(network.runs_mail), self._pooled).astype(int)
            ),
            has(state.restored, network.target),
            has(state.scanned, network.target),
            has(state.probed, network.foothold),
            has(state.escalated, network.foothold),
            has(state.exploited, network.foothold),
            has(state.subnets_found, network.subnets[network.enterprise_servers[0]]),
            *(has(state.probed, host) for host in np.flatnonzero(~network.exploitable)),
            state.outage,
            share,
        ]
        threats = [odds, 3 * odds * share * has(candidates, hosts)]
        parts = [*(has(each, hosts[self._apart]) for each in sets), *(each[self._apart] for each in threats)]
        if self._across_habits and state.world is not None:
            # Across habits the odds tell neither how many decoys there are, nor what one more is worth.
            single += [state.world.taste == taste for taste in range(1, len(EXPLOIT_CHOICES))]
            single.append(state.world.rules == RULES.index("leaderboard"))
            parts += [count(each)[self._apart] / 2 for each in (decoys, state.decoys.get(hosts))]
        if self._pooled:
            single += [count(each & set_of(self._pooled)) / _MOST_APART for each in sets]
            single += [odds[~self._apart].sum() / _MOST_APART, threats[1][~self._apart].sum()]
        parts.append(jnp.stack([each.astype(jnp.float32) for each in single]))
        return jnp.concatenate([part.astype(jnp.float32) for part in parts])
