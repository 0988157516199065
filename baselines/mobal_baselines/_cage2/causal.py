"""C-POMCP: POMCP on CAGE-2 without the moves that cannot affect the cost."""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import Task
from mobal_agents.problems.cage2 import Cage2Moves, defended_hosts, next_decoy
from mobal_agents.search import Budget, Moves
from mobal_baselines._cage2.decoy_react import decoys_in_order
from mobal_baselines._fitting import require
from mobal_baselines._pomcp import POMCP
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, State, Verb
from mobal_gym.cage2.host_sets import HostSet, has, set_of
from mobal_gym.checks import flag, real
from mobal_gym.jax_tools import look_up
from mobal_gym.types import Index, Scalar

_OPENING_MOVES = 3
_BELIEVED = 0.5
_POSSIBLE = 0.05
_BUDGET = Budget(simulations=500, depth=12, rollout=12, exploration=2.0, discount=0.99)


class CausalMoves(Cage2Moves):
    """docs/baselines.md lists the rules."""

    def __init__(self, model: Cage2, decoy_bonus: float) -> None:
        super().__init__(model)
        self.decoy_bonus, self._attacker_known = decoy_bonus, len(model.attackers) == 1
        self._defended = set_of(defended_hosts(self.network))
        paths = enumerate(self.network.b_line_paths)
        self._on_path = np.array(
            [set_of(path) if host in self.network.entry_hosts else self._defended for host, path in paths]
        )

    def _relevant(self, state: State) -> HostSet:
        """B-line's path, which shows from its first scan on; any host that matters against another attacker."""
        return jnp.where(
            state.attacker == ATTACKERS.index("b_line"), look_up(self._on_path, state.entry), self._defended
        )

    def _prune(
        self, state: State, relevant: jax.Array, compromised: jax.Array, maybe_compromised: jax.Array
    ) -> jax.Array:
        room = next_decoy(self.network, self.hosts, state.decoys.get(self.hosts)) != self.network.idle
        doubtful = maybe_compromised & ~compromised
        useful = jnp.where(
            self.verbs == Verb.Decoy,
            room & ~compromised,
            jnp.where(self.verbs == Verb.Analyse, doubtful, maybe_compromised),
        )
        return (useful & relevant) | (np.arange(self.count) == self.wait)

    def allowed(self, state: State) -> jax.Array:
        """Below the root a node has no particles of its own, so the observer's memory stands in for the belief."""
        marks = has(state.suspected, self.hosts), has(state.suspected | state.examined, self.hosts)
        relevant = self._relevant(state) if self._attacker_known else self._defended
        return self._prune(state, has(relevant, self.hosts), *marks)

    def allowed_at_root(self, states: State) -> jax.Array:
        breached = has(jnp.expand_dims(states.shell, 1), self.hosts).mean(axis=0)
        relevant = has(jnp.expand_dims(self._relevant(states), 1), self.hosts).any(axis=0)
        return self._prune(
            jax.tree.map(lambda leaf: leaf[0], states), relevant, breached > _BELIEVED, breached > _POSSIBLE
        )

    def rollout_move(self, state: State, draw: Scalar) -> Index:
        """Restore a server that shows a break-in."""
        move = jnp.int32(self.wait)
        for index in np.flatnonzero((self.verbs == Verb.Restore) & ~np.isin(self.hosts, self.network.entry_hosts)):
            move = jnp.where(has(state.suspected, self.hosts[index]), np.int32(index), move)
        return move

    def shaping(self, state: State, move: Index) -> Scalar:
        return jnp.where(move < len(self.decoy_hosts), -self.decoy_bonus, 0.0)


class CausalPOMCP(POMCP):
    """`POMCP` for CAGE-2, which leaves out the actions that are not expected to help. docs/baselines.md has the rules.

    It takes the options of `POMCP`, with defaults of its own, and two more.

    Args:
        opening: Begin each episode with three decoys, which on the official network are CARDIFF's opening.
        decoy_bonus: A reward for each decoy, inside the search only.
    """

    def __init__(
        self,
        task: Task,
        *,
        simulations: int | None = None,
        depth: int | None = None,
        rollout: int | None = None,
        exploration: float | None = None,
        discount: float | None = None,
        particles: int = 500,
        opening: bool = True,
        decoy_bonus: float = 0.1,
    ) -> None:
        self._model = require(task, "c-pomcp", Cage2)
        self.decoy_bonus = real("decoy_bonus", decoy_bonus, 0, 100)
        first = [action for _, action in decoys_in_order(self._model.network)[:_OPENING_MOVES]]
        self.opening = np.array(first, np.int32) if flag("opening", opening) and first else None
        super().__init__(
            task,
            simulations=simulations,
            depth=depth,
            rollout=rollout,
            exploration=exploration,
            discount=discount,
            particles=particles,
        )

    def _moves(self) -> Moves:
        return CausalMoves(self._model, self.decoy_bonus)

    def _defaults(self) -> Budget:
        return _BUDGET
