"""Agents of other frameworks, accepted as they are."""

from pathlib import Path
from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_gym import UsageError
from mobal_gym.checks import flag, one_of

_ALGORITHMS = ("PPO", "A2C", "DQN")


class SB3Agent:
    """A model that Stable-Baselines3 saved. The file is a pickle, so naming it as an agent is trusting it as code."""

    def __init__(self, path: Path, task: Task, *, deterministic: bool = False, algorithm: str | None = None) -> None:
        try:
            import stable_baselines3
            from stable_baselines3.common.save_util import load_from_zip_file
        except ImportError:
            raise UsageError(f"{path} needs Stable-Baselines3; install the train extra of mobal-gym") from None
        self._deterministic = flag("deterministic", deterministic)
        try:
            saved = load_from_zip_file(path, device="cpu")[0] or {}
            found = "DQN" if "exploration_rate" in saved else "PPO" if "clip_range" in saved else "A2C"
            self._model = getattr(stable_baselines3, one_of("algorithm", algorithm or found, _ALGORITHMS)).load(
                path, device="cpu"
            )
        except (ValueError, KeyError, AssertionError, RuntimeError) as error:
            raise UsageError(
                f"cannot load {path} ({error}); give a PPO, A2C or DQN model saved by model.save"
            ) from None
        self._space = self._model.observation_space
        if self._space.shape != task.observation_space.shape or self._model.action_space != task.action_space:
            raise UsageError(
                f"{path} was trained on {self._space} and {self._model.action_space}; choose the env it fits"
            )

    def reset(self, seed: int) -> None:
        from stable_baselines3.common.utils import set_random_seed

        set_random_seed(seed % 2**32)
        self._model.action_space.seed(seed)

    def act(self, observation: Any) -> Any:
        return self._model.predict(np.asarray(observation, self._space.dtype), deterministic=self._deterministic)[0]


class SubmissionAgent:
    """A CAGE-2 submission: `get_action(observation, action_space)` and `end_episode()`, over `ChallengeWrapper`."""

    def __init__(self, submission: Any, task: Task) -> None:
        self._submission, self._actions, self._under_way = submission, task.model.n_actions, False

    def reset(self, seed: int) -> None:
        if self._under_way:
            self._submission.end_episode()
        self._under_way = True

    def act(self, observation: Any) -> Any:
        action = np.asarray(self._submission.get_action(np.asarray(observation, np.int64), self._actions))
        return action.item() if action.size == 1 else action


def is_submission(agent: Any) -> bool:
    """Of a class or an instance."""
    return hasattr(agent, "get_action") and not hasattr(agent, "act")
