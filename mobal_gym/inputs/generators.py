"""The global random generators of Python, NumPy and PyTorch, which are lent to users' code and then given back."""

import importlib.abc
import importlib.machinery
import pickle
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

ONE_AT_A_TIME = threading.RLock()
"""Held by the thread that scores agents in a caller's process, since all threads share these generators."""
SWAPPED = threading.RLock()
"""Held for one call of a player or one step of a simulator, while the generators are in that one's states."""


class States(NamedTuple):
    """Where each of the global generators stands."""

    python: Any
    numpy: Any
    torch: Any
    """While PyTorch is not imported, this is the seed that it will get, or None if it will get none."""
    gpus: Any = ()
    """The states of PyTorch's generators on the GPUs, once it uses them."""

    @classmethod
    def now(cls) -> "States":
        python, numpy, torch = random.getstate(), np.random.get_state(legacy=False), sys.modules.get("torch")
        if torch is None:
            return cls(python, numpy, _LATE_TORCH.seed)
        gpus = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else ()
        return cls(python, numpy, torch.get_rng_state(), gpus)

    @classmethod
    def seeded(cls, seed: int) -> "States":
        """The states that `seed` would give. The generators themselves stay as they are."""
        with lent(seed):
            return cls.now()

    def have_moved(self) -> bool:
        """Return whether anything has been drawn from the generators since they stood here."""
        now = self.now()
        torch_has_moved = not isinstance(self.torch, int | None) and not self.torch.equal(now.torch)
        gpus_have_moved = any(not first.equal(second) for first, second in zip(self.gpus, now.gpus, strict=False))
        numpy_has_moved = pickle.dumps(self.numpy) != pickle.dumps(now.numpy)
        return self.python != now.python or numpy_has_moved or torch_has_moved or gpus_have_moved

    def restore(self) -> None:
        random.setstate(self.python)
        np.random.set_state(self.numpy)
        if isinstance(self.torch, int | None):
            _seed_torch(self.torch)
        else:
            torch = sys.modules["torch"]
            torch.set_rng_state(self.torch)
            torch.cuda.set_rng_state_all(self.gpus)


class _LateTorch(importlib.abc.MetaPathFinder):
    """Seeds PyTorch at the moment that an agent imports it, as if it had been imported all along."""

    seed: int | None = None

    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        spec = importlib.machinery.PathFinder.find_spec(name) if name == "torch" else None
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_seed(torch: ModuleType) -> None:
                execute(torch)
                _seed_torch(self.seed)

            vars(spec.loader)["exec_module"] = execute_and_seed
        return spec


_LATE_TORCH = _LateTorch()


def _seed_torch(seed: int | None) -> None:
    """Seed PyTorch now, or when it is imported. None stands for the system's entropy."""
    _LATE_TORCH.seed = seed
    if (torch := sys.modules.get("torch")) is None:
        return
    if seed is None:
        torch.seed()
    else:
        torch.manual_seed(seed % 2**64)


def seed_all(seed: int) -> None:
    """Seed every global generator. Call it only while they are lent."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    _seed_torch(seed)


@contextmanager
def _given_back() -> Iterator[None]:
    before = States.now()
    sys.meta_path.insert(0, _LATE_TORCH)
    try:
        yield
    finally:
        sys.meta_path.remove(_LATE_TORCH)
        before.restore()


@contextmanager
def borrowed() -> Iterator[None]:
    """Lend the generators for a whole run. Afterwards the caller's own draws go on as if nothing had been played."""
    with ONE_AT_A_TIME, _given_back():
        yield


@contextmanager
def lent(seed: int | None = None) -> Iterator[None]:
    """Lend the generators for one call of a user's code, seeded if a seed is given, and then give them back."""
    with SWAPPED, _given_back():
        if seed is not None:
            seed_all(seed)
        yield


@contextmanager
def seeding_undone(known_end: States | None) -> Iterator[None]:
    """Let some code draw from the generators, but put back any that it seeds.

    Args:
        known_end: Where the same code left them after another start. A generator that ends there again was seeded.
    """
    start = States.now()
    yield
    if known_end is not None:
        each_generator = zip(start, States.now(), known_end, strict=True)
        States(*(first if _are_equal(last, known) else last for first, last, known in each_generator)).restore()


def _are_equal(state: Any, other: Any) -> bool:
    parts, others = jax.tree.leaves(state), jax.tree.leaves(other)
    return len(parts) == len(others) and all(map(np.array_equal, parts, others))


class HasOwnGenerators:
    """A base for whatever runs a player, which then draws from streams of its own and never from the caller's."""

    _generators: States | None = None

    @contextmanager
    def _own_generators(self, seed: int | None = None) -> Iterator[None]:
        """Meanwhile the global generators go on from where they stood here last time, or start from `seed`."""
        with lent(seed):
            if seed is None and self._generators:
                self._generators.restore()
            try:
                yield
            finally:
                self._generators = States.now()
