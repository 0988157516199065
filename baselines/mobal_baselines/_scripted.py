"""Defenders that follow a fixed rule and use no model."""

import copy
from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_gym import UsageError


class Sleep:
    """Always plays the action that does nothing, which is the `idle` of the task's advice."""

    def __init__(self, task: Task) -> None:
        self._nothing = np.full(task.action_space.shape or (), task.advise().idle, task.action_space.dtype)

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        """The idle action, whatever the observation."""
        return self._nothing.copy()[()]


class Random:
    """Draws each action uniformly."""

    def __init__(self, task: Task) -> None:
        self._space = copy.deepcopy(task.action_space)

    def reset(self, seed: int | None = None) -> None:
        """Seed the episode's draws."""
        self._space.seed(seed)

    def act(self, observation: Any) -> Any:
        """A sample of the action space, whatever the observation."""
        return self._space.sample()


class ReactRestore:
    """Plays the `reflex` of the task's advice. On CAGE-2 that restores the most valuable host that shows a break-in."""

    def __init__(self, task: Task) -> None:
        reflex = task.advise().reflex
        if reflex is None:
            raise UsageError(f"react-restore plays only problems with a reflex, not {task.env}; choose another agent")
        self._reflex = reflex

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        """The reflex's action for this observation."""
        return self._reflex(np.asarray(observation))
