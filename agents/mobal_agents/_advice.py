"""What a problem offers the planners and the searches. They know nothing else about it."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, Generic, TypeVar

import numpy as np

from mobal_agents._defaults import Default
from mobal_agents._guide import Factors, Guide
from mobal_agents._tracker import LearningGuide
from mobal_agents.search import Budget, Moves
from mobal_gym import Model, UsageError

ModelT = TypeVar("ModelT", bound=Model[Any, Any])


class Advice(Generic[ModelT]):
    """Features, candidate actions, priors and defaults. This class suits any model; a subclass knows better.

    It is constructed with the model that the agent is told, so it cannot leak the true one.
    """

    discount: float = Default(0.99)
    """The default of `mobal-plus`, unless the model has its own. On a bare simulator it is that of `search_budget`."""
    optimism: float | str = "sample"
    """Likewise: how `mobal-plus` explores."""
    conjectures_are_probabilities: bool = False
    """Whether `Task.conjectures` lists the values that each entry of theta may take, and not whole thetas."""
    suits_a_coarse_grid: bool = False
    """Whether a finite model's plan is known to be good even at a low resolution."""
    prefers_factors: bool = False
    """Whether the planners should use `factors` unless told not to."""
    idle: int = 0
    """The action, or the bit in each place, that does nothing."""
    reflex: Callable[[np.ndarray], int | np.ndarray] | None = None
    """A rule from the latest observation to an action, which `react-restore` plays."""

    def __init__(self, model: ModelT) -> None:
        self.model = model

    def guide(self) -> Guide[Any] | None:
        """Features and candidate actions, for a model too large for tables. The searches filter with it too."""
        return None

    def learning_guide(self, theta_is_known: bool) -> LearningGuide[Any] | None:
        """A guide under which `mobal-plus` also doubts, and learns, the structure of the world."""
        return None

    def factors(self) -> Factors | None:
        """Its parts, if it is made of many like components."""
        return None

    def moves(self) -> Moves[Any]:
        """What a search chooses among."""
        return Moves(self.model)

    def search_budget(self) -> Budget:
        """The defaults of `pomcp`. Exploration should be about the range of a step's cost."""
        return Budget(
            simulations=2000, depth=5, rollout=5, exploration=1.0, discount=self.model.planning_discount or 0.95
        )

    def every_state(self) -> Any:
        """All states on a leading axis, for a search that has lost track; None if they cannot be listed."""
        return None

    def training_flags(self, scenario: str, broad: bool = False) -> dict[str, object] | None:
        """The flags of `mobal train` that name this task or, if `broad`, the widest one that includes it."""
        return None

    def training_model(self) -> Model[Any, Any]:
        """What a learner with memory trains in. Its episodes may be drawn from a prior over worlds."""
        space = self.model.observation_space
        if np.any(getattr(space, "start", 0)):
            raise UsageError(f"a network takes categories that are numbered from 0, not {space}; leave start out")
        return self.model


@singledispatch
def default_advice(model: Model[Any, Any]) -> Advice[Any]:
    """For a task that names none. The built-in problems register theirs by their model's class."""
    return Advice(model)
