"""Solves a finite POMDP on the beliefs that can be reached, with a bound on the optimal cost from each side.

Each round simulates some episodes and backs up their beliefs from last to first, as in forward search value iteration
(Shani, Brafman and Shimony, 2007). Every vector is the cost of some plan, so they bound the optimum from above.
The bound from below is Hauskrecht's (2000) fast informed bound.
"""

import time
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mobal_agents._values.sparse import SparseModel, sparse_model
from mobal_gym import Tables, UsageError
from mobal_gym.checks import discount_factor, real
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Key, Scalar

__all__ = ["Plan", "solve"]

_EPISODES = 8
_RANDOM_SHARES = np.array([0, 0, 0.05, 0.15, 0.02, 0.1, 0.3, 0.7], np.float32)
_GUIDED_SHARES = np.array([0, 0.1, 0, 0.2, 1, 0.8, 0.5, 0.5], np.float32)
"""For each episode of a round, how often it acts at random, and otherwise how often as if it knew the state."""
_MOST_OUTCOMES, _MOST_ENTRIES = 128, 20_000_000
_PATIENCE, _PROGRESS = 25, 2e-5
_WORK_A_SECOND = 1.8e10
"""Multiplications that one core of an ordinary machine does, with all that goes with them."""
_ROUNDING = 4e-7


class Plan(NamedTuple):
    """A policy as K alpha vectors over S states, with bounds on the optimal discounted cost from the first belief.

    For bounds on the reward, negate and swap them.
    """

    vectors: Float[np.ndarray, "K S"]
    """Each is the cost of some policy from each state. At a belief, play `actions[argmin(vectors @ belief)]`."""
    actions: Int[np.ndarray, " K"]
    """The number of the action with which each vector's policy begins."""
    lower: float
    """No policy costs less than this."""
    upper: float
    """The optimal policy costs no more than this."""


class _Vectors(NamedTuple):
    costs: Float[Array, "K S"]
    actions: Int[Array, " K"]
    witnesses: Float[Array, "K S"]
    """The belief that each was made for."""
    last_used: Int[Array, " K"]
    clock: Int[Array, ""]


@jax.jit
def _first_bounds(model: SparseModel, discount: float, sweeps: int) -> tuple[jax.Array, jax.Array]:
    """[A, S] each: above, the cost of repeating an action; below, of knowing the state that each step starts from."""
    actions = jnp.arange(len(model.cost))

    def sweep(_: int, bounds: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        blind, informed = bounds

        def informed_cost(action: jax.Array) -> jax.Array:
            by_observation = model.expect(action, model.observation[action].T[:, :, None] * informed.T[:, None])
            return by_observation.min(axis=2).sum(axis=1)

        later = jax.vmap(model.expect)(actions, blind), jax.lax.map(informed_cost, actions)
        return model.cost + discount * later[0], model.cost + discount * later[1]

    ends = model.cost.max(axis=1, keepdims=True), model.cost.min()
    first = tuple(jnp.broadcast_to(end / (1 - discount), model.cost.shape) for end in ends)
    before = jax.lax.fori_loop(0, sweeps, sweep, first)
    # What further sweeps would add at the least is summed in closed form (MacQueen's bounds).
    (blind, informed), horizon = sweep(0, before), discount / (1 - discount)
    upper = blind + horizon * (blind - before[0]).max(axis=1, keepdims=True)
    return upper, informed + horizon * (informed - before[1]).min()


def _draw(uniform: Scalar, odds: jax.Array) -> jax.Array:
    cumulative = jnp.cumsum(odds)
    return jnp.argmax((uniform * cumulative[-1] < cumulative) & (odds > 0))


def _episodes(model: SparseModel, informed: jax.Array, vectors: _Vectors, key: Key, depth: int) -> jax.Array:
    """[depth, episodes, S]: the beliefs that they pass through."""

    def step(carry: Any, draws: jax.Array, shares: jax.Array) -> tuple[Any, jax.Array]:
        belief, state = carry
        planned = vectors.actions[jnp.argmin(vectors.costs @ belief)]
        action = jnp.where(draws[0] < shares[1], informed[:, state].argmin(), planned)
        action = jnp.where(draws[1] < shares[0], (draws[2] * len(model.cost)).astype(jnp.int32), action)
        state = model.target[action, _draw(draws[3], model.probability[action] * (model.source[action] == state))]
        seen = _draw(draws[4], model.observation[action, :, state])
        joint = model.predict(action, belief) * model.observation[action, seen]
        joint = joint.at[state].max(1e-20)  # Rounding must not rule out the truth.
        return (jnp.where(joint > 1e-12 * joint.max(), joint / joint.sum(), 0), state), belief

    def episode(draws: jax.Array, shares: jax.Array) -> jax.Array:
        first = model.initial, _draw(draws[0, 5], model.initial).astype(jnp.int32)
        return jax.lax.scan(partial(step, shares=shares), first, draws)[1]

    draws = jax.random.uniform(key, (_EPISODES, depth, 6))
    return jax.vmap(episode, out_axes=1)(draws, jnp.stack([_RANDOM_SHARES, _GUIDED_SHARES], 1))


def _back_up(
    model: SparseModel, discount: float, outcomes: int, vectors: _Vectors, beliefs: jax.Array
) -> tuple[_Vectors, None]:
    """Only the `outcomes` likeliest pairs of an action and an observation get a vector chosen for them."""
    n_actions, n_observations, _ = model.observation.shape
    rows, every_action = jnp.arange(len(beliefs))[:, None], jnp.arange(n_actions)
    predicted = jax.vmap(model.predict, (0, None))(every_action, beliefs.T).transpose(2, 0, 1)
    odds = jnp.einsum("bas,aos->bao", predicted, model.observation).reshape(len(beliefs), -1)
    chances, pairs = jax.lax.top_k(odds, outcomes)
    action, seen = jnp.divmod(pairs, n_observations)
    joints = jnp.concatenate([beliefs[:, None], predicted[rows, action] * model.observation[action, seen]], axis=1)
    best = jnp.argmin(joints @ vectors.costs.T, axis=-1)
    old, following = best[:, 0], jnp.where(chances > 0, best[:, 1:], best[:, :1])
    followers = jnp.broadcast_to(old[:, None], odds.shape).at[rows, pairs].set(following)
    followers = followers.reshape(len(beliefs), n_actions, -1)

    later = jnp.einsum("bms,bms->bm", joints[:, 1:], vectors.costs[following] - vectors.costs[old][:, None])
    staying = beliefs @ model.cost.T + discount * jnp.einsum("bas,bs->ba", predicted, vectors.costs[old])
    chosen = staying.at[rows, action].add(discount * later).argmin(axis=1)
    after = jnp.sum(model.observation[chosen] * vectors.costs[followers[rows[:, 0], chosen]], axis=1)
    costs = model.cost[chosen] + discount * jax.vmap(model.expect)(chosen, after)

    # A new vector takes the place of the one that it beats if it does so at that one's witness too. Otherwise it
    # takes that of the one longest unused.
    gain, size = vectors.costs[old] - costs, jnp.abs(jnp.sum(beliefs * costs, axis=1))
    repeated = jnp.tril(jnp.abs(beliefs[:, None] - beliefs).sum(axis=-1) < 1e-6, -1).any(axis=1)
    improves = (jnp.sum(beliefs * gain, axis=1) > 1e-6 * size) & ~repeated
    supersedes = (jnp.sum(vectors.witnesses[old] * gain, axis=1) >= 0) & ~jnp.tril(old[:, None] == old, -1).any(axis=1)
    last_used = vectors.last_used.at[old].set(vectors.clock).at[following].set(vectors.clock)
    last_used = last_used.at[jnp.argmin(vectors.costs @ model.initial)].set(vectors.clock)
    unused = jax.lax.top_k(-last_used.astype(jnp.float32), len(beliefs))[1]
    place = jnp.where(improves, jnp.where(supersedes, old, unused), len(last_used))
    witnesses = jnp.where(supersedes[:, None], vectors.witnesses[old], beliefs)
    new = (costs, chosen, witnesses, vectors.clock)
    tables = (table.at[place].set(own, mode="drop") for table, own in zip((*vectors[:3], last_used), new, strict=True))
    return _Vectors._make([*tables, vectors.clock + 1]), None


@partial(jax.jit, static_argnums=(0, 1))
def _round(
    depth: int,
    outcomes: tuple[int, int],
    model: SparseModel,
    discount: float,
    informed: jax.Array,
    vectors: _Vectors,
    number: int,
) -> tuple[_Vectors, Scalar]:
    beliefs = _episodes(model, informed, vectors, jax.random.key(number), depth)
    vectors, _ = jax.lax.scan(partial(_back_up, model, discount, outcomes[1]), vectors, beliefs, reverse=True)
    if outcomes[0] > outcomes[1]:
        vectors, _ = _back_up(model, discount, outcomes[0], vectors, model.initial[None])
    return vectors, jnp.min(vectors.costs @ model.initial)


def _count_outcomes(model: SparseModel) -> tuple[int, int]:
    """How many pairs of an action and an observation can follow the first belief, and a later one on a random walk."""
    source, target, probability, observation, _, support = jax.device_get(model)
    rng, counts = np.random.default_rng(0), []
    for step in range(300):
        reached = np.zeros((len(source), len(support)), bool)
        possible = (support[source] > 0) & (probability > 0)
        reached[np.nonzero(possible)[0], target[possible]] = True
        pairs = np.argwhere(np.any((observation > 0) & reached[:, None], axis=-1))
        action, seen = rng.choice(pairs)
        counts.append(len(pairs))
        support = reached[action] * observation[action, seen] if step % 30 < 29 else np.asarray(model.initial)
    return counts[0], min(int(np.reshape(counts, (-1, 30))[:, 1:].max()), _MOST_OUTCOMES)


@with_standard_flags
def solve(
    tables: Tables, discount: float, seconds: float = 30.0, *, repeatable: bool = False, progress: bool = True
) -> Plan:
    """Improve a plan until its bounds meet, it stops improving, or `seconds` have passed.

    Args:
        tables: A model's, or several conjectures' stacked on a leading axis. The plan is then over pairs of a
            conjecture and a state, from a uniform prior, and gives value to telling the conjectures apart.
        discount: The discount of the costs.
        seconds: The time budget.
        repeatable: Count the time by the work done, so that the plan does not depend on how busy the machine is.
        progress: Show a bar on a terminal.
    """
    started, discount, seconds = time.perf_counter(), discount_factor(discount), real("seconds", seconds, 0, 1e7)
    if not isinstance(tables, Tables):
        raise UsageError(f"got a {type(tables).__name__} where Tables belong; give model.tables(model.theta)")
    model = sparse_model(tables)
    actions, observations, states = model.observation.shape
    horizon, outcomes = 1 / (1 - discount), _count_outcomes(model)
    affordable = seconds * _WORK_A_SECOND / 200 / (model.source.size * observations * actions)
    blind, informed = _first_bounds(model, discount, int(np.clip(affordable, 10, 12 * horizon)))
    capacity = actions + int(np.clip(min(48 * states, _MOST_ENTRIES // states), 128, 1536))
    first = np.arange(capacity) % actions
    witnesses, never = jnp.tile(model.initial, (capacity, 1)), jnp.zeros(capacity, jnp.int32)
    vectors = _Vectors(blind[first], jnp.asarray(first), witnesses, last_used=never, clock=jnp.int32(1))
    depth = int(np.clip(2 * horizon, 10, 100))
    work = depth * _EPISODES * ((outcomes[1] + 2) * (states + 40) * capacity + 100 * model.source.size + 500_000)
    lower, history, spent = float(jnp.min(informed @ model.initial)), [float(jnp.min(blind @ model.initial))], 0.0
    from rich.console import Console
    from rich.progress import Progress

    errors = Console(stderr=True, force_jupyter=False)
    with Progress(console=errors, transient=True, disable=not (progress and errors.is_terminal)) as bar:
        task = bar.add_task("solving", total=seconds)
        while spent < seconds and not _is_settled(history, lower):
            vectors, upper = _round(depth, outcomes, model, discount, informed, vectors, len(history))
            history.append(float(upper))
            spent = (len(history) - 1) * work / _WORK_A_SECOND if repeatable else time.perf_counter() - started
            bar.update(task, completed=spent, description=f"cost between {lower:.4g} and {history[-1]:.4g}")
    costs, kept = np.unique(np.asarray(vectors.costs), axis=0, return_index=True)
    margin = _ROUNDING * horizon * max(abs(lower), abs(history[-1]), float(jnp.abs(model.cost).max()))
    return Plan(costs, np.asarray(vectors.actions)[kept], lower - margin, history[-1] + margin)


def _is_settled(history: list[float], lower: float) -> bool:
    """It waits for progress as long again as it has taken so far."""
    small, waited = _PROGRESS * max(abs(history[-1]), abs(lower)), max(_PATIENCE, len(history) // 2)
    return history[-1] - lower <= small or (len(history) > waited and history[-waited - 1] - history[-1] <= small)
