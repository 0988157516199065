"""The global random generators of Python, NumPy and PyTorch, from which users' code may draw."""

import random
import sys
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
