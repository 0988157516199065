"""What the planners and the searches are told about Recovery."""

import jax
import numpy as np

from mobal_agents._advising.advice import Advice, default_advice
from mobal_agents._advising.guide import Factors
from mobal_agents.search import Budget
from mobal_gym import Recovery, Tables
from mobal_gym.recovery import ALERTS
from mobal_gym.types import Scalar

__all__ = ["RecoveryAdvice"]

_MOST_EXACT_COMPONENTS = 3
_ALARMING = 3
"""The best threshold on a component's alerts, from three components up."""


class _Components(Factors):
    likelihoods = ALERTS

    def __init__(self, model: Recovery) -> None:
        self._model, self.degrees = model, np.diff(model.graph.indptr)

    def neighbour_sum(self, values: jax.Array) -> jax.Array:
        return self._model.neighbour_sum(values)

    def alone(self, rate: Scalar) -> Tables:
        return Recovery(1).tables(rate)


class RecoveryAdvice(Advice[Recovery]):
    """The default advice for `Recovery`. Above three components it selects the factored planner."""

    optimism = 0  # Alerts tell as much under one action as another, so there is nothing to explore.
    suits_a_coarse_grid = True
    conjectures_are_probabilities = True

    def __init__(self, model: Recovery) -> None:
        super().__init__(model)
        self.prefers_factors = model.n_components > _MOST_EXACT_COMPONENTS

    def factors(self) -> Factors:
        return _Components(self.model)

    def search_budget(self) -> Budget:
        return Budget(simulations=2000, depth=2, rollout=1, exploration=2.0, discount=0.99)

    def reflex(self, observation: np.ndarray) -> np.ndarray:
        """Block each component that shows at least three alerts."""
        return (observation >= _ALARMING).astype(np.int8)

    def training_flags(self, scenario: str, broad: bool = False) -> dict[str, object]:
        return {"env": "recovery", "components": self.model.n_components, "scenario": scenario}


default_advice.register(Recovery, RecoveryAdvice)
