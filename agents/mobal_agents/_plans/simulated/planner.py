"""The planner that needs only a simulator: it filters, looks ahead from fitted values, and says when to doubt it."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters
from mobal_agents._filters import particles as beliefs
from mobal_agents._filters.particles import Belief
from mobal_agents._interface.agent import JaxAgent, Task
from mobal_agents._interface.trees import take
from mobal_agents._plans.simulated.fit import FitReport, Fitter, Values
from mobal_agents._plans.simulated.lookahead import MOST_CONJECTURES, Lookahead, n_conjectures
from mobal_agents._plans.simulated.simulator import check_conjectures, check_simulator, code_of
from mobal_agents._values import stored_values
from mobal_gym.jax_tools import choose, with_standard_flags
from mobal_gym.types import Action, Key, Observation, Scalar

_ALL_PARTICLES, _LEAST_PARTICLES, _MOST_PARTICLES = 2_400, 100, 1_000
"""By default: for all conjectures together, and for each."""
_PARTICLES_IF_COSTLY = 128
"""In a lookahead on a costly simulator. The filter keeps them all, as it must not lose track."""
_COLLAPSED_BELOW = 1.5
"""In effective particles."""
_POOR_FIT = 0.25


class _Params(NamedTuple):
    thetas: Any
    values: Values


class _Memory(NamedTuple):
    collapses: jax.Array
    """It comes first, where `act` can read it quickly."""
    recoveries: jax.Array
    effective_size: Scalar
    belief: Belief


class SimulatedPlanner(JaxAgent[_Params, _Memory]):
    """`thetas` are the conjectures, stacked, and each gets so many `particles`. None stands for a default."""

    batch_size = 1  # Its particles are a batch already, and several episodes at once take longer for each.
    fit_report: FitReport

    def __init__(
        self, task: Task, thetas: Any, *, discount: float, particles: int | None, steps: int | None, learn: bool
    ) -> None:
        super().__init__(task)
        self.model, self.discount, self.learn = task.advise().model, discount, learn
        check_conjectures(self.model, thetas)
        self._conjectures = n_conjectures(thetas)
        self.particles = particles or int(
            np.clip(_ALL_PARTICLES // self._conjectures, _LEAST_PARTICLES, _MOST_PARTICLES)
        )
        thetas = jax.tree.map(jnp.asarray, thetas)
        check_simulator(self.model, thetas, self._conjectures * self.particles)
        self._lookahead, self._has_warned = Lookahead(self.model, thetas), False
        fitter = Fitter(self._lookahead, thetas, discount, steps)
        self._is_costly = fitter.is_costly
        values, self.fit_report = self._fitted(fitter, thetas)
        self.params = _Params(thetas, values)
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

    def begin(self, params: _Params, key: Key, observation: Observation) -> _Memory:
        belief = beliefs.first_belief(self.model, key, jnp.arange(self._conjectures), self.particles)
        return _Memory(jnp.int32(0), jnp.int32(0), jnp.float32(self.particles), belief)

    def carry(self, old: _Memory, new: _Memory) -> _Memory:
        return new._replace(belief=new.belief._replace(log_posterior=old.belief.log_posterior))

    def observe(self, params: _Params, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        step_key, resample_key, recover_key = jax.random.split(key, 3)
        moved = beliefs.predict(self.model, params.thetas, step_key, memory.belief, action).state
        predicted = memory.belief._replace(states=moved)
        belief, lost = beliefs.condition(self.model, params.thetas, predicted, action, observation)
        chances = jnp.exp(belief.log_posterior)
        size, is_lost = chances @ (beliefs.effective_sizes(belief) * ~lost), chances @ lost > 0.5
        has_collapsed = is_lost | (size < _COLLAPSED_BELOW)
        if not self.learn:
            belief = belief._replace(log_posterior=memory.belief.log_posterior)

        def recover(carry: tuple[jax.Array, Belief]) -> tuple[jax.Array, Belief]:
            return jnp.bool_(False), self._recovered(params, recover_key, carry[1], lost, action, observation)

        # Under vmap a loop runs only if some episode needs it, where a cond would always run.
        belief = beliefs.resampled(resample_key, belief)
        _, belief = jax.lax.while_loop(lambda carry: carry[0], recover, (is_lost, belief))
        return _Memory(memory.collapses + has_collapsed, memory.recoveries + is_lost, size, belief)

    def _recovered(
        self, params: _Params, key: Key, blind: Belief, lost: jax.Array, action: Action, observation: Observation
    ) -> Belief:
        """The `lost` conjectures start again from states that fit the observation alone, if any are found."""
        theta = take(params.thetas, blind.log_posterior.argmax())
        found, fits = filters.from_observation(self.model, key, self.particles, action, observation, theta)
        kept = filters.Particles(blind.states, blind.weights)
        states, weights = jax.vmap(choose, (0, None, 0))(lost & fits, found, kept)
        return blind._replace(states=states, weights=weights)

    def decide(self, params: _Params, key: Key, memory: _Memory) -> tuple[_Memory, Action]:
        narrow_key, outlook_key = jax.random.split(key)
        belief = beliefs.narrowed(narrow_key, memory.belief, MOST_CONJECTURES)
        if self._is_costly:
            belief = beliefs.thinned(
                jax.random.fold_in(narrow_key, 1), belief, _PARTICLES_IF_COSTLY // len(belief.conjectures)
            )
        _, costs, features = self._lookahead(params.thetas, outlook_key, belief)
        best = jnp.argmin(costs + self.discount * params.values(features))
        return memory, self.model.action_at(jnp.asarray(self._lookahead.actions)[best])

    def act(self, observation: Any) -> Any:
        action = super().act(observation)
        assert self._episode is not None
        if not self._has_warned and self._episode.memory.first_leaf().any():
            self._has_warned = True
            warnings.warn(
                "mobal-plus's belief has collapsed: at most one particle explained an observation, so it may now be "
                f"wrong about the state. Raise particles above {self.particles:,}, or check that log_likelihood "
                "agrees with step and that the conjectures cover the truth",
                stacklevel=2,
            )
        return action

    @property
    def recoveries(self) -> np.ndarray:
        return np.asarray(self.memory.recoveries)

    @property
    def effective_sample_size(self) -> np.ndarray:
        """How many particles the last observation has left with any weight, as a mean over the posterior."""
        return np.asarray(self.memory.effective_size)

    @with_standard_flags
    def explain(self) -> dict[str, dict[str, float]]:
        trust = {
            "error of the fit": min(self.fit_report.error, 1.0),
            "effective share of the particles": float(self.effective_sample_size) / self.particles,
        }
        if self._conjectures == 1:
            return {"trust": trust}
        weights = np.exp(self.memory.belief.log_posterior).tolist()
        return {"posterior": {f"theta {number}": weight for number, weight in enumerate(weights)}, "trust": trust}
