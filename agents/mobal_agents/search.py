"""POMCP's search (Silver and Veness, 2010) over any model, as one compiled loop over a preallocated tree."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym import Model
from mobal_gym.jax_tools import one_kernel
from mobal_gym.types import Index, Key, Observation, Scalar, StateT, ThetaT

__all__ = ["Budget", "Moves", "search"]

_NONE = -1


class Moves(Generic[StateT]):
    """The moves that a search chooses among. A move is a number below `count` that stands for an action.

    By default they are all of the model's actions. A subclass may read only those parts of a state that follow from the
    history, or the search would act on hidden facts. Its methods must be pure JAX.

    Attributes:
        model: The model that the search simulates.
        count: The number of moves.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.count = model, model.n_actions

    def action(self, state: StateT, move: Index) -> jax.Array:
        """The model's action that `move` stands for in `state`."""
        return self.model.action_at(move)

    def allowed(self, state: StateT) -> jax.Array:
        """A mask [count] of the moves to try in `state`, at a node below the root."""
        return jnp.ones(self.count, bool)

    def allowed_at_root(self, states: StateT) -> jax.Array:
        """A mask [count] of the moves to try at the root, whose particles are `states`, stacked on a leading axis."""
        return jnp.ones(self.count, bool)

    def rollout_move(self, state: StateT, draw: Scalar) -> jax.Array:
        """The rollout policy's move, given a `draw` that is uniform on [0, 1). By default all are equally likely."""
        return (draw * self.count).astype(jnp.int32)

    def shaping(self, state: StateT, move: Index) -> Scalar | float:
        """A cost that is added to that of the step, inside the search only."""
        return 0.0


@dataclass(frozen=True)
class Budget:
    """The settings of a search."""

    simulations: int
    """The number of simulations. Each adds at most one node to the tree."""
    depth: int
    """The most steps in one simulation."""
    rollout: int
    """The most steps after leaving the tree."""
    exploration: float
    """The constant of the UCB rule, in units of cost."""
    discount: float
    """The discount of a simulation's costs."""


class _Tree(NamedTuple):
    """Nodes are histories; each simulation adds at most one. A move's children form a list through `sibling`."""

    visits: jax.Array
    value: jax.Array
    child: jax.Array
    """[nodes, moves] each: the count, the mean cost, and the first child."""
    sibling: jax.Array
    observation: Observation
    """[nodes] each. The observation is a 32-bit hash."""


class _Walk(NamedTuple):
    state: Any
    node: jax.Array
    depth: jax.Array
    in_tree: jax.Array
    """How many steps were taken from nodes of the tree."""
    last_seen: jax.Array
    """The observation that led out of it."""
    nodes: jax.Array
    moves: jax.Array
    costs: jax.Array


def _hash(observation: Observation) -> jax.Array:
    flat = observation.ravel()
    words = jax.lax.bitcast_convert_type(flat.astype(jnp.float32), jnp.uint32) if flat.dtype.kind == "f" else flat
    salts = np.random.default_rng(0).integers(2**32, size=flat.size, dtype=np.uint32) | 1
    words = words.astype(jnp.uint32)
    return jnp.sum((words ^ (words >> 15)) * salts, dtype=jnp.uint32)


def _set(array: jax.Array, value: Any, *index: Any) -> jax.Array:
    """`array.at[index].set(value)`, without the scatter that would break the loop into many kernels."""
    return jax.lax.dynamic_update_slice(array, jnp.full((1,) * len(index), value, array.dtype), index)


def search(moves: Moves, budget: Budget, key: Key, particles: StateT, theta: ThetaT) -> jax.Array:
    """Search from one belief. Returns [2, moves.count]: each move's visits at the root, and its mean discounted cost.

    The best move is the cheapest of those that were visited.

    Args:
        moves: The model and the moves to choose among.
        budget: How much to search.
        key: A random key from `jax.random.key`.
        particles: Equally likely states, stacked on a leading axis.
        theta: The parameter to simulate the model with.
    """

    def run(words: jax.Array, particles: StateT, theta: ThetaT) -> jax.Array:
        return _search(moves, budget, jax.random.wrap_key_data(words, impl=jax.random.key_impl(key)), particles, theta)

    call = partial(one_kernel, run) if moves.model.fits_one_kernel else run
    return call(jax.random.key_data(key), particles, theta)


def _search(moves: Moves, budget: Budget, key: Key, particles: StateT, theta: ThetaT) -> jax.Array:
    model, size = moves.model, budget.simulations + 1
    n_particles = len(jax.tree.leaves(particles)[0])
    at_root = moves.allowed_at_root(particles)

    def select(tree: _Tree, walk: _Walk) -> jax.Array:
        visits = tree.visits[walk.node]
        bound = tree.value[walk.node] - budget.exploration * jnp.sqrt(jnp.log(visits.sum() + 1) / visits)
        allowed = jnp.where(walk.node == 0, at_root, moves.allowed(walk.state))
        return jnp.argmin(jnp.where(allowed, jnp.where(visits == 0, -jnp.inf, bound), jnp.inf)).astype(jnp.int32)

    def simulate(number: jax.Array, tree: _Tree) -> _Tree:
        own_key = jax.random.fold_in(key, number)
        draws = jax.random.uniform(jax.random.fold_in(own_key, budget.depth), (budget.depth + 1,), jnp.float32)

        def step(walk: _Walk) -> _Walk:
            inside = walk.node != _NONE
            move = jax.lax.cond(
                inside, lambda: select(tree, walk), lambda: moves.rollout_move(walk.state, draws[walk.depth])
            )
            step_key = jax.random.fold_in(own_key, walk.depth)
            state, observation, cost = model.step(step_key, walk.state, moves.action(walk.state, move), theta)
            seen = jax.lax.cond(inside, lambda: _hash(observation), lambda: walk.last_seen)
            child = jax.lax.while_loop(
                lambda node: (node != _NONE) & (tree.observation[node] != seen),
                lambda node: tree.sibling[node],
                jnp.where(inside, tree.child[walk.node, move], _NONE),
            )
            return _Walk(
                state,
                child,
                walk.depth + 1,
                walk.in_tree + inside,
                seen,
                _set(walk.nodes, walk.node, walk.depth),
                _set(walk.moves, move, walk.depth),
                _set(walk.costs, cost + moves.shaping(walk.state, move), walk.depth),
            )

        root = jax.tree.map(lambda leaf: leaf[(draws[-1] * n_particles).astype(jnp.int32)], particles)
        zero, path = jnp.int32(0), jnp.zeros(budget.depth, jnp.int32)
        walk = jax.lax.while_loop(
            lambda walk: (
                (walk.depth < budget.depth) & ((walk.node != _NONE) | (walk.depth < walk.in_tree + budget.rollout))
            ),
            step,
            _Walk(root, zero, zero, zero, jnp.uint32(0), path, path, path.astype(jnp.float32)),
        )
        return _back_up(_grow(tree, walk, number + 1), walk, budget.discount)

    table, links = jnp.zeros((size, moves.count), jnp.float32), jnp.full(size, _NONE, jnp.int32)
    empty = _Tree(table, table, jnp.full(table.shape, _NONE, jnp.int32), links, jnp.zeros(size, jnp.uint32))
    tree = jax.lax.fori_loop(jnp.int32(0), jnp.int32(budget.simulations), simulate, empty)
    return jnp.stack([tree.visits[0], tree.value[0]])


def _grow(tree: _Tree, walk: _Walk, new: jax.Array) -> _Tree:
    """Put the history on which the walk left the tree, if it did, at the head of its list."""
    parent, move = walk.nodes[walk.in_tree - 1], walk.moves[walk.in_tree - 1]
    sibling = _set(tree.sibling, tree.child[parent, move], new)
    return tree._replace(
        child=_set(tree.child, jnp.where(walk.node == _NONE, new, sibling[new]), parent, move),
        sibling=sibling,
        observation=_set(tree.observation, walk.last_seen, new),
    )


def _back_up(tree: _Tree, walk: _Walk, discount: float) -> _Tree:
    def add(back: jax.Array, later: jax.Array) -> jax.Array:
        return walk.costs[walk.depth - 1 - back] + discount * later

    def update(back: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        visits, value, later = carry
        node, move, total = walk.nodes[walk.depth - 1 - back], walk.moves[walk.depth - 1 - back], add(back, later)
        visits = _set(visits, visits[node, move] + 1, node, move)
        return (
            visits,
            _set(value, value[node, move] + (total - value[node, move]) / visits[node, move], node, move),
            total,
        )

    outside = walk.depth - walk.in_tree
    rollout_cost = jax.lax.fori_loop(jnp.int32(0), outside, add, jnp.float32(0))
    visits, value, _ = jax.lax.fori_loop(outside, walk.depth, update, (tree.visits, tree.value, rollout_cost))
    return tree._replace(visits=visits, value=value)
