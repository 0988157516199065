"""The environments' own draws are those of `jax.random`."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mobal_gym._threefry import child_words, uniforms

both = jax.jit(lambda words: ([child_words(words, n) for n in range(3)], uniforms(jax.random.wrap_key_data(words), 5)))


@given(st.tuples(*[st.integers(0, 2**32 - 1)] * 2))
def test_any_key_gives_the_same_bits(pair):
    words = np.array(pair, np.uint32)
    key, (children, draws) = jax.random.wrap_key_data(words), both(words)
    np.testing.assert_array_equal(children, jax.random.key_data(jax.random.split(key, 3)))
    np.testing.assert_array_equal(draws, jax.random.uniform(key, (5,)))


@pytest.mark.parametrize("partitionable", [True, False])
@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey, lambda seed: jax.random.key(seed, impl="rbg")])
def test_other_kinds_of_key_do_too(make, partitionable):
    with jax.threefry_partitionable(partitionable):
        np.testing.assert_array_equal(uniforms(make(7), 3), jax.random.uniform(make(7), (3,)))
