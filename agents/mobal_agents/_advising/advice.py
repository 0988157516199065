"""What a problem offers the planners and the searches. They know nothing else about it."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any, Generic, TypeVar

import numpy as np
from gymnasium.vector import VectorEnv

from mobal_agents._advising.defaults import Default
from mobal_agents._advising.guide import Factors, Guide
from mobal_agents._filters.tracker import LearningGuide
from mobal_agents.search import Budget, Moves
from mobal_gym import Model, UsageError

ModelT = TypeVar("ModelT", bound=Model[Any, Any])


class Advice(Generic[ModelT]):
    """What a problem tells the planners and the searches: features, candidate actions and defaults.

    This class suits any model. Subclass it, override what you need, and name the subclass in `Problem(advice=...)` or
    `Task(advice=...)`. docs/advice.md has an example.

    Attributes:
        model: The model that the agent is told. Advice never gets the true one, so it cannot reveal it.
    """

    discount: float = Default(0.99)
    """The default discount of `mobal-plus`, unless the model has a `planning_discount`. If you do not set it, the
    planner on a bare simulator takes that of `search_budget`.
    """
    optimism: float | str = "sample"
    """The default of the option `optimism` of `mobal_plus`, which says how it explores."""
    conjectures_are_probabilities: bool = False
    """Whether `Task.conjectures` lists the values that each entry of theta may take, and not whole thetas."""
    suits_a_coarse_grid: bool = False
    """Whether a finite model's plan is known to be good even on a coarse grid of beliefs. If so, `mobal` does not warn
    of one, and `mobal-plus` uses the grid and not the point-based solver.
    """
    prefers_factors: bool = False
    """Whether the planners should use `factors` unless told not to."""
    idle: int = 0
    """The action that does nothing, which `sleep` plays. For `MultiBinary` actions it is the value of every bit."""
    reflex: Callable[[np.ndarray], int | np.ndarray] | None = None
    """A rule from the latest observation to an action, which `react-restore` plays."""

    def __init__(self, model: ModelT) -> None:
        self.model = model

    def guide(self) -> Guide[Any] | None:
        """Features and candidate actions, for a model too large for tables. The searches filter with it too."""
        return None

    def learning_guide(self, theta_is_known: bool) -> LearningGuide[Any] | None:
        """A guide under which `mobal-plus` learns more of the world than theta. It then replaces `guide`.

        Args:
            theta_is_known: False if the agent also has conjectures about theta to learn.
        """
        return None

    def factors(self) -> Factors | None:
        """The model as many similar components on a graph, for the factored planner; None if it is not one."""
        return None

    def moves(self) -> Moves[Any]:
        """The actions that `pomcp` chooses among, and its rollout policy. By default all actions, drawn uniformly."""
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
        """The flags of `mobal train` that name this task, such as `{"env": "recovery", ...}`; None if there are none.

        Shipped policies are found by these.

        Args:
            scenario: `known` or `misspecified`.
            broad: Name the widest task that includes this one, such as that with all attackers.
        """
        return None

    def numbering(self) -> dict[str, Sequence[str]]:
        """The names of what the spaces number, in their order, such as `{"actions": ["wait", "repair"]}`.

        A trained policy records them, and warns on a task in which the same numbers mean something else. By default
        they are the model's `observation_names` and `action_names`, if it has those.
        """
        names = {f"{kind}s": getattr(self.model, f"{kind}_names", None) for kind in ("observation", "action")}
        return {kind: each for kind, each in names.items() if isinstance(each, Sequence)}

    def training_envs(self, count: int, steps: int) -> VectorEnv[Any, Any, Any] | None:
        """The `count` environments that `ppo` trains in, with up to `steps` steps; None to train in the model."""
        return None

    def training_model(self) -> Model[Any, Any]:
        """The model that `recurrent-ppo` trains in. It may draw each episode from a prior over worlds."""
        space = self.model.observation_space
        if np.any(getattr(space, "start", 0)):
            raise UsageError(f"a network takes categories that are numbered from 0, not {space}; leave start out")
        return self.model


@singledispatch
def default_advice(model: Model[Any, Any]) -> Advice[Any]:
    """For a task that names none. The built-in problems register theirs by their model's class."""
    return Advice(model)
