"""The quantized MDP at r = 1 over table features: built once from the model, then solved for any theta."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mobal_agents._advising.guide import Guide, TableFeatures
from mobal_agents.solver import iterate
from mobal_gym.jax_tools import jit
from mobal_gym.types import Action, Scalar, StateT

_ROWS_AT_ONCE = 2**14


class Arrays(NamedTuple):
    """One row for each feature index, read once as a state and once as an afterstate."""

    useful_after: Int[Array, "few S"]
    useful_cost: Float[Array, "few S"]
    """Where each control leads, with only the cheapest control to each afterstate."""
    successor: Int[Array, "branches S"]
    cost: Float[Array, "branches S"]
    base: Float[Array, "branches S"]
    slope: Float[Array, "branches S"]
    entry: Int[Array, "branches S"]
    """The branches that some theta makes possible."""


class Effort(NamedTuple):
    """When value iteration on a block stops."""

    tolerance: float
    max_sweeps: int


def _pack(keep: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Move each row's kept entries to the front, cut the columns that no row needs, and transpose."""
    order = np.argsort(~keep, axis=1, kind="stable")[:, : keep.sum(axis=1).max()]
    return [np.take_along_axis(column, order, axis=1).T.copy() for column in columns]


class Table:
    """The table of a guide's features: where each row leads, and how a decision reads its solved values."""

    def __init__(self, guide: Guide, features: TableFeatures) -> None:
        self.guide, self.features, self.n_controls = guide, features, features.n_controls or guide.n_controls

    def options(self, state: StateT) -> jax.Array:
        own = self.features.options(state)
        return self.guide.options(state)[0] if own is None else own

    def afterstates(self, state: StateT) -> tuple[StateT, jax.Array]:
        return jax.vmap(self.guide.apply, (None, 0))(state, self.options(state)[: self.n_controls])

    def row(self, index: jax.Array) -> tuple[Any, ...]:
        """The row and the cost that each control leads to, and the same of each branch, with its probability."""
        features, idle = self.features, jnp.int32(self.guide.idle)
        state, to_index = features.state(index), jax.vmap(features.index)
        afterstates, costs = self.afterstates(state)
        branches = jax.vmap(features.model.branch, (None, None, 0))(state, idle, features.branches())
        return to_index(afterstates), costs, to_index(branches.state), *branches[1:]

    def control_values(self, values: jax.Array, state: StateT) -> Float[Array, " controls"]:
        def value(action: Action) -> Scalar:
            afterstate, cost = self.guide.apply(state, action)
            return cost + values[self.features.index(afterstate)]

        # In one `vmap`, the parts of the index that no action changes are worked out once.
        return jax.vmap(value)(self.options(state)[: self.n_controls])

    def action_values(self, values: jax.Array, states: StateT, actions: jax.Array) -> Float[Array, "states actions"]:
        afterstates, costs = jax.vmap(jax.vmap(self.guide.apply, (None, 0)), (0, None))(states, actions)
        return costs + self.features.values_of(values, afterstates)


class FeatureMDP:
    """A grid point at r = 1 is certainty about the features, and a transition leads to the next state's features.

    Rounding the next belief instead would take every break-in for the likeliest kind, which on some hosts is one
    that is undone for free, and the plan would see no danger there at all.
    """

    def __init__(self, table: Table, discount: float) -> None:
        self.features, self.discount = table.features, discount
        self.sizes = np.array(table.features.block_sizes, np.int32)
        self.starts = (np.cumsum(self.sizes) - self.sizes).astype(np.int32)
        self.size = int(self.sizes.sum())
        rows, chunk = jit(jax.vmap(table.row)), min(self.size, _ROWS_AT_ONCE)
        parts = [jax.device_get(rows(np.arange(at, at + chunk, dtype=np.int32))) for at in range(0, self.size, chunk)]
        after, costs, successor, cost, base, slope, entry = (
            np.concatenate(each)[: self.size] for each in zip(*parts, strict=True)
        )
        by_outcome = np.lexsort((costs, after), axis=1)
        distinct = [np.take_along_axis(column, by_outcome, axis=1) for column in (after, costs)]
        possible = (base != 0) | (slope != 0)
        successor = np.where(possible, successor, np.arange(self.size, dtype=np.int32)[:, None])
        packed = jax.device_put(
            (
                *_pack(np.diff(distinct[0], axis=1, prepend=-1) != 0, *distinct),
                *_pack(possible, successor, cost, base, slope, entry),
            )
        )
        self.arrays = Arrays(*packed)
        earliest = np.minimum.reduceat(successor.min(axis=1), self.starts)
        self._first_needed = np.where(earliest < self.starts, 0, np.arange(len(self.sizes))).astype(np.int32)

    def block_of(self, index: jax.Array) -> jax.Array:
        return jnp.sum(index >= self.starts[1:], dtype=jnp.int32)

    def solve_all(self, theta: jax.Array, effort: Effort) -> jax.Array:
        """[S]: the optimal cost of each afterstate."""
        solve = jit(self._solve_blocks)
        return solve(self.arrays, jnp.zeros(self.size, jnp.float32), theta, 0, len(self.sizes), effort)

    def replan(
        self, arrays: Arrays, values: jax.Array, theta: jax.Array, block: jax.Array, effort: Effort
    ) -> jax.Array:
        """`values` solved again for `theta` wherever `block` can lead, starting from what they were.

        The number after the last block stands for all of them.
        """
        first = jnp.asarray(np.append(self._first_needed, 0))[block]
        return self._solve_blocks(arrays, values, theta, first, jnp.minimum(block + 1, len(self.sizes)), effort)

    def _solve_blocks(
        self, arrays: Arrays, values: jax.Array, theta: jax.Array, first: Any, stop: Any, effort: Effort
    ) -> jax.Array:
        sizes, size_class = np.unique(self.sizes, return_inverse=True)
        closed = self._first_needed == np.arange(len(self.sizes))
        closed[0] = True
        solvers = [
            partial(self._solve_block, arrays, theta, effort, int(size), bool(closed[self.sizes == size].all()))
            for size in sizes
        ]

        def solve_block(block: jax.Array, values: jax.Array) -> jax.Array:
            return jax.lax.switch(jnp.asarray(size_class)[block], solvers, jnp.asarray(self.starts)[block], values)

        return jax.lax.fori_loop(first, stop, solve_block, values)

    def _solve_block(
        self,
        arrays: Arrays,
        theta: jax.Array,
        effort: Effort,
        size: int,
        closed: bool,
        start: jax.Array,
        values: jax.Array,
    ) -> jax.Array:
        def own(array: jax.Array) -> jax.Array:
            return jax.lax.dynamic_slice_in_dim(array, start, size, axis=-1)

        odds = own(arrays.base) + own(arrays.slope) * theta.ravel()[own(arrays.entry)]
        expected = jnp.sum(odds * own(arrays.cost), axis=0)
        successor = own(arrays.successor)
        if not closed:
            leaves = successor < start
            beyond = jnp.min(arrays.useful_cost[:, successor] + values[arrays.useful_after[:, successor]], axis=0)
            expected += self.discount * jnp.sum(odds * leaves * beyond, axis=0)
            odds, successor = odds * ~leaves, jnp.maximum(successor, start)
        after, after_cost, successor = own(arrays.useful_after) - start, own(arrays.useful_cost), successor - start

        def state_values(local: jax.Array) -> jax.Array:
            return reduce(jnp.minimum, (cost + _gather(local, to) for cost, to in zip(after_cost, after, strict=True)))

        def backup(local: jax.Array) -> jax.Array:
            # Always true. Behind a cond XLA cannot fuse this half in and redo it for every transition.
            best = jax.lax.cond(start >= 0, state_values, jnp.zeros_like, local)
            return expected + self.discount * sum(p * _gather(best, to) for p, to in zip(odds, successor, strict=True))

        solution = iterate(backup, own(values), self.discount, *effort, closed=closed)
        return jax.lax.dynamic_update_slice_in_dim(values, solution.values, start, axis=0)


def _gather(values: jax.Array, indices: jax.Array) -> jax.Array:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
