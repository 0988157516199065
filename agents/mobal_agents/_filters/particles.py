"""The filter for a model that is only a simulator. It keeps a weighted sample of states for each conjecture."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters
from mobal_agents._filters import beliefs
from mobal_agents._filters.beliefs import Belief, n_conjectures
from mobal_agents._filters.simulator_checks import check_conjectures, check_simulator
from mobal_agents._interface.episodes import as_seen, is_real
from mobal_agents._interface.trees import take
from mobal_agents._parts import Explanation, Filter, PlannerMemory
from mobal_agents._planning.explaining import labelled_posterior
from mobal_agents.filters import Particles
from mobal_gym import Model, Step, UsageError
from mobal_gym.checks import whole
from mobal_gym.jax_tools import choose
from mobal_gym.types import Action, Key, Observation, Scalar

MAX_PARTICLES = 5_000
_ALL_PARTICLES, _LEAST_PARTICLES, _MOST_PARTICLES = 2_400, 100, 1_000
"""By default: for all conjectures together, and for each."""
_COLLAPSED_BELOW = 1.5
"""In effective particles."""
_TRIES = 20
"""To recover without a likelihood: the further steps from each particle, and the steps of random play."""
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
    _oversampling = 1
    """By default it keeps this many times the usual number of particles."""

    def __init__(self, model: Model[Any, Any], conjectures: Any = None, particles: int | None = None) -> None:
        thetas = beliefs.stacked_thetas(model, conjectures)
        check_conjectures(model, thetas)
        count = n_conjectures(thetas)
        usual = self._oversampling * int(np.clip(_ALL_PARTICLES // count, _LEAST_PARTICLES, _MOST_PARTICLES))
        self.particles = usual if particles is None else whole("particles", particles, 1, MAX_PARTICLES)
        self.model, self.params = model, jax.tree.map(jnp.asarray, thetas)
        check_simulator(model, self.params, count * self.particles)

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
            theta, old = take((params, Particles(before.states, before.weights)), chances.argmax())
            found, any_fits = self._restart(recover_key, theta, old, action, observation)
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
        self, key: Key, theta: Any, old: Particles[Any], action: Action, observation: Observation
    ) -> tuple[Particles[Any], jax.Array]:
        """Return particles that fit an observation which none of the `old` ones led to, and whether any were found."""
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
        return {"belief": belief, "posterior": labelled_posterior(memory, None)}


class RejectionFilter(ParticleFilter):
    """A filter that needs no `log_likelihood`: it keeps the particles whose simulated observation is the real one.

    If none is, it simulates more steps from the same particles, and failing that from states of random play. It suits
    observations that take few values. Its belief has `states` and `weights`, with the axes [conjectures, particles].

    Args:
        model: Its observations must be whole numbers.
        conjectures: The thetas to consider, stacked on a leading axis. By default there is only the model's own.
        particles: The number for each conjecture. By default it is from 400 to 4,000.
    """

    _oversampling = 4  # Each step discards most of them, where a likelihood only weighs them.

    def __init__(self, model: Model[Any, Any], conjectures: Any = None, particles: int | None = None) -> None:
        if is_real(model.observation_space):
            raise UsageError(
                f"{type(model).__name__} has observations of real numbers, which no simulated one would match; "
                "give the model a log_likelihood to filter by, or round them to whole numbers"
            )
        super().__init__(model, conjectures, particles)

    def log_likelihoods(self, thetas: Any, steps: Step[Any], action: Action, observation: Observation) -> jax.Array:
        """Return 0 for each of `steps` [conjectures, particles] that shows `observation`, and -inf for the others."""
        return jnp.log(jax.vmap(jax.vmap(lambda each: self._matches(each, observation)))(steps.observation))

    def _matches(self, simulated: Observation, observation: Observation) -> Scalar:
        return jnp.all(as_seen(self.model, simulated) == as_seen(self.model, observation)).astype(jnp.float32)

    def _restart(
        self, key: Key, theta: Any, old: Particles[Any], action: Action, observation: Observation
    ) -> tuple[Particles[Any], jax.Array]:
        start_key, walk_key, old_key, step_key, keep_key = jax.random.split(key, 5)
        step = jax.vmap(self.model.step, (0, 0, 0, None))

        def wander(states: Any, keys: Key) -> tuple[Any, Any]:
            numbers = jax.random.choice(keys[0], beliefs.allowed_actions(self.model), (self.particles,))
            return step(keys[1:], states, jax.vmap(self.model.action_at)(numbers), theta)[0], states

        first = filters.first_particles(self.model, start_key, self.particles).states
        _, walks = jax.lax.scan(wander, first, jax.random.split(walk_key, (_TRIES, self.particles + 1)))
        again = filters.resample(old_key, old, _TRIES * self.particles).states
        parents = jax.tree.map(lambda own, walk: jnp.concatenate([own, walk.reshape(own.shape)]), again, walks)
        keys = jax.random.split(step_key, 2 * _TRIES * self.particles)
        states, seen, _ = jax.vmap(self.model.step, (0, 0, None, None))(keys, parents, action, theta)
        own, others = jnp.split(jax.vmap(self._matches, (0, None))(seen, observation), 2)
        weights = jnp.concatenate([own, others * ~own.any()])
        return filters.resample(keep_key, Particles(states, weights), self.particles), weights.any()
