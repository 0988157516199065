"""What the planners and the searches are told about a model made of arrays."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._advising.advice import Advice, default_advice
from mobal_agents.search import Budget
from mobal_gym import Tabular

__all__ = ["TabularAdvice"]


class TabularAdvice(Advice[Tabular]):
    """The default advice for `Tabular`. A search explores by the range of the costs, and can restart from any state."""

    def search_budget(self) -> Budget:
        return dataclasses.replace(super().search_budget(), exploration=float(np.ptp(self.model.theta.cost)))

    def every_state(self) -> jax.Array:
        return jnp.arange(self.model.n_states, dtype=jnp.int32)


default_advice.register(Tabular, TabularAdvice)
