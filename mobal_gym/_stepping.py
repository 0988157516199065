"""One episode of a model or a batch of them, advanced by one jitted call a step."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from mobal_gym._jit import inline_device, jit, one_kernel, pack, unpack
from mobal_gym._model import Model
from mobal_gym._threefry import child_words

_MOST_PACKED_THETA = 10_000
"""A packed step copies theta."""
_MOST_PACKED_WORDS = 500_000
"""A packed step runs on one core. Larger batches gain more from several."""

Carry = tuple[jax.Array, Any]
"""An episode in progress: the raw words of its random key, and its state."""


def key_words(generator: np.random.Generator) -> np.ndarray:
    """Draw the data of a JAX key, uint32 [2], from `generator`.

    Unlike `jax.random.key(seed)`, this tells the seeds 5 and 2**32 + 5 apart.
    """
    return generator.integers(2**32, size=2, dtype=np.uint32)


def split_words(words: Any) -> tuple[jax.Array, jax.Array]:
    """Split the data of a key, uint32 [2], into new data to keep for the next split and a key to use now."""
    return child_words(words, 0), jax.random.wrap_key_data(child_words(words, 1), impl="threefry2x32")


@partial(jax.jit, static_argnums=0)
def begin(model: Model, words: Any) -> tuple[Carry, jax.Array]:
    words, key = split_words(words)
    state, observation = model.reset(key)
    return (words, state), observation


@partial(jax.jit, static_argnums=0)
def advance(model: Model, carry: Carry, action: Any, theta: Any) -> tuple[Carry, jax.Array, jax.Array]:
    words, key = split_words(carry[0])
    state, observation, cost = model.step(key, carry[1], action, theta)
    return (words, state), observation, cost


def _compiler(model: Model) -> Callable[..., Callable[..., Any]]:
    return jit if model._has_small_kernels else jax.jit


class Stepper:
    """`begin` and `advance` for a single environment, under the model's own theta. Only `state` can read a carry."""

    def __init__(self, model: Model) -> None:
        self._theta = jax.device_put(model.theta)
        self._begin, self._advance = (_compiler(model)(partial(each, model)) for each in (begin, advance))

    def begin(self, words: np.ndarray) -> tuple[Any, Any]:
        return self._begin(words)

    def advance(self, carry: Any, action: np.ndarray) -> tuple[Any, Any, Any]:
        return self._advance(carry, action, self._theta)

    def state(self, carry: Any) -> Any:
        return jax.device_get(carry[1])

    def rekeyed(self, carry: Any, words: np.ndarray) -> Any:
        """The same state, with another future."""
        return words, carry[1]


class _PackedStepper(Stepper):
    """The same steps with everything in one array, since JAX takes longer to hand over an array than to step."""

    def __init__(self, model: Model) -> None:
        self._model, self._theta = model, jax.device_put(model.theta, inline_device())
        self._carry_layout, self._seen_layout = jax.eval_shape(partial(begin, model), np.zeros(2, np.uint32))
        self._begin = jit(lambda words: pack(begin(model, words)))
        self._advance = jit(partial(one_kernel, self._packed_advance))

    def _packed_advance(self, words: jax.Array, action: jax.Array, theta: Any) -> jax.Array:
        return pack(advance(self._model, unpack(words, self._carry_layout), action, theta))

    def _split(self, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        layout = self._seen_layout
        seen = words[-layout.size :].reshape(layout.shape)
        return words[: -layout.size], seen.view(layout.dtype) if layout.dtype.itemsize == 4 else seen.astype(
            layout.dtype
        )

    def begin(self, words: np.ndarray) -> tuple[Any, Any]:
        return self._split(np.asarray(self._begin(words)))

    def advance(self, carry: Any, action: np.ndarray) -> tuple[Any, Any, Any]:
        words = np.asarray(self._advance(carry, action, self._theta))
        return *self._split(words[:-1]), words[-1].view(np.float32)

    def state(self, carry: Any) -> Any:
        return unpack(carry, self._carry_layout)[1]

    def rekeyed(self, carry: Any, words: np.ndarray) -> Any:
        return np.concatenate([words, carry[len(words) :]])


class BatchStepper:
    """`begin` and `advance` for many episodes. Between steps they are kept in a form that only `opened` can read."""

    def __init__(self, model: Model) -> None:
        self._theta = jax.device_put(model.theta)
        self.begin = _compiler(model)(jax.vmap(partial(begin, model)))
        self._advance = _compiler(model)(jax.vmap(partial(advance, model), (0, 0, None)))

    def advance(self, kept: Any, actions: np.ndarray) -> tuple[Any, jax.Array, jax.Array]:
        return self._advance(kept, actions, self._theta)

    def kept(self, carry: Carry) -> Any:
        return carry

    def opened(self, kept: Any) -> Carry:
        return kept


class _PackedBatchStepper(BatchStepper):
    def __init__(self, model: Model, layout: Carry) -> None:
        super().__init__(model)
        self._theta, self._advance_opened = jax.device_put(model.theta, inline_device()), self._advance
        self._layout = layout
        self._advance, self._pack = jit(partial(one_kernel, self._packed_advance)), jit(pack)

    def advance(self, kept: Any, actions: np.ndarray) -> tuple[Any, jax.Array, jax.Array]:
        words, observations, costs = super().advance(kept, actions)
        return np.asarray(words), observations, costs

    def _packed_advance(self, words: jax.Array, actions: jax.Array, theta: Any) -> tuple[jax.Array, ...]:
        carry, observations, costs = self._advance_opened(unpack(words, self._layout), actions, theta)
        return pack(carry), observations, costs

    def kept(self, carry: Carry) -> Any:
        return np.asarray(self._pack(carry))

    def opened(self, kept: Any) -> Carry:
        return unpack(np.asarray(kept), self._layout)


def _is_small(model: Model) -> bool:
    return model.fits_one_kernel and sum(map(np.size, jax.tree.leaves(model.theta))) <= _MOST_PACKED_THETA


@lru_cache(maxsize=16)
def stepper(model: Model) -> Stepper:
    return _PackedStepper(model) if _is_small(model) else Stepper(model)


@lru_cache(maxsize=16)
def batch_stepper(model: Model, count: int) -> BatchStepper:
    layout = jax.eval_shape(jax.vmap(partial(begin, model)), np.zeros((count, 2), np.uint32))[0]
    packs = _is_small(model) and sum(leaf.size for leaf in jax.tree.leaves(layout)) <= _MOST_PACKED_WORDS
    return _PackedBatchStepper(model, layout) if packs else BatchStepper(model)
