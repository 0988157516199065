"""POMCP: a particle filter, and a fresh search from its particles on each step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import JaxAgent, Knowledge, Task, Tracker, filters
from mobal_agents.filters import Particles
from mobal_agents.search import Budget, Moves, search
from mobal_gym import UsageError
from mobal_gym.checks import discount_factor, real, whole
from mobal_gym.jax_tools import choose, with_standard_flags
from mobal_gym.types import Action, Key, Observation

MAX_MOVES = 4096
MAX_TREE = 50_000_000
"""The most simulations times moves, at 12 bytes each."""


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


class POMCP(JaxAgent[Any, _Memory]):
    """Monte Carlo tree search over histories, from a particle filter's belief. The model needs a `log_likelihood`.

    An option that is None takes its value from the `search_budget` of the task's advice.

    Args:
        task: What the agent is told. It plans with the model's theta, and ignores the conjectures.
        simulations: The number for each decision, at least one for each action.
        depth: The most steps in a simulation.
        rollout: The most steps after a simulation has left the tree.
        exploration: The constant of the UCB rule, in units of cost.
        discount: The discount of a simulation's costs.
        particles: The number of states in the belief.

    Attributes:
        advice: The task's advice.
        budget: The settings in use, as a `mobal_agents.search.Budget`.
        moves: The actions that it chooses among.
        tracker: The filter for the advice's guide; None if there is no guide and it uses a bootstrap filter.
    """

    opening: np.ndarray | None = None
    """Actions to play on the first steps of each episode, whatever the search finds."""

    @with_standard_flags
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
        filters.require_likelihood(task.model)
        model, self.advice = task.model, task.advise()
        self.particles = whole("particles", particles, 1, 100_000)
        guide = self.advice.guide()
        self.tracker = Tracker(guide, particles, exact=False) if guide else None
        self.moves = self._moves()
        given = {"simulations": simulations, "depth": depth, "rollout": rollout, "exploration": exploration}
        self.budget = _budget(self._defaults(), self.moves, discount=discount, **given)
        self.params = jax.device_put(model.theta)

    def _moves(self) -> Moves:
        return self.advice.moves()

    def _defaults(self) -> Budget:
        return self.advice.search_budget()

    def begin(self, params: Any, key: Key, observation: Observation) -> _Memory:
        if self.tracker is not None:
            return _Memory(self.tracker.begin(key), jnp.int32(0))
        particles = filters.first_particles(self.task.model, key, self.particles)
        return _Memory(Knowledge(particles, None, jnp.int32(0)), jnp.int32(0))

    def observe(self, params: Any, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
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

    def _recover(self, theta: Any, key: Key, blind: Particles, action: Action, observation: Observation) -> Particles:
        """Particles that fit the observation alone: from a list of all states, or else from the first few steps.

        If none fits, the `blind` ones go on.
        """
        model, every = self.task.model, self.advice.every_state()
        found, fits = filters.from_observation(model, key, self.particles, action, observation, theta, every)
        return choose(fits, found, blind)

    def decide(self, params: Any, key: Key, memory: _Memory) -> tuple[_Memory, jax.Array]:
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
