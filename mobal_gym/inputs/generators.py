"""The global random generators of Python, NumPy and PyTorch, which are lent to users' code and then given back."""

import importlib.abc
import importlib.machinery
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np


class States(NamedTuple):
    python: Any
    numpy: Any
    torch: Any
    """None while PyTorch is not imported."""

    @classmethod
    def now(cls) -> "States":
        torch = sys.modules.get("torch")
        return cls(random.getstate(), np.random.get_state(), torch and torch.get_rng_state())

    def restore(self) -> None:
        random.setstate(self.python)
        np.random.set_state(self.numpy)
        if self.torch is not None:
            sys.modules["torch"].set_rng_state(self.torch)


def seed_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


ONE_AT_A_TIME = threading.RLock()
"""Held by the thread that runs users' code in a caller's process, since all threads share these generators."""


class _LateTorch(importlib.abc.MetaPathFinder):
    """Seeds PyTorch at the moment that an agent imports it, as if it had been imported all along."""

    seed = 0

    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        spec = importlib.machinery.PathFinder.find_spec(name) if name == "torch" else None
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_seed(torch: ModuleType) -> None:
                execute(torch)
                torch.manual_seed(self.seed)

            vars(spec.loader)["exec_module"] = execute_and_seed
        return spec


_LATE_TORCH = _LateTorch()


def seed_all(seed: int) -> None:
    _LATE_TORCH.seed = seed
    seed_generators(seed)


@contextmanager
def borrowed() -> Iterator[None]:
    """Agents play inside this. Afterwards the caller's own draws go on as if nothing had been played."""
    with ONE_AT_A_TIME:
        before = States.now()
        sys.meta_path.insert(0, _LATE_TORCH)
        try:
            yield
        finally:
            sys.meta_path.remove(_LATE_TORCH)
            before.restore()
            if before.torch is None and "torch" in sys.modules:
                sys.modules["torch"].seed()
