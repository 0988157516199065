"""POMCP and C-POMCP: a particle filter, and a fresh search from its particles on each step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import JaxAgent, Task, filters
from mobal_agents._tracker import Knowledge, Tracker
from mobal_agents.filters import Particles
from mobal_agents.problems.cage2._guide import Cage2Guide
from mobal_baselines._cage2_moves import CardiffMoves, CausalMoves
from mobal_baselines._cardiff import OPENING
from mobal_baselines._scripted import require
from mobal_baselines._search import Budget, Moves, search
from mobal_gym import Cage2, Recovery, Tabular, UsageError
from mobal_gym.checks import discount_factor, flag, real, whole

MAX_MOVES = 4096
MAX_TREE = 50_000_000
"""The most simulations times moves, at 12 bytes each."""
_RECOVERY_STEPS = 20
_DEFAULTS = {
    Cage2: Budget(simulations=1000, depth=12, rollout=8, exploration=5.0, discount=0.99),
    Recovery: Budget(simulations=2000, depth=2, rollout=1, exploration=2.0, discount=0.99),
}
_CAUSAL_DEFAULTS = Budget(simulations=500, depth=12, rollout=12, exploration=2.0, discount=0.99)


class _Memory(NamedTuple):
    knowledge: Knowledge
    step: jax.Array


def _budget(defaults: Budget, moves: Moves, **given: Any) -> Budget:
    if moves.count > MAX_MOVES:
        raise UsageError(f"the task has over {MAX_MOVES:,} actions, too many for a tree search; use mobal")
    # With fewer simulations than moves, the last moves would never be tried.
    chosen = vars(defaults) | {"simulations": max(defaults.simulations, 2 * moves.count)}
    chosen |= {name: value for name, value in given.items() if value is not None}
    return Budget(
        whole("simulations", chosen["simulations"], moves.count, MAX_TREE // moves.count),
        whole("depth", chosen["depth"], 1, 10_000),
        whole("rollout", chosen["rollout"], 0, 10_000),
        real("exploration", chosen["exploration"], 0, 1e12),
        discount_factor(chosen["discount"]),
    )


class POMCP(JaxAgent):
    """Monte-Carlo tree search over histories. An option left out takes the value tuned for the environment."""

    opening: np.ndarray | None = None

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
    ) -> None:
        super().__init__(task)
        model = task.model
        self.particles = whole("particles", particles, 1, 100_000)
        self.tracker = Tracker(Cage2Guide(model), particles, exact=False) if isinstance(model, Cage2) else None
        self.moves = self._moves()
        given = {"simulations": simulations, "depth": depth, "rollout": rollout, "exploration": exploration}
        self.budget = _budget(self._defaults(), self.moves, discount=discount, **given)
        self.params = jax.device_put(model.theta)

    def _moves(self) -> Moves:
        return CardiffMoves(self.task.model) if isinstance(self.task.model, Cage2) else Moves(self.task.model)

    def _defaults(self) -> Budget:
        """For an unknown model, exploration is scaled to the range of its costs if it lists them."""
        costs = getattr(self.task.model.theta, "cost", np.arange(2))
        return _DEFAULTS.get(type(self.task.model), Budget(2000, 5, 5, float(np.ptp(costs)), 0.95))

    def begin(self, params: Any, key: jax.Array, observation: jax.Array) -> _Memory:
        if self.tracker is not None:
            return _Memory(self.tracker.begin(key), jnp.int32(0))
        particles = filters.first_particles(self.task.model, key, self.particles)
        return _Memory(Knowledge(particles, None, jnp.int32(0)), jnp.int32(0))

    def observe(
        self, params: Any, key: jax.Array, memory: _Memory, action: jax.Array, observation: jax.Array
    ) -> _Memory:
        """The belief never depends on the search having simulated `observation`."""
        knowledge = memory.knowledge
        if self.tracker is not None:
            return _Memory(self.tracker.update(key, knowledge, action, observation), memory.step + 1)
        particles, evidence = filters.bootstrap(self.task.model, key, knowledge.particles, action, observation, params)
        lost = evidence == -jnp.inf
        particles = jax.lax.cond(
            lost,
            lambda: self._recover(params, jax.random.fold_in(key, 1), particles, action, observation),
            lambda: particles,
        )
        return _Memory(Knowledge(particles, None, knowledge.recoveries + lost), memory.step + 1)

    def _recover(
        self, theta: Any, key: jax.Array, blind: Particles, action: jax.Array, observation: jax.Array
    ) -> Particles:
        """Particles that fit the observation alone: from all of a `Tabular`'s states, or else from the first few steps.

        If none fits, the `blind` ones go on.
        """
        model, (start_key, step_key, keep_key) = self.task.model, jax.random.split(key, 3)
        if isinstance(model, Tabular):
            states = jnp.arange(model.n_states, dtype=jnp.int32)
        else:
            fresh = filters.first_particles(model, start_key, self.particles).states
            step = jax.vmap(model.step, (0, 0, None, None))
            keys = jax.random.split(step_key, (_RECOVERY_STEPS, self.particles))
            _, paths = jax.lax.scan(lambda states, keys: (step(keys, states, action, theta).state,) * 2, fresh, keys)
            states = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), paths)
        fit = jax.vmap(model.log_likelihood, (None, 0, None, None))(observation, states, action, theta)
        found = filters.resample(keep_key, Particles(states, jnp.exp(fit - fit.max())), self.particles)
        return jax.tree.map(lambda new, old: jnp.where(fit.max() > -jnp.inf, new, old), found, blind)

    def decide(self, params: Any, key: jax.Array, memory: _Memory) -> tuple[_Memory, jax.Array]:
        particles = memory.knowledge.particles
        visits, values = search(self.moves, self.budget, key, particles.states, params)
        action = self.moves.action(particles.take(0), jnp.argmin(jnp.where(visits > 0, values, jnp.inf)))
        if self.opening is not None:
            action = jnp.where(memory.step < len(self.opening), jnp.asarray(self.opening)[memory.step], action)
        return memory, action

    @property
    def recoveries(self) -> np.ndarray:
        return np.asarray(self.memory.knowledge.recoveries)

    def explain(self) -> dict[str, dict[str, float]]:
        if self.tracker is None:
            return {}
        return {"belief": self.tracker.guide.describe(*jax.device_get(self.memory.knowledge.particles))}


class CausalPOMCP(POMCP):
    """POMCP on CAGE-2 with causal pruning, CARDIFF's opening, and a bonus for decoys inside the search."""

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
        require(task, "c-pomcp", Cage2)
        self.decoy_bonus = real("decoy_bonus", decoy_bonus, 0, 100)
        self.opening = OPENING if flag("opening", opening) else None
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
        assert isinstance(self.task.model, Cage2)
        return CausalMoves(self.task.model, self.decoy_bonus)

    def _defaults(self) -> Budget:
        return _CAUSAL_DEFAULTS
