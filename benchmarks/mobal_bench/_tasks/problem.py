"""A problem without settings: one model, and perhaps conjectures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NoReturn

import jax
import numpy as np
from gymnasium import spaces

from mobal_agents import Advice, Task
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.setting import Settings
from mobal_gym import Model, UsageError
from mobal_gym.checks import one_of

SCENARIOS = ("known", "misspecified")


@singledispatch
def known_task(model: Model) -> Task:
    """A model's class may register one that says more, such as the name of its rule set."""
    return Task(model)


@singledispatch
def structure(model: Model) -> tuple[object, ...]:
    """What a conjecture must share with the true model. A model's class may register one that asks for more."""
    return type(model), jax.tree.map(np.shape, model.theta), model.observation_space, model.action_space


@dataclass(frozen=True)
class Problem:
    """A user's own POMDP, for the harness and `make_agent`. For one with settings, see `ProblemFamily`.

    Attributes:
        model: The true model.
        conjectures: For the misspecified scenario, models of the same class and size with other thetas. MOBAL learns
            among them; agents that use a single model get the first.
        advice: The subclass of `mobal_agents.Advice` that gives the planners their features and defaults.
    """

    model: Model
    conjectures: Sequence[Model] = ()
    advice: Callable[[Any], Advice] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise UsageError(f"model is a {type(self.model).__name__}; give a mobal_gym.Model, such as Tabular(...)")
        Task(self.model)  # It refuses spaces that agents cannot play.
        for number, other in enumerate(self.conjectures):
            if not isinstance(other, Model) or structure(other) != structure(self.model):
                raise UsageError(
                    f"conjectures[{number}] differs from the model in class, size or graph; change only theta"
                )

    def task(self, scenario: str = "known") -> Task:
        """What an agent is told."""
        if one_of("scenario", scenario, SCENARIOS) == "known":
            return replace(known_task(self.model), advice=self.advice)
        if not self.conjectures:
            raise UsageError("the problem has no conjectures; add some, or use scenario known")
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(each.theta for each in self.conjectures))
        if len(self.conjectures) > 1 and not jax.tree.leaves(stacked):
            raise UsageError("the conjectures have no theta to differ in; keep the unknown parameter in self.theta")
        # A theta holds only mean costs, so no conjecture may be paid the outcomes of the first.
        return Task(self.conjectures[0].with_mean_costs(), stacked, advice=self.advice)


class NoModelError(UsageError, AttributeError):
    """An agent asked for a part of the model. As an `AttributeError`, it lets `hasattr` answer no."""


@dataclass(frozen=True, eq=False)
class OnlySpaces:
    """It stands where the model would, in the task of a problem that has none."""

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]

    def __getattr__(self, name: str) -> NoReturn:
        raise NoModelError("it needs a model, and this problem has none; choose an agent that needs none")


class FamilyOfOne(ProblemFamily):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def model(self, settings: Settings) -> Model:
        return self._problem.model

    def task(self, told: Settings, scenario: str) -> Task:
        return self._problem.task(scenario)
