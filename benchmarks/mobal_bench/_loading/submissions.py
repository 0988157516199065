"""CAGE-2 submissions, played as the challenge's evaluation plays them."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_gym import Cage2, RenderedEnv, UsageError
from mobal_gym.cage2 import CyborgEnv, simulator
from mobal_gym.inputs.generators import lent
from mobal_gym.inputs.players import NeedsViewError, call_if_implemented
from mobal_gym.inputs.wrappers import Wrap, WrapperCalls

_WRONG_KIND_OF_INPUT = (TypeError, AttributeError, IndexError, KeyError)


def is_submission(agent: object) -> bool:
    """Of a class or an instance. A method `act` may be a helper of its own, unless there is `reset` too."""
    return hasattr(agent, "get_action") and not (hasattr(agent, "act") and hasattr(agent, "reset"))


def unwrapped(cyborg: Any) -> Any:
    return cyborg


class SubmissionAgent:
    """`get_action(observation, action_space)` and `end_episode()`. One instance plays a task's episodes in order."""

    plays_in_order = True

    def __init__(self, make: Callable[[], Any], task: Task, wrap: Wrap | None) -> None:
        self._make, self._model, self._under_way = make, task.model, False
        self._wrap = None if wrap is None or simulator.is_plain_wrap(wrap) else wrap
        self._has_acted = False
        self._adopt(make())
        self._given_id = id(self.submission)
        self.has_view = False
        self.space_in_view: Any = None
        """The action space of its wrapper, as of the last reset."""

    @property
    def has_wrap(self) -> bool:
        """Whether it plays through a wrapper of its own around the simulator."""
        return self._wrap is not None

    def _adopt(self, submission: Any) -> None:
        self.submission = submission
        try:
            inspect.signature(submission.get_action).bind("observation", "action_space")
            self._takes_space = True
        except TypeError:
            self._takes_space = False

    def view_of(self, env: RenderedEnv) -> Any:
        """The environment as this agent's wrapper shows it."""
        if self._wrap is None:
            return env
        if not isinstance(env, CyborgEnv):
            raise _needs_simulator()
        self.has_view = True
        return _WrappedSimulator(env, self._wrap, self)

    @lent(seed=0)  # The instance that it constructs must not depend on the episode under way.
    def _turns_raw(self, error: Exception) -> bool:
        """Whether `error` from its very first call may mean that it wants CybORG's dictionaries. It then gets those."""
        if self._has_acted or not isinstance(error, _WRONG_KIND_OF_INPUT) or not isinstance(self._model, Cage2):
            return False
        made = self._make()
        is_given_object = id(made) == self._given_id  # Then a copy of this agent must keep to its own copy of that.
        trial = self.submission if is_given_object else made
        first = simulator.LentSimulator(CyborgEnv(), trial).cyborg.reset("Blue")
        try:
            trial.get_action(first.observation, *[first.action_space] * self._takes_space)
        except Exception:
            return False
        self._wrap, self._under_way = unwrapped, False
        self._adopt(trial if is_given_object else self._make())
        return True

    def reset(self, seed: int | None = None) -> None:
        self.end_episode()
        self._under_way = True

    def end_episode(self) -> None:
        if self._under_way:
            call_if_implemented(self.submission, "end_episode")
        self._under_way = False

    def act(self, observation: Any) -> Any:
        if self.has_view:
            return self.submission.get_action(observation, *[self.space_in_view] * self._takes_space)
        if self._wrap is not None:
            raise _needs_simulator()
        bits = np.asarray(observation, np.int64)
        try:
            action = self.submission.get_action(bits, *[self._model.n_actions] * self._takes_space)
        except Exception as error:
            if self._turns_raw(error):
                raise _needs_simulator() from None
            raise
        self._has_acted = True
        if hasattr(action, "sim_execute") and isinstance(self._model, Cage2):
            return simulator.number_of(self._model.network, action)
        return np.asarray(action).item() if np.size(action) == 1 else np.asarray(action)


def _needs_simulator() -> UsageError:
    return NeedsViewError("it reads the real simulator, raw or through its own wrap; give --backend cyborg")


class _WrappedSimulator:
    """Observations and actions are the wrapper's. The reward, the action's number and the episode's end are not."""

    def __init__(self, env: CyborgEnv, wrap: Wrap, agent: SubmissionAgent) -> None:
        self._env, self._wrap, self._agent = env, wrap, agent

    @cached_property
    def _lent(self) -> simulator.LentSimulator:
        """Lent at the first reset, so that the environment can be copied until then."""
        return simulator.LentSimulator(self._env, self._wrap, self._agent.submission)

    @cached_property
    def _calls(self) -> WrapperCalls:
        return WrapperCalls(self._wrap(self._lent.cyborg), "Blue")

    def reset(self, seed: int) -> tuple[Any, dict[str, Any]]:
        calls = self._calls  # A wrapper may reset the simulator as it is built.
        self._lent.begin(seed)
        observation = calls.reset()
        if not self._lent.was_reset:
            raise UsageError("the wrapper's reset did not reset the simulator; call the inner reset from it")
        self._agent.space_in_view = calls.action_space()
        return observation, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._lent.allow_step()
        raw = self._calls.wrapper is self._lent.cyborg
        observation = self._calls.step(self._lent.action_object(action) if raw else action)
        number, reward = self._lent.taken_step()
        return observation, reward, False, False, {"action": number}
