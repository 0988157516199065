"""Defenders that follow a fixed rule and use no model."""

import copy
from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_gym import UsageError


class Sleep:
    """Never acts."""

    def __init__(self, task: Task) -> None:
        self._nothing = np.full(task.action_space.shape or (), task.advise().idle, task.action_space.dtype)

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        return self._nothing.copy()[()]


class Random:
    """Draws each action uniformly."""

    def __init__(self, task: Task) -> None:
        self._space = copy.deepcopy(task.action_space)

    def reset(self, seed: int | None = None) -> None:
        self._space.seed(seed)

    def act(self, observation: Any) -> Any:
        return self._space.sample()


class ReactRestore:
    """Plays the problem's reflex. On CAGE-2 that restores the most valuable host that shows a break-in."""

    def __init__(self, task: Task) -> None:
        reflex = task.advise().reflex
        if reflex is None:
            raise UsageError(f"react-restore plays only problems with a reflex, not {task.env}; choose another agent")
        self._reflex = reflex

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        return self._reflex(np.asarray(observation))
