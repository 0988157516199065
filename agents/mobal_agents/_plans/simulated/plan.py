"""The plan that needs only a simulator. It looks one step ahead to fitted values, and says when to doubt it."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._filters import beliefs
from mobal_agents._filters.particles import ParticleFilter, belief_in
from mobal_agents._filters.simulator_checks import code_of
from mobal_agents._interface.trees import take
from mobal_agents._parts import Explanation, Plan, PlannerMemory
from mobal_agents._planner import Planner
from mobal_agents._plans.simulated.fit import FitReport, Fitter, Values
from mobal_agents._plans.simulated.lookahead import MOST_CONJECTURES, Lookahead
from mobal_agents._values import stored_values
from mobal_gym.types import Key

_PARTICLES_IF_COSTLY = 128
"""In a lookahead on a costly simulator. The filter keeps them all, as it must not lose track."""
_POOR_FIT = 0.25


class SimulatedPlan(Plan):
    """Its values are fitted on play that weighs particles as `filter` does, and updates by Bayes' rule."""

    def __init__(self, filter: ParticleFilter, discount: float, steps: int | None) -> None:
        self.model, self.discount, thetas = filter.model, discount, filter.params
        self._lookahead = Lookahead(self.model, thetas)
        fitter = Fitter(self._lookahead, filter, discount, steps)
        self._is_costly = fitter.is_costly
        values, self.fit_report = self._fitted(fitter, thetas)
        self.params = thetas, values
        self._warn_of_a_poor_fit()

    def _fitted(self, fitter: Fitter, thetas: Any) -> tuple[Values, FitReport]:
        def fit() -> dict[str, Any]:
            values, report = fitter.fit()
            return values.network | {"units": jnp.stack(values[1:]), "report": np.array(report)}

        code, actions = code_of(self.model, thetas), self._lookahead.actions
        stored = stored_values.kept([code, *jax.tree.leaves(thetas), actions, self.discount, fitter.steps], fit)
        (offset, scale), (fitted_steps, *figures) = stored.pop("units"), stored.pop("report").tolist()
        return jax.device_put(Values(stored, offset, scale)), FitReport(int(fitted_steps), *figures)

    def _warn_of_a_poor_fit(self) -> None:
        report = self.fit_report
        is_chance = abs(report.predicted_cost - report.simulated_cost) < 3 * report.standard_error
        if not (report.error <= _POOR_FIT or is_chance):
            warnings.warn(
                f"mobal-plus's values predict a discounted cost of {report.predicted_cost:.3g}, but simulated play "
                f"costs {report.simulated_cost:.3g}; raise fit_steps above {report.steps:,}, or lower the discount",
                stacklevel=2,
            )

    def action_values(self, params: tuple[Any, Values], key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        (thetas, values), (narrow_key, outlook_key) = params, jax.random.split(key)
        belief = beliefs.narrowed(narrow_key, belief_in(memory), MOST_CONJECTURES)
        if memory.conjecture is not None:
            belief = take(belief_in(memory), memory.conjecture[None])._replace(log_posterior=jnp.zeros(1))
        if self._is_costly:
            count = _PARTICLES_IF_COSTLY // len(belief.conjectures)
            belief = beliefs.thinned(jax.random.fold_in(narrow_key, 1), belief, count)
        _, costs, features = self._lookahead(thetas, outlook_key, belief)
        options = jax.vmap(self.model.action_at)(jnp.asarray(self._lookahead.actions))
        return options, costs + self.discount * values(features)


class SimulatedPlanner(Planner):
    """A planner on a simulator, which also says how far its particles and its values can be trusted."""

    _has_warned = False

    def act(self, observation: Any) -> Any:
        action = super().act(observation)
        assert self._episode is not None
        if not self._has_warned and self._episode.memory.first_leaf().any():
            self._has_warned = True
            warnings.warn(
                "mobal-plus's belief has collapsed: at most one particle explained an observation, so it may now be "
                f"wrong about the state. Raise particles above {self.particles:,}, or check that any log_likelihood "
                "agrees with step and that the conjectures cover the truth",
                stacklevel=2,
            )
        return action

    @property
    def effective_sample_size(self) -> np.ndarray:
        """How many particles the last observation has left with any weight, as a mean over the posterior."""
        return np.asarray(self.memory.belief.effective_size)

    def explain(self) -> Explanation:
        said, share = super().explain(), float(self.effective_sample_size) / self.particles
        trust = {"error of the fit": min(self.fit_report.error, 1.0), "effective share of the particles": share}
        return said | {"trust": trust}
