import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from mobal_agents.learning import Adam, clipped_loss, discounted_sums


@pytest.mark.parametrize("step_size", [0.1, optax.linear_schedule(0.3, 0.01, 4)], ids=["fixed", "scheduled"])
def test_descent_is_that_of_optax(step_size):
    def loss(weights, target):
        return jnp.sum((weights - target) ** 2)

    targets, expected = np.random.default_rng(0).normal(size=(4, 3)).astype(np.float32), jnp.zeros(3)
    ours, theirs = Adam(max_norm=2), optax.chain(optax.clip_by_global_norm(2), optax.adam(step_size))
    found, _ = ours.descend(loss, expected, ours.init(expected), targets, step_size)
    state, update = theirs.init(expected), jax.jit(lambda now, to, state: theirs.update(2 * (now - to), state))
    for target in targets:
        change, state = update(expected, target, state)
        expected += change
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_discounted_sums_and_the_clipped_loss_by_hand():
    np.testing.assert_allclose(discounted_sums(jnp.array([1.0, 2, 4]), 0.5), [3, 4, 4])
    ratios, advantages = jnp.array([2, 2, 0.5, 0.5]), jnp.array([1.0, -1, 1, -1])
    np.testing.assert_allclose(clipped_loss(jnp.log(ratios), advantages, 0.2), [-1.2, 2, -0.5, 0.8], atol=1e-6)
