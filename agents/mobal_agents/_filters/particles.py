"""The filter for a model that is only a simulator. It keeps a weighted sample of states for each conjecture."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters
from mobal_agents._filters import beliefs
from mobal_agents._filters.beliefs import Belief, n_conjectures
from mobal_agents._filters.simulator_checks import check_conjectures, check_simulator
from mobal_agents._interface.episodes import as_seen
from mobal_agents._interface.trees import take
from mobal_agents._parts import Explanation, Filter, PlannerMemory
from mobal_agents.filters import Particles
from mobal_gym import Model, Step
from mobal_gym.checks import whole
from mobal_gym.jax_tools import choose
from mobal_gym.types import Action, Key, Observation, Scalar

MAX_PARTICLES = 5_000
_ALL_PARTICLES, _LEAST_PARTICLES, _MOST_PARTICLES = 2_400, 100, 1_000
"""By default: for all conjectures together, and for each."""
_COLLAPSED_BELOW = 1.5
"""In effective particles."""
_SHOWN_NUMBERS, _SHOWN_VALUES = 8, 16


class _Sample(NamedTuple):
    collapses: jax.Array
    """It comes first, where `act` can read it quickly."""
    effective_size: Scalar
    states: Any
    weights: jax.Array


def belief_in(memory: PlannerMemory) -> Belief:
    """Return the particles of any belief that has `states` and `weights`, with the planner's posterior."""
    count = len(memory.log_posterior)
    return Belief(memory.belief.states, memory.belief.weights, memory.log_posterior, jnp.arange(count))


class ParticleFilter(Filter):
    """This filter weighs its particles by the model's `log_likelihood`."""

    batch_size = 1  # Its particles are a batch already, and several episodes at once take longer for each.

    def __init__(self, model: Model[Any, Any], conjectures: Any = None, particles: int | None = None) -> None:
        thetas = beliefs.stacked_thetas(model, conjectures)
        check_conjectures(model, thetas)
        usual = int(np.clip(_ALL_PARTICLES // n_conjectures(thetas), _LEAST_PARTICLES, _MOST_PARTICLES))
        self.particles = usual if particles is None else whole("particles", particles, 1, MAX_PARTICLES)
        self.model, self.params = model, jax.tree.map(jnp.asarray, thetas)
        check_simulator(model, self.params, n_conjectures(thetas) * self.particles)

    def begin(self, params: Any, key: Key) -> tuple[_Sample, jax.Array]:
        first = beliefs.first_belief(self.model, key, jnp.arange(n_conjectures(params)), self.particles)
        return _Sample(jnp.int32(0), jnp.float32(self.particles), first.states, first.weights), first.log_posterior

    def update(
        self, params: Any, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> tuple[_Sample, jax.Array, jax.Array]:
        step_key, resample_key, recover_key = jax.random.split(key, 3)
        before = belief_in(memory)
        steps = beliefs.predict(self.model, params, step_key, before, action)
        fits = self.log_likelihoods(params, steps, action, observation)
        belief, log_likelihood, lost = beliefs.condition(before._replace(states=steps.state), fits)
        chances = jnp.exp(belief.log_posterior)
        size, is_lost = chances @ (beliefs.effective_sizes(belief) * ~lost), chances @ lost > 0.5

        def recover(carry: tuple[jax.Array, Particles[Any]]) -> tuple[jax.Array, Particles[Any]]:
            theta, states = take((params, before.states), chances.argmax())
            found, any_fits = self._restart(recover_key, theta, states, action, observation)
            return jnp.bool_(False), jax.vmap(choose, (0, None, 0))(lost & any_fits, found, carry[1])

        # Under vmap a loop runs only if some episode needs it, where a cond would always run.
        kept = Particles(*beliefs.resampled(resample_key, belief)[:2])
        _, kept = jax.lax.while_loop(lambda carry: carry[0], recover, (is_lost, kept))
        collapses = memory.belief.collapses + (is_lost | (size < _COLLAPSED_BELOW))
        return _Sample(collapses, size, *kept), log_likelihood, is_lost

    def log_likelihoods(self, thetas: Any, steps: Step[Any], action: Action, observation: Observation) -> jax.Array:
        """Return that of `observation` after each of `steps`, whose arrays are [conjectures, particles, ...]."""
        likelihood = jax.vmap(jax.vmap(self.model.log_likelihood, (None, 0, None, None)), (None, 0, None, 0))
        return likelihood(as_seen(self.model, observation), steps.state, action, thetas)

    def _restart(
        self, key: Key, theta: Any, states: Any, action: Action, observation: Observation
    ) -> tuple[Particles[Any], jax.Array]:
        """Return particles that fit an observation which none from `states` did, and whether any were found."""
        return filters.from_observation(self.model, key, self.particles, action, observation, theta)

    def describe(self, memory: PlannerMemory) -> Explanation:
        """The belief has the distribution of each of a state's first numbers, with a range for one that takes many."""
        belief, weights = {}, np.ravel(belief_in(memory).joint)
        for place, numbers in enumerate(np.asarray(beliefs.as_numbers(memory.belief.states, 2)).T[:_SHOWN_NUMBERS]):
            ranges = [(value, value) for value in np.unique(numbers[weights > 0])]
            if len(ranges) > _SHOWN_VALUES:
                ranges = [tuple(np.quantile(numbers, [0.1, 0.9], weights=weights, method="inverted_cdf"))]
            for low, high in ranges:
                label = f"state[{place}] is {low:.4g}" + f" to {high:.4g}" * bool(high > low)
                belief[label] = float(weights @ ((low <= numbers) & (numbers <= high)))
        return {"belief": belief}
