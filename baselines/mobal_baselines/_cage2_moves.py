"""The moves of POMCP and of C-POMCP on CAGE-2."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents.problems.cage2._guide import DEFENDED, next_decoy
from mobal_baselines._cardiff import DECOY_HOSTS, DIRECT_ACTIONS
from mobal_baselines._search import Moves
from mobal_gym import Cage2
from mobal_gym.cage2._actions import SLEEP, TARGET, VERB, Verb, on_host
from mobal_gym.cage2._attackers import PATH, Attacker
from mobal_gym.cage2._network import ENTRY_HOSTS, Host
from mobal_gym.cage2._state import State, bit, has, look_up, mask

_ACTIONS = np.concatenate([np.full(len(DECOY_HOSTS), SLEEP, np.int32), DIRECT_ACTIONS])
_HOSTS = np.concatenate([DECOY_HOSTS, TARGET[DIRECT_ACTIONS]]).astype(np.uint32)
_VERBS = np.concatenate([np.full(len(DECOY_HOSTS), Verb.Decoy), VERB[DIRECT_ACTIONS]])
_WAIT = int(np.argmax(on_host(Verb.Analyse, Host.Defender) == _ACTIONS))
"""These moves include no Sleep. Nothing ever gets into Defender, so analysing it comes to the same."""
_ON_PATH = np.array([mask(PATH[host].tolist() if host in ENTRY_HOSTS else DEFENDED) for host in Host])
_BELIEVED = 0.5
_POSSIBLE = 0.05


class CardiffMoves(Moves):
    """CARDIFF's 36 actions. Rollouts do nothing: random Restores would only add noise to every estimate."""

    def __init__(self, model: Cage2) -> None:
        self.model, self.count = model, len(_ACTIONS)

    def action(self, state: State, move: jax.Array) -> jax.Array:
        host = look_up(_HOSTS, move)
        return jnp.where(move < len(DECOY_HOSTS), next_decoy(host, state.decoys.get(host)), look_up(_ACTIONS, move))

    def rollout_move(self, state: State, draw: jax.Array) -> jax.Array:
        return jnp.int32(_WAIT)


class CausalMoves(CardiffMoves):
    """The same, less those that cannot affect the cost. docs/baselines.md lists the rules."""

    def __init__(self, model: Cage2, decoy_bonus: float) -> None:
        super().__init__(model)
        self.decoy_bonus, self._attacker_known = decoy_bonus, len(model.attackers) == 1

    def _relevant(self, state: State) -> jax.Array:
        """B-line's path, which shows from its first scan on; any host that matters against another attacker."""
        return jnp.where(state.attacker == Attacker.b_line, look_up(_ON_PATH, state.entry), mask(DEFENDED))

    def _prune(self, state: State, relevant: Any, compromised: Any, maybe_compromised: Any) -> jax.Array:
        room = next_decoy(_HOSTS, state.decoys.get(_HOSTS)) != SLEEP
        doubtful = maybe_compromised & ~compromised
        useful = jnp.where(
            Verb.Decoy == _VERBS, room & ~compromised, jnp.where(Verb.Analyse == _VERBS, doubtful, maybe_compromised)
        )
        return (useful & relevant) | (np.arange(self.count) == _WAIT)

    def allowed(self, state: State) -> jax.Array:
        """Below the root a node has no particles of its own, so the observer's memory stands in for the belief."""
        marks = has(state.suspected, _HOSTS), has(state.suspected | state.examined, _HOSTS)
        relevant = self._relevant(state) if self._attacker_known else mask(DEFENDED)
        return self._prune(state, has(relevant, _HOSTS), *marks)

    def allowed_at_root(self, states: State) -> jax.Array:
        breached = has(states.shell[:, None], _HOSTS).mean(axis=0)
        relevant = has(self._relevant(states)[:, None], _HOSTS).any(axis=0)
        return self._prune(
            jax.tree.map(lambda leaf: leaf[0], states), relevant, breached > _BELIEVED, breached > _POSSIBLE
        )

    def rollout_move(self, state: State, draw: jax.Array) -> jax.Array:
        """Restore a server that shows a break-in."""
        move = jnp.int32(_WAIT)
        for index in np.flatnonzero((Verb.Restore == _VERBS) & ~np.isin(_HOSTS, ENTRY_HOSTS)):
            move = jnp.where(state.suspected & bit(_HOSTS[index]), np.int32(index), move)
        return move

    def shaping(self, state: State, move: jax.Array) -> jax.Array:
        return jnp.where(move < len(DECOY_HOSTS), -self.decoy_bonus, 0.0)
