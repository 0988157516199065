"""A finite POMDP with only the transitions that can happen."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mobal_gym import Tables


class SparseModel(NamedTuple):
    """Each action's transitions are padded to one length with some of probability zero."""

    source: Int[Array, "A N"]
    target: Int[Array, "A N"]
    probability: Float[Array, "A N"]
    observation: Float[Array, "A O S"]
    cost: Float[Array, "A S"]
    initial: Float[Array, " S"]

    def predict(self, action: jax.Array | int, beliefs: Float[Array, "S ..."]) -> Float[Array, "S ..."]:
        moved = (beliefs[self.source[action]].T * self.probability[action]).T
        return jax.ops.segment_sum(moved, self.target[action], len(beliefs))

    def expect(self, action: jax.Array | int, values: Float[Array, "S ..."]) -> Float[Array, "S ..."]:
        """From each state, the mean of `values` over the next one."""
        later = (values[self.target[action]].T * self.probability[action]).T
        return jax.ops.segment_sum(later, self.source[action], len(values))


def sparse_model(tables: Tables) -> SparseModel:
    """With a leading axis of conjectures, the states are pairs of a conjecture and a state, each equally likely."""
    stacked = tables.cost.ndim == 3
    transition, observation, cost, initial = (np.asarray(table if stacked else table[None]) for table in tables)
    _, actions, states, _ = transition.shape
    listed = [np.nonzero(transition[:, action]) for action in range(actions)]
    source, target, probability = (np.zeros((actions, max(len(each[0]) for each in listed)), kind) for kind in "iif")
    for action, (conjecture, before, after) in enumerate(listed):
        source[action, : len(before)], target[action, : len(before)] = conjecture * states + [before, after]
        probability[action, : len(before)] = transition[conjecture, action, before, after]
    seen = np.concatenate(observation, axis=1).swapaxes(1, 2)
    floats = (np.asarray(each, np.float32) for each in (seen, np.concatenate(cost).T, initial.ravel() / len(initial)))
    return SparseModel(*map(jnp.asarray, (source, target, probability, *floats)))
