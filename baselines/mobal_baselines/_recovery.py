"""The baseline that plays only Recovery."""

from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_baselines._fitting import require
from mobal_gym import Recovery
from mobal_gym.checks import whole
from mobal_gym.recovery import ALERT_LEVELS


class AlertThreshold:
    """On Recovery, blocks each component that shows at least `threshold` alerts.

    The default suits three components or more.
    """

    def __init__(self, task: Task, *, threshold: int = 3) -> None:
        require(task, "alert-threshold", Recovery)
        self._threshold = whole("threshold", threshold, 0, ALERT_LEVELS)

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        """From the alert counts [components] to the bits [components] that say which to block."""
        return (np.asarray(observation) >= self._threshold).astype(np.int8)
