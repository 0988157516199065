"""Guesses at what a lost attacker is up to, for when no particle explains an observation."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, Move, Network, Stage, State
from mobal_gym.cage2.host_sets import NOBODY, HostSet, Number, has, only, set_of
from mobal_gym.jax_tools import choose, look_up
from mobal_gym.types import Key, Observation

_ESCALATIONS = np.array([stage for stage in Stage if stage.move == Move.ESCALATE], np.uint32)
"""By role."""


class _Draws(NamedTuple):
    """Random words. As a set, each holds any host with probability one half."""

    coins: Number
    attacker: Number
    stage: Number
    entry: Number
    keep_entry: Number
    held: HostSet
    found: HostSet
    found_deeper: HostSet
    unprobed: HostSet
    taken: HostSet
    also_taken: HostSet
    exploited: HostSet


def _pick(choices: Sequence[int], draw: Number) -> jax.Array:
    return look_up(np.array(choices, np.uint32), draw % len(choices))


def _exploitable(network: Network) -> HostSet:
    return set_of(np.flatnonzero(network.exploitable))


def guess(model: Cage2, key: Key, state: State) -> State:
    """Half the time the usual reason for losing track, an unnoticed break-in; otherwise anything plausible."""
    draws = _Draws(*jax.random.bits(key, (len(_Draws._fields),), jnp.uint32))  # Each call takes long to compile.
    usual, privileged = has(draws.coins, 0), has(draws.coins, 1)
    on_path = only(look_up(model.network.b_line_paths, state.entry)) == state.activity
    unnoticed = state._replace(
        shell=state.shell | state.activity,
        lasting=state.lasting | state.activity,
        root=state.root | jnp.where(privileged, state.activity, NOBODY),
        malware=state.malware | state.activity,
        stage=jnp.where(on_path.any(), look_up(_ESCALATIONS, on_path.argmax()), state.stage),
        exploited=state.exploited | state.activity,
    )
    return choose(usual & (state.activity != 0), unnoticed, _able_to_move(model, _wild_guess(model, draws, state)))


def _wild_guess(model: Cage2, draws: _Draws, state: State) -> State:
    network = model.network
    users, enterprise = (
        set_of(np.flatnonzero(network.subnets == network.subnets[host]))
        for host in (network.foothold, network.enterprise_servers[0])
    )
    keeps_entry = (state.entry != network.foothold) & (draws.keep_entry % 4 != 0)
    entry = jnp.where(keeps_entry, state.entry, _pick(network.entry_hosts, draws.entry))
    # Hosts that the observer once suspected, and that were not restored since, may well be held.
    root = state.root | ((state.suspected | state.examined) & draws.held & _exploitable(network))
    newly_found = draws.found & (enterprise | (only(network.target) & draws.found_deeper))
    found = state.found | state.scanned | users | newly_found
    probed = found & (state.scanned | ~draws.unprobed)
    taken = ((state.escalated | root) & (draws.taken | draws.also_taken) & probed) | only(network.foothold)
    seldom = draws.exploited & draws.found_deeper & draws.unprobed
    return state._replace(
        attacker=_pick([ATTACKERS.index(name) for name in model.attackers], draws.attacker),
        stage=_pick(list(Stage)[1:], draws.stage),
        entry=entry,
        waiting=None if state.waiting is None else NOBODY,
        root=root,
        scanned=state.scanned | probed | only(entry),
        scanned_decoys=state.scanned_decoys.union(state.decoys),
        found=found,
        probed=probed,
        exploited=taken | (probed & _exploitable(network) & seldom),
        escalated=taken,
        subnets_swept=state.subnets_found,
    )


def _able_to_move(model: Cage2, state: State) -> State:
    """With the shells and the scans that the attacker's next move needs."""
    move, targets = model.intent(state)
    path = jnp.bitwise_or.reduce(only(look_up(model.network.b_line_paths, state.entry)))
    held = jnp.where(move >= Move.ESCALATE, targets, NOBODY) | state.root
    scanned = state.scanned | jnp.where(state.attacker == ATTACKERS.index("b_line"), path, NOBODY)
    return state._replace(shell=state.shell | held, lasting=state.lasting | held, scanned=scanned)


def reconcile(model: Cage2, state: State, observation: Observation) -> State:
    """A host with a fresh exploit alert that the state cannot account for is taken to be broken into."""
    seen = model.as_observed(state, observation)
    surprise = seen.exploit_seen & ~state.exploit_seen & _exploitable(model.network)
    return seen._replace(shell=seen.shell | surprise, lasting=seen.lasting | surprise, root=seen.root | surprise)
