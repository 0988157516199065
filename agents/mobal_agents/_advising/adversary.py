"""What a problem supplies so that the planner can conjecture an opponent who has studied it."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Generic, TypeVar

import jax
from jaxtyping import Array, Bool, Float

from mobal_gym.types import Action, Observation, Scalar

BeliefT = TypeVar("BeliefT")


class Adversary(ABC, Generic[BeliefT]):
    """A conjecture that follows no script and pursues the cost. It has a belief and values of its own."""

    name: str
    """Its values are stored under this, and `explain` shows it."""
    shipped_values: Path
    temperature: float
    """Actions are drawn from the softmax of their values over this, since being predictable costs."""
    cost_rates: tuple[float, float]
    """The typical cost of a step under the guide's hypotheses, and under this conjecture."""

    @abstractmethod
    def begin(self) -> BeliefT: ...

    @abstractmethod
    def update(self, belief: BeliefT, action: Action, observation: Observation) -> BeliefT: ...

    @abstractmethod
    def step_cost(self, after: BeliefT, action: Action) -> Scalar:
        """What the step that led to `after` has cost, as far as the belief can tell."""

    @abstractmethod
    def options(self, belief: BeliefT) -> jax.Array:
        """Actions that match the guide's options, place by place."""

    @abstractmethod
    def on_offer(self, belief: BeliefT, actions: jax.Array) -> Bool[Array, " options"]: ...

    @abstractmethod
    def action_values(
        self, network: dict[str, jax.Array], belief: BeliefT, actions: jax.Array
    ) -> Float[Array, " options"]: ...

    @abstractmethod
    def describe(self, belief: BeliefT) -> dict[str, float]:
        """With the labels of the guide's `describe`."""
