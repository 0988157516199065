"""The actions that are worth a thought on CAGE-2."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from mobal_agents.search import Moves
from mobal_gym import Cage2
from mobal_gym.cage2 import RULES, Network, State, Verb
from mobal_gym.cage2.host_sets import Number, lowest, set_of
from mobal_gym.jax_tools import look_up
from mobal_gym.types import Action, Index, Scalar

ENOUGH_DECOYS = 3
"""A fourth opens no new port on a server, and comes too late on a user host."""
_DESKTOP_VALUE = 0.1


def _other_servers(network: Network) -> tuple[int, ...]:
    """Return the hosts that matter as servers do, though their names do not say so: they are dear, or lead on."""
    matters = network.exploitable & ((network.values > _DESKTOP_VALUE) | network.links[:, network.target])
    known = (*network.enterprise_servers, network.target, network.foothold, *network.entry_hosts)
    return tuple(np.setdiff1d(np.flatnonzero(matters), known).tolist())


def defended_hosts(network: Network) -> tuple[int, ...]:
    """The numbers of the hosts that the planners act on: the servers, and then the user hosts that B-line can attack.

    Nothing is gained on the attacker's foothold, and little on cheap hosts beyond the operational server.
    """
    servers = *network.enterprise_servers, network.target, *_other_servers(network)
    return tuple(dict.fromkeys((*servers, *network.entry_hosts)))


def first_decoys(network: Network) -> np.ndarray:
    """Return, as [hosts, n], the set of the first n decoys that the defender can start on each host."""
    startable = [np.flatnonzero(row != network.idle) for row in network.decoy_actions]
    return np.array([[set_of(each[:n]) for n in range(network.decoy_actions.shape[1] + 1)] for each in startable])


def next_decoy(network: Network, host: ArrayLike, placed: Number) -> jax.Array:
    """The action that starts the first of a host's decoys that is not yet placed; `network.idle` if there is none.

    Args:
        network: The model's network.
        host: A host's number, or an array of them.
        placed: For each host, a bit mask of its placed decoys, such as `state.decoys.get(host)`.
    """
    actions = np.pad(network.decoy_actions, ((0, 0), (0, 1)), constant_values=network.idle)
    startable = look_up(first_decoys(network)[:, -1], host)
    return look_up(actions, host, lowest(startable & ~placed))


def counted_decoys(model: Cage2, state: State, host: ArrayLike) -> jax.Array:
    """The decoys that the attacker will know of after its next scan of `host`."""
    remembers = (state.world or model.world).rules == RULES.index("leaderboard")
    return state.decoys.get(host) | jnp.where(remembers, state.scanned_decoys.get(host), 0)


def decoy_to_place(model: Cage2, state: State, host: ArrayLike) -> jax.Array:
    """The next decoy that could count. Where the rules are in doubt: a new one, or else one that a Restore removed."""
    if state.world is None:
        return next_decoy(model.network, host, counted_decoys(model, state, host))
    running = state.decoys.get(host) | ~look_up(first_decoys(model.network)[:, ENOUGH_DECOYS], host)
    new = next_decoy(model.network, host, running | state.scanned_decoys.get(host))
    return jnp.where(new != model.network.idle, new, next_decoy(model.network, host, running))


class Cage2Moves(Moves[State]):
    """The short list of actions that CARDIFF uses, as moves for a search. The official network has 36.

    The first moves place the next decoy on each of `decoy_hosts`, and the rest are `direct_actions`. Rollouts do
    nothing, since random Restores would only add noise to every estimate.

    Attributes:
        network: The model's network.
        decoy_hosts: The numbers of the hosts that can get decoys.
        direct_actions: The numbers of the Analyse, Remove and Restore actions.
        hosts: The host that each move acts on, [count].
        verbs: The `Verb` of each move, [count].
        wait: The move that changes nothing.
    """

    def __init__(self, model: Cage2) -> None:
        self.model, self.network = model, model.network
        network, on = model.network, model.network.action_on
        others, entries = _other_servers(network), network.entry_hosts
        servers = *network.enterprise_servers, network.target, *others
        safe = np.flatnonzero(~network.exploitable)[:1].tolist()
        everything = Verb.Restore, Verb.Analyse, Verb.Remove
        groups = (
            (everything, servers),
            ((Verb.Analyse, Verb.Restore), entries),
            (everything, safe),
            ([Verb.Remove], entries),
        )
        direct = [on(verb, host) for verbs, hosts in groups for verb in verbs for host in hosts]
        # CARDIFF has no Sleep. Analysing a host that nothing gets into comes to the same.
        waiting = on(Verb.Analyse, safe[0]) if safe else network.idle
        self.direct_actions = np.array(list(dict.fromkeys([*direct, waiting])), np.int32)
        hosts = dict.fromkeys([*network.enterprise_servers, *entries, *safe, network.target, *others])
        self.decoy_hosts = np.array([host for host in hosts if network.decoy_capacity[host]], np.uint32)
        self._actions = np.concatenate([np.full(len(self.decoy_hosts), network.idle, np.int32), self.direct_actions])
        self.hosts = np.concatenate([self.decoy_hosts, network.action_hosts[self.direct_actions]])
        self.verbs = np.concatenate(
            [np.full(len(self.decoy_hosts), Verb.Decoy), network.action_verbs[self.direct_actions]]
        )
        self.count, self.wait = len(self._actions), len(self.decoy_hosts) + self.direct_actions.tolist().index(waiting)

    def action(self, state: State, move: Index) -> Action:
        host = look_up(self.hosts, move)
        decoy = next_decoy(self.network, host, state.decoys.get(host))
        return jnp.where(move < len(self.decoy_hosts), decoy, look_up(self._actions, move))

    def rollout_move(self, state: State, draw: Scalar) -> Index:
        return jnp.int32(self.wait)
