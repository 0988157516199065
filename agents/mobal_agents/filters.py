"""Belief updates: the exact Bayes filter, and particle filters. S is the number of states.

The evidence is the probability of the observation, given the belief and the action. When nothing explains an
observation its logarithm is -inf, and the new belief is still a distribution.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from mobal_gym import BranchingModel, Model, UsageError
from mobal_gym.types import Action, AnyArray, Key, Observation, Scalar, StateT, ThetaT

__all__ = [
    "Particles",
    "Successors",
    "bootstrap",
    "condition",
    "effective_size",
    "expand",
    "first_particles",
    "from_observation",
    "heaviest",
    "predict",
    "require_likelihood",
    "resample",
]

_OPENING_STEPS = 20
IMPOSSIBLE = -1e8
"""Many models write a log likelihood of minus infinity as -1e9 or the like."""


def predict(belief: jax.Array, transition: AnyArray) -> jax.Array:
    """The distribution [S] of the next state, from a `belief` [S] and one action's `transition` matrix [S, S]."""
    return belief @ transition


def condition(prediction: jax.Array, likelihood: AnyArray) -> tuple[jax.Array, jax.Array]:
    """Bayes' rule. Returns the new belief [S] and the log evidence.

    If the evidence is zero, the likelihood alone decides. If that is zero everywhere too, the prediction is kept.

    Args:
        prediction: The result of `predict`, [S].
        likelihood: The probability of the observation in each state, [S].
    """
    joint = prediction * likelihood
    evidence = joint.sum()
    mass = jnp.where(evidence > 0, joint, jnp.where(likelihood.sum() > 0, likelihood, prediction))
    return mass / mass.sum(), jnp.log(evidence)


class Particles(NamedTuple, Generic[StateT]):
    """A belief as a weighted sample of states."""

    states: StateT
    """The model's state, with the particles on a leading axis of each array."""
    weights: Float[Array, " particles"]
    """The probability of each particle."""

    def take(self, index: jax.Array | int) -> StateT:
        """The state or states at `index`."""
        leaves, structure = jax.tree.flatten(self.states)
        if not _stackable(leaves):
            return jax.tree.unflatten(structure, [leaf[index] for leaf in leaves])
        return jax.tree.unflatten(structure, jnp.unstack(jnp.stack(leaves)[:, index]))


class Successors(NamedTuple, Generic[StateT]):
    """The result of `expand`: weighted next states, which are computed only when taken, since few of them are kept."""

    model: BranchingModel
    """The model whose branches they are."""
    parents: Particles[StateT]
    """The particles before the step."""
    action: Action
    """The action of the step."""
    weights: Float[Array, " particles"]
    """One for each pair of a branch and a parent, at `branch * parents + parent`. They sum to the evidence."""

    def take(self, index: jax.Array) -> StateT:
        """Compute the states at a vector of positions in `weights`, stacked on a leading axis."""
        branch, parent = jnp.divmod(index, len(self.parents.weights))
        return jax.vmap(self.model.branch, (0, None, 0))(self.parents.take(parent), self.action, branch).state


def _stackable(leaves: list[jax.Array]) -> bool:
    """One operation on stacked leaves compiles much faster than one on each."""
    return len({(leaf.shape, leaf.dtype) for leaf in leaves}) == 1


def _equally_weighted(states: StateT, count: int) -> Particles[StateT]:
    return Particles(states, jnp.full(count, 1 / count, jnp.float32))


def has_likelihood(model: Model[StateT, ThetaT]) -> bool:
    return getattr(model.log_likelihood, "__func__", None) is not Model.log_likelihood


def require_likelihood(model: Model[StateT, ThetaT]) -> None:
    """Raise `UsageError` if the model has no `log_likelihood`. Call it in the constructor of an agent that filters."""
    if not has_likelihood(model):
        raise UsageError(
            f"{type(model).__name__} has no log_likelihood, by which this agent weighs its particles; "
            "add that method, or choose recurrent-ppo or, if observations are whole numbers, mobal-plus"
        )


def first_particles(model: Model[StateT, ThetaT], key: Key, count: int) -> Particles[StateT]:
    """`count` equally weighted states from the model's `reset`."""
    return _equally_weighted(jax.vmap(model.reset)(jax.random.split(key, count))[0], count)


def effective_size(weights: jax.Array) -> jax.Array:
    """The effective sample size of `weights` [particles]: their number if all are equal, and 1 if one has it all."""
    return weights.sum() ** 2 / jnp.sum(weights**2)


def resample(key: Key, particles: Particles[StateT] | Successors[StateT], count: int) -> Particles[StateT]:
    """Draw `count` equally weighted particles by stratified resampling. The given weights need not sum to one."""
    cumulative = jnp.cumsum(particles.weights)
    marks = (jnp.arange(count) + jax.random.uniform(key, (count,))) / count * cumulative[-1]
    # Rounding in the sum must not let a particle of weight zero be drawn.
    steps = jax.lax.cummax(jnp.where(particles.weights > 0, cumulative, 0))
    chosen = jnp.searchsorted(steps, jnp.minimum(marks, steps[-1] * (1 - 1e-6)), side="right")
    return _equally_weighted(particles.take(chosen), count)


def heaviest(particles: Particles[StateT] | Successors[StateT], count: int) -> Particles[StateT]:
    """The `count` likeliest distinct states, heaviest first, with the weights of equal states added and normalised.

    Only the `2 * count` heaviest particles are considered. The result is exact if no others have any weight, and those
    hold at most `count` distinct states.
    """
    weights, order = jax.lax.top_k(particles.weights, min(2 * count, len(particles.weights)))
    short = Particles(particles.take(order), weights)
    same = jnp.ones((len(order), len(order)), bool)
    leaves = jax.tree.leaves(short.states)
    for leaf in [jnp.stack(leaves, axis=1)] if _stackable(leaves) else leaves:
        same &= (leaf[:, None] == leaf[None]).reshape(*same.shape, -1).all(axis=-1)
    merged = jnp.where(jnp.tril(same, -1).any(axis=1), 0, jnp.sum(same * weights, axis=1))
    weights, order = jax.lax.top_k(merged, count)
    return Particles(short.take(order), jnp.where(weights.sum() > 0, weights / weights.sum(), 1 / count))


def bootstrap(
    model: Model[StateT, ThetaT],
    key: Key,
    particles: Particles[StateT],
    action: Action,
    observation: Observation,
    theta: ThetaT,
) -> tuple[Particles[StateT], Scalar]:
    """One step of the bootstrap filter, for any model with a `log_likelihood`.

    It steps each particle with `action` under `theta`, weighs it by `observation`, and resamples. Returns as many
    particles as it got, and the log evidence.
    """
    count = len(particles.weights)
    move_key, resample_key = jax.random.split(key)
    keys = jax.random.split(move_key, count)
    moved, _, _ = jax.vmap(model.step, (0, 0, None, None))(keys, particles.states, action, theta)
    fit = jnp.ravel(jax.vmap(model.log_likelihood, (None, 0, None, None))(observation, moved, action, theta))
    joint = jnp.log(particles.weights) + fit
    evidence = jax.nn.logsumexp(joint)
    weights = jnp.where(evidence > -jnp.inf, jnp.exp(joint - evidence), particles.weights)
    return resample(resample_key, Particles(moved, weights), count), evidence


def from_observation(
    model: Model[StateT, ThetaT],
    key: Key,
    count: int,
    action: Action,
    observation: Observation,
    theta: ThetaT,
    candidates: StateT | None = None,
) -> tuple[Particles[StateT], jax.Array]:
    """Restart a filter that has lost track. Returns `count` particles that fit `observation`, and whether any does.

    If none does, do not use the particles. They are drawn from `candidates`, which are states on a leading axis. By
    default those are the first 20 states of `count` simulated episodes that repeat `action` under `theta`.
    """
    start_key, step_key, keep_key = jax.random.split(key, 3)
    if candidates is None:
        fresh = first_particles(model, start_key, count).states
        step = jax.vmap(model.step, (0, 0, None, None))
        keys = jax.random.split(step_key, (_OPENING_STEPS, count))
        _, paths = jax.lax.scan(lambda states, keys: (step(keys, states, action, theta)[0],) * 2, fresh, keys)
        candidates = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), paths)
    fit = jnp.ravel(jax.vmap(model.log_likelihood, (None, 0, None, None))(observation, candidates, action, theta))
    return resample(keep_key, Particles(candidates, jnp.exp(fit - fit.max())), count), fit.max() > IMPOSSIBLE


def expand(
    model: BranchingModel, particles: Particles[StateT], action: Action, observation: Observation, theta: jax.Array
) -> tuple[Successors[StateT], jax.Array]:
    """Every successor of every particle after `action`, weighted by its probability and that of `observation`.

    Pass the successors to `resample` or `heaviest` to get the next belief. Their weights sum to the evidence. The
    second result has theta's shape, and is the slope of the evidence in each entry of theta, in which it is affine.
    """

    def weigh(state: StateT, weight: jax.Array, index: jax.Array) -> tuple[jax.Array, ...]:
        branch = model.branch(state, action, index)
        weight *= jnp.exp(model.log_likelihood(observation, branch.state, action, theta))
        return weight * jnp.maximum(branch.probability(theta), 0), weight * branch.slope, branch.entry

    # Branch by branch, so that like outcomes lie together and resampling by strata keeps their proportions.
    every = jax.vmap(jax.vmap(weigh, (0, 0, None)), (None, None, 0))
    weights, slopes, entries = map(jnp.ravel, every(*particles, jnp.arange(model.n_branches)))
    by_entry = jax.ops.segment_sum(slopes, entries, theta.size).reshape(theta.shape)
    return Successors(model, particles, action, weights), by_entry
