"""One episode of a model or a batch of them, advanced by one jitted call a step."""

from functools import cached_property, lru_cache, partial
from typing import Any

import jax
import numpy as np

from mobal_gym._jit import inline_device, one_kernel, pack, unpack
from mobal_gym._model import Model
from mobal_gym._threefry import child_words
from mobal_gym.programs.stored import StoredJit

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


def begin(model: Model, words: Any) -> tuple[Carry, jax.Array]:
    words, key = split_words(words)
    state, observation = model.reset(key)
    return (words, state), observation


def advance(model: Model, carry: Carry, action: Any, theta: Any) -> tuple[Carry, jax.Array, jax.Array]:
    words, key = split_words(carry[0])
    state, observation, cost = model.step(key, carry[1], action, theta)
    return (words, state), observation, cost


def _begin_all(model: Model, words: Any) -> tuple[Carry, jax.Array]:
    return jax.vmap(partial(begin, model))(words)


def _advance_all(model: Model, carry: Carry, actions: Any, theta: Any) -> tuple[Carry, jax.Array, jax.Array]:
    return jax.vmap(partial(advance, model), (0, 0, None))(carry, actions, theta)


def _layout(model: Model, shape: tuple[int, ...]) -> tuple[Carry, jax.Array]:
    """The shapes of what `begin` returns for words of that shape: one episode's, or a batch of them."""
    words = jax.ShapeDtypeStruct(shape, np.uint32)
    return jax.eval_shape(partial(begin if len(shape) == 1 else _begin_all, model), words)


def _packed_begin(model: Model, words: jax.Array) -> tuple[jax.Array, jax.Array]:
    carry, observation = begin(model, words)
    return pack(carry), observation


def _packed_advance(model: Model, *arguments: Any) -> jax.Array:
    layout, _ = _layout(model, (2,))

    def on_words(words: jax.Array, action: jax.Array, theta: Any) -> jax.Array:
        return pack(advance(model, unpack(words, layout), action, theta))

    return one_kernel(on_words, *arguments)


def _packed_advance_all(model: Model, words: jax.Array, actions: jax.Array, theta: Any) -> tuple[jax.Array, ...]:
    layout, _ = _layout(model, (len(actions), 2))

    def on_words(words: jax.Array, actions: jax.Array, theta: Any) -> tuple[jax.Array, ...]:
        carry, observations, costs = _advance_all(model, unpack(words, layout), actions, theta)
        return pack(carry), observations, costs

    return one_kernel(on_words, words, actions, theta)


def _like_a_step(carry: Any, *_: Any) -> tuple[Any, int, int]:
    return carry, 0, 0


def _like_an_array(*_: Any) -> int:
    return 0


class Stepper:
    """`begin` and `advance` for a single environment, under the model's own theta. Only `state` can read a carry."""

    def __init__(self, model: Model) -> None:
        self._theta = jax.device_put(model.theta)
        self._begin = StoredJit(partial(begin, model), is_small=model._has_small_kernels)
        self._advance = StoredJit(partial(advance, model), is_small=model._has_small_kernels, like=_like_a_step)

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
        self._begin = StoredJit(partial(_packed_begin, model), like=lambda words: (0, 0))
        self._advance = StoredJit(partial(_packed_advance, model), like=_like_an_array)

    @cached_property
    def _carry_layout(self) -> Carry:
        return _layout(self._model, (2,))[0]

    @cached_property
    def _some_observation(self) -> np.ndarray:
        """It gives the shape and the dtype of them all, which is quicker than tracing."""
        return self.begin(np.zeros(2, np.uint32))[1]

    def begin(self, words: np.ndarray) -> tuple[Any, Any]:
        carry, observation = self._begin(words)
        return np.asarray(carry), np.asarray(observation)

    def advance(self, carry: Any, action: np.ndarray) -> tuple[Any, Any, Any]:
        words, like = np.asarray(self._advance(carry, action, self._theta)), self._some_observation
        seen = words[len(carry) : -1].reshape(like.shape)
        seen = seen.view(like.dtype) if like.dtype.itemsize == 4 else seen.astype(like.dtype)
        return words[: len(carry)], seen, words[-1].view(np.float32)

    def state(self, carry: Any) -> Any:
        return unpack(carry, self._carry_layout)[1]

    def rekeyed(self, carry: Any, words: np.ndarray) -> Any:
        return np.concatenate([words, carry[len(words) :]])


class BatchStepper:
    """`begin` and `advance` for many episodes. Between steps they are kept in a form that only `opened` can read."""

    def __init__(self, model: Model) -> None:
        self._theta = jax.device_put(model.theta)
        self.begin = StoredJit(partial(_begin_all, model), is_small=model._has_small_kernels)
        self._advance = StoredJit(partial(_advance_all, model), is_small=model._has_small_kernels, like=_like_a_step)

    def advance(self, kept: Any, actions: np.ndarray) -> tuple[Any, jax.Array, jax.Array]:
        return self._advance(kept, actions, self._theta)

    def kept(self, carry: Carry) -> Any:
        return carry

    def opened(self, kept: Any) -> Carry:
        return kept


class _PackedBatchStepper(BatchStepper):
    def __init__(self, model: Model, layout: Carry) -> None:
        super().__init__(model)
        self._theta, self._layout = jax.device_put(model.theta, inline_device()), layout
        self._advance = StoredJit(partial(_packed_advance_all, model), like=_like_a_step)
        self._pack = StoredJit(pack, like=_like_an_array)

    def advance(self, kept: Any, actions: np.ndarray) -> tuple[Any, jax.Array, jax.Array]:
        words, observations, costs = super().advance(kept, actions)
        return np.asarray(words), observations, costs

    def kept(self, carry: Carry) -> Any:
        return np.asarray(self._pack(carry))

    def opened(self, kept: Any) -> Carry:
        return unpack(np.asarray(kept), self._layout)


def _without_fixed_fields(model: Model, carry: Carry) -> Carry:
    return carry[0], carry[1]._replace(**dict.fromkeys(model._fixed_fields))


def _advance_changing(model: Model, carry: Carry, actions: Any, theta: Any) -> tuple[Carry, jax.Array, jax.Array]:
    carry, observations, costs = _advance_all(model, carry, actions, theta)
    return _without_fixed_fields(model, carry), observations, costs


class _PartlyFixedBatchStepper(BatchStepper):
    """A compiled step copies all that it returns, so this one does not return the fields that no step changes."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._fixed_fields = model._fixed_fields
        self._advance = StoredJit(
            partial(_advance_changing, model),
            is_small=model._has_small_kernels,
            like=lambda carry, *_: _like_a_step(_without_fixed_fields(model, carry)),
        )

    def advance(self, kept: Any, actions: np.ndarray) -> tuple[Any, jax.Array, jax.Array]:
        (words, state), observations, costs = super().advance(kept, actions)
        fixed = {name: getattr(kept[1], name) for name in self._fixed_fields}
        return (words, state._replace(**fixed)), observations, costs


def _is_small(model: Model) -> bool:
    return model.fits_one_kernel and sum(map(np.size, jax.tree.leaves(model.theta))) <= _MOST_PACKED_THETA


@lru_cache(maxsize=16)
def stepper(model: Model) -> Stepper:
    return _PackedStepper(model) if _is_small(model) else Stepper(model)


@lru_cache(maxsize=16)
def batch_stepper(model: Model, count: int) -> BatchStepper:
    if model._fixed_fields:
        return _PartlyFixedBatchStepper(model)
    layout, _ = _layout(model, (count, 2))
    packs = _is_small(model) and sum(leaf.size for leaf in jax.tree.leaves(layout)) <= _MOST_PACKED_WORDS
    return _PackedBatchStepper(model, layout) if packs else BatchStepper(model)
