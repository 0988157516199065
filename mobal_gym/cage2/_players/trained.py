"""An attacker that is a small neural network, stored as plain arrays.

It plays in whole numbers. Floats round differently in a batch, on another processor or in another library, and one
move that went another way would keep a stored episode from verifying.
"""

import copy
import hashlib
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from mobal_gym.cage2._networks.network import OFFICIAL, Network
from mobal_gym.checks import UsageError, spelled
from mobal_gym.inputs.array_files import read_with_record, write_with_record
from mobal_gym.types import AnyArray

FORMAT, KIND = 1, "attacker"
MAX_BYTES, MAX_LAYERS, MAX_WEIGHT = 20_000_000, 8, 32
_SHIPPED = Path(__file__).parent / "shipped"
SHIPPED_ATTACKERS = tuple(sorted(file.stem for file in _SHIPPED.glob("*.npz")))
"""The names of the trained attackers that come with the package. They were trained against the built-in defenders.

A name keeps its weights for good, since stored runs are verified against them.
"""

Layers = Sequence[tuple[AnyArray, AnyArray]]
"""Weights [inputs, outputs] and biases, first layer first. All but the last are followed by a ReLU."""

_ONE, _WEIGHT_BITS = 256, 10
"""Inputs and activations count in 256ths, and weights in 1024ths."""
_MOST_ACTIVATION = 64 * _ONE
_CLOCK_STEPS = 128
_ODDS = np.round(2**16 * np.exp(-np.arange(13 * _ONE) / _ONE)).astype(np.int32)
"""By how far a move's score lies below the best. The last is 0."""


def layout_of(network: Network) -> str:
    """A digest of what an attacker learns its way round: the hosts, their images, the subnets and the links."""
    parts = network.host_names, network.images, network.subnet_names, network.subnets.tolist(), network.links.tolist()
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


class TrainedAttacker:
    """The neural network that `mobal attack` trains. Give one as `attacker`, or call `reset` and `act` yourself.

    Args:
        layers: Pairs of weights [inputs, outputs] and biases [outputs], with a ReLU between layers. The first layer
            takes the inputs that `remember` returns, times `UNIT`. The last gives a score for each move, and a move is
            drawn from the softmax of those in the mask.
        network: The only network on which it plays.
        record: Whatever is to be stored with it, as JSON.

    Attributes:
        whole_layers: The layers as the integers that it plays with, so that its moves are the same on every machine.
    """

    UNIT = 1 / _ONE
    """The value of a 1 in the integer inputs that `remember` returns."""

    def __init__(self, layers: Layers, network: Network = OFFICIAL, record: Mapping[str, Any] | None = None) -> None:
        self.network, self.record = network, dict(record or {})
        self.layers = _checked(layers, network)
        self.whole_layers = [(_whole(weights), _whole(bias) * _ONE) for weights, bias in self.layers]
        self.reset()

    @classmethod
    def load(cls, source: str | os.PathLike[str], network: Network = OFFICIAL) -> Self:
        """Read an attacker from a `.npz` file, or by a name in `SHIPPED_ATTACKERS`. No code in the file is run.

        It is refused unless it was trained on `network`.
        """
        name = spelled(source, SHIPPED_ATTACKERS)
        path = _SHIPPED / f"{name}.npz" if name in SHIPPED_ATTACKERS else Path(source)
        record, arrays = read_with_record(path, FORMAT, MAX_BYTES, "mobal attack")
        if record.get("kind") != KIND:
            raise UsageError(f"{source} holds no attacker; give the attacker.npz that mobal attack wrote")
        if record.get("layout") != layout_of(network):
            raise UsageError(
                f"the attacker {source} was trained on another network than this one; play it on its own, "
                "or train one for this network with mobal attack"
            )
        try:
            layers = [(arrays[f"weights{depth}"], arrays[f"bias{depth}"]) for depth in range(len(arrays) // 2)]
            return cls(layers, network, record)
        except (KeyError, UsageError) as error:
            raise UsageError(f"{source} is damaged ({error!s:.200}); give a file written by mobal attack") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the layers and the record as a `.npz` file that `load` reads."""
        arrays: dict[str, np.ndarray] = {}
        for depth, (weights, bias) in enumerate(self.layers):
            arrays |= {f"weights{depth}": weights, f"bias{depth}": bias}
        about = {"format": FORMAT, "kind": KIND, "layout": layout_of(self.network)}
        write_with_record(Path(path), self.record | about, arrays)

    def reset(self, seed: int | None = None) -> None:
        """Start an episode. `seed` decides the random draws of its moves."""
        self._memory: AnyArray = self.first_memory(self.network)
        self._generator = np.random.default_rng(seed)

    def act(self, observation: np.ndarray) -> int:
        """The number of the next move, given the attacker's observation, [bits]."""
        draw = self._generator.integers(2**31, dtype=np.int32)
        self._memory, move = decide(self.network, self.whole_layers, self._memory, np.asarray(observation), draw)
        return int(move)

    @staticmethod
    def first_memory(network: Network) -> np.ndarray:
        """int32 [2 * moves + 1]: the memory at the start of an episode, for `remember`."""
        return np.zeros(2 * len(network.red_action_names) + 1, np.int32)

    @staticmethod
    def remember(network: Network, memory: AnyArray, observation: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Update the memory with one observation. It works on arrays of NumPy and of JAX.

        The memory says how lately and how often each move has worked, the same of its failures, and the time.

        Returns:
            The next memory, int32 [2 * moves + 1].
            The first layer's inputs, int32 [bits + 2 * moves + 1]: the observation and that memory.
        """
        xp = observation.__array_namespace__()
        bits = observation.astype(xp.int32)
        seen = network._red_view.split(bits)
        outcome = xp.concat([seen.last_move * seen.success, seen.last_move * (1 - seen.success)])
        traces = memory[:-1] * 7 // 8 + outcome * (_ONE // 2)
        clock = xp.minimum(memory[-1:] + _ONE // _CLOCK_STEPS, _ONE)
        return xp.concat([traces, clock]), xp.concat([bits * _ONE, traces, clock])


def is_trained(attacker: object) -> bool:
    """Whether it is a `TrainedAttacker`, the name of a shipped one, or the path of an `.npz` file."""
    name = os.fspath(attacker) if isinstance(attacker, os.PathLike) else attacker
    if isinstance(name, str):
        return spelled(name, SHIPPED_ATTACKERS) in SHIPPED_ATTACKERS or name.lower().endswith(".npz")
    return type(attacker) is TrainedAttacker


def trained_attacker(given: Any, network: Network) -> TrainedAttacker:
    """A new one, for anything that `is_trained`."""
    if not isinstance(given, TrainedAttacker):
        return TrainedAttacker.load(given, network)
    if layout_of(given.network) != layout_of(network):
        raise UsageError("the attacker was trained on another network than this one; play it on its own")
    return copy.copy(given)


def decide(
    network: Network, whole_layers: Layers, memory: AnyArray, observation: AnyArray, draw: Any
) -> tuple[AnyArray, AnyArray]:
    """The next memory and the move, given a random int32 that is not negative. For NumPy and for JAX."""
    xp = observation.__array_namespace__()
    memory, activations = TrainedAttacker.remember(network, memory, observation)
    for weights, bias in whole_layers:
        scores = (activations @ weights + bias) >> _WEIGHT_BITS
        activations = xp.clip(scores, 0, _MOST_ACTIVATION)
    scores = xp.where(network.red_action_mask(observation), scores, -(2**30))
    cumulative = xp.cumsum(xp.asarray(_ODDS)[xp.minimum(scores.max() - scores, len(_ODDS) - 1)])
    return memory, xp.sum(cumulative <= draw % cumulative[-1])


def _whole(values: np.ndarray) -> np.ndarray:
    return np.round(values.astype(np.float32) * 2**_WEIGHT_BITS).astype(np.int32)


def _checked(layers: Layers, network: Network) -> list[tuple[np.ndarray, np.ndarray]]:
    """In half precision, as they are stored."""
    arrays = [(np.asarray(weights), np.asarray(bias)) for weights, bias in layers]
    inputs = len(network.red_observation_names) + len(TrainedAttacker.first_memory(network))
    moves, widths = len(network.red_action_names), [inputs, *(bias.size for _, bias in arrays)]
    shapes = [((before, after), (after,)) for before, after in itertools.pairwise(widths)]
    if len(arrays) > MAX_LAYERS or widths[-1] != moves or [(w.shape, b.shape) for w, b in arrays] != shapes:
        raise UsageError(
            f"the layers do not lead from {inputs} inputs to {moves} moves; give up to {MAX_LAYERS} that do"
        )
    if not all(part.dtype.kind in "fi" and (np.abs(part) <= MAX_WEIGHT).all() for layer in arrays for part in layer):
        raise UsageError(f"a weight is not a number from {-MAX_WEIGHT} to {MAX_WEIGHT}; scale the layers down")
    return [(weights.astype(np.float16), bias.astype(np.float16)) for weights, bias in arrays]
