"""The part that is the same in each environment that plays through another one."""

from typing import Any

import numpy as np

from mobal_gym._drawing import Event, Scene
from mobal_gym._env import RenderedEnv, refuse_options


class OuterEnv(RenderedEnv):
    _inner: RenderedEnv

    def _seeds(self, seed: int | None, options: dict[str, Any] | None) -> tuple[int, int]:
        """Begins a reset. Returns a seed for the inner environment, and one for the player of the other side."""
        refuse_options(options)
        super().reset(seed=seed)
        self._has_new_generator = False
        inner_seed = int(self.np_random.integers(2**63)) if seed is None else seed
        return inner_seed, int(self.np_random.spawn(1)[0].integers(2**32))

    def _begin_step(self) -> None:
        self._require_reset()
        if self._has_new_generator:
            self._inner.np_random = np.random.default_rng(self.np_random.integers(2**63))
            self._has_new_generator = False

    def start_revealing(self) -> None:
        super().start_revealing()
        self._inner.start_revealing()

    def scene(self) -> Scene:
        return self._inner.scene()

    def events(self) -> list[Event]:
        return self._inner.events()
