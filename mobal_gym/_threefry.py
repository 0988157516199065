"""The draws of `jax.random`, bit for bit, written so that a CPU makes them in one pass.

JAX compiles its Threefry cipher (Salmon et al., 2011) for a CPU as a loop that writes to memory in every round. In a
batch that takes longer than all the rest of a small model's step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, UInt32

from mobal_gym._jit import computed_once
from mobal_gym.types import Key

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_MANTISSA_BITS = 23


def _encrypt(words: UInt32[Array, "2"], counter: ArrayLike) -> tuple[jax.Array, jax.Array]:
    schedule = words[0], words[1], words[0] ^ words[1] ^ _PARITY
    left, right = schedule[0], schedule[1] + jnp.asarray(counter, jnp.uint32)
    for group in range(1, 6):
        for distance in _ROTATIONS[(group - 1) % 2]:
            left += right
            right = left ^ (right << distance | right >> (32 - distance))
        left, right = left + schedule[group % 3], right + schedule[(group + 1) % 3] + group
    return left, right


def _is_standard(key: Key) -> bool:
    return jax.random.key_impl(key) == "threefry2x32" and jax.threefry_partitionable.value


@jax.jit
def child_words(words: UInt32[Array, "2"], number: ArrayLike) -> UInt32[Array, "2"]:
    """The data of key `number` from `jax.random.split`, given the data of the parent.

    It is jitted so that its hundreds of operations are traced once, though nearly every program uses it.
    """

    def word(half: int) -> jax.Array:
        return computed_once(lambda words: _encrypt(words, number)[half], words)

    return jnp.stack([word(0), word(1)])


def uniforms(key: Key, count: int) -> list[Float[Array, ""]]:
    """`jax.random.uniform(key, (count,))`."""
    if not _is_standard(key):
        return list(jax.random.uniform(key, (count,), jnp.float32))

    def draw(words: jax.Array) -> list[jax.Array]:
        bits = (jnp.bitwise_xor(*_encrypt(words, number)) >> (32 - _MANTISSA_BITS) for number in range(count))
        return [each.astype(jnp.int32).astype(jnp.float32) * 2.0**-_MANTISSA_BITS for each in bits]

    return computed_once(draw, jax.random.key_data(key))
