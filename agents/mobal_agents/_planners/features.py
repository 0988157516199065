"""MOBAL on a model too large to write out: particles for the belief, features for the plan."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._agent import JaxAgent, Task
from mobal_agents._guide import Guide, TableFeatures, VectorFeatures
from mobal_agents._planners import fitted_values
from mobal_agents._planners.feature_mdp import Arrays, Effort, FeatureMDP
from mobal_agents._tracker import Knowledge, Tracker
from mobal_agents.filters import Particles
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation, StateT

_OFFLINE, _ONLINE = Effort(1e-3, 2_000), Effort(5e-3, 40)
_TIE = 2e-5
_THETA_MOVED = 0.02
_WEIGHED_STATES = 4
"""How many of the likeliest states a decision averages over."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """The choices in which `mobal` and `mobal-plus` differ."""

    discount: float
    particles: int
    exact_filter: bool
    round_belief: bool
    """Plan for one state, the likeliest under a sampled hypothesis, and not for the whole belief."""
    lookahead: bool
    optimism: float | None
    """Plan for the posterior's mean less this much of the guide's hope; None samples a conjecture on each step."""
    learn: bool
    fit_steps: int


class _Params(NamedTuple):
    arrays: Arrays | None
    values: jax.Array | None
    networks: dict[int, fitted_values.Network]


class _Memory(NamedTuple):
    knowledge: Knowledge
    values: Any
    planned_theta: Any
    planned_block: Any
    """The last three are None when theta is known, and the plan never changes."""


class FeaturePlanner(JaxAgent[_Params, _Memory]):
    """At most one hypothesis has table features. Only its plan follows the posterior on theta."""

    def __init__(self, task: Task, guide: Guide, values: np.ndarray | None, method: Method) -> None:
        super().__init__(task)
        self.guide, self.method = guide, method
        self.tracker = Tracker(guide, method.particles, method.exact_filter, values)
        self.theta = (
            self._hoped_theta(self.tracker.begin(jax.random.key(0))) if values is not None else task.model.theta
        )
        self.mdp: FeatureMDP | None = None
        self.vectors: dict[int, VectorFeatures] = {}
        for number, features in enumerate(guide.hypotheses.values()):
            if isinstance(features, TableFeatures):
                self.tabulated, self.mdp = number, FeatureMDP(guide, features, method.discount)
            elif features is not None:
                self.vectors[number] = features
        self.replans = values is not None and self.mdp is not None
        # Finding equal particles takes memory in the square of their number.
        self.batch_size = 1 if self.replans else int(np.clip(2**21 // method.particles**2, 1, 50))
        self.params = _Params(
            self.mdp.arrays if self.mdp else None,
            self.mdp.solve_all(self.theta, _OFFLINE) if self.mdp else None,
            {number: jax.device_put(self._fit(features)) for number, features in self.vectors.items()},
        )

    def _fit(self, features: VectorFeatures) -> fitted_values.Network:
        width = _WEIGHED_STATES if self.method.lookahead else 1
        settings = self.method.discount, self.method.fit_steps, width
        return fitted_values.fit_once(self.guide, features, self.theta, *settings)

    def _hoped_theta(self, knowledge: Knowledge) -> jax.Array:
        mean, deviation = self.tracker.moments(knowledge)
        return jnp.clip(mean - (self.method.optimism or 0) * self.guide.hope * deviation, 0, 1)

    def begin(self, params: _Params, key: Key, observation: Observation) -> _Memory:
        plan = (params.values, self.theta, jnp.int32(-1)) if self.replans else (None, None, None)
        return _Memory(self.tracker.begin(key), *plan)

    def carry(self, old: _Memory, new: _Memory) -> _Memory:
        return new._replace(knowledge=new.knowledge._replace(log_posterior=old.knowledge.log_posterior))

    def observe(self, params: _Params, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        knowledge = self.tracker.update(key, memory.knowledge, action, observation)
        if not self.method.learn:
            knowledge = knowledge._replace(log_posterior=memory.knowledge.log_posterior)
        return memory._replace(knowledge=knowledge)

    def decide(self, params: _Params, key: Key, memory: _Memory) -> tuple[_Memory, jax.Array]:
        hypothesis_key, theta_key = jax.random.split(key)
        particles = memory.knowledge.particles
        belief = self._round(hypothesis_key, particles) if self.method.round_belief else self._likeliest(particles)
        if self.replans:
            memory = self._replan(params, theta_key, memory, belief)
            params = params._replace(values=memory.values)
        actions, on_offer = self.guide.options(belief.take(0))
        values = self._action_values(params, belief)
        # To the fully observed MDP an option that only gathers information is as good as doing nothing.
        idle = jnp.argmax(actions == self.guide.idle)
        values = jnp.concatenate([values, jnp.full(self.guide.n_options - self.guide.n_controls, values[idle])])
        if self.method.lookahead and self.mdp is not None:
            theta, _ = self.tracker.moments(memory.knowledge)
            values += jax.vmap(self._cost_of_doubt, (None, None, None, 0))(params, theta, belief, actions)
        values = jnp.where(on_offer, values, jnp.inf)
        return memory, actions[jnp.argmax(values <= values.min() + _TIE)]

    def _likeliest(self, particles: Particles) -> Particles:
        if not self.method.exact_filter:
            return particles
        return jax.tree.map(lambda leaf: leaf[:_WEIGHED_STATES], particles)

    def _round(self, key: Key, particles: Particles) -> Particles:
        """Sample a hypothesis, then take the likeliest features under it: the quantizer at r = 1."""
        hypotheses = jax.vmap(self.guide.hypothesis)(particles.states)
        sampled = hypotheses[posterior.sample(key, jnp.log(particles.weights))]
        alike = (hypotheses[:, None] == sampled) & (hypotheses == sampled)
        if self.mdp is not None:
            index = jax.vmap(self.mdp.features.index)(particles.states)
            alike &= (sampled != self.tabulated) | (index[:, None] == index)
        for number, features in self.vectors.items():
            vectors = jax.vmap(features.vector, (0, None))(particles.states, self.theta)
            alike &= (sampled != number) | (vectors[:, None] == vectors).all(axis=-1)
        return Particles(particles.take(jnp.argmax(alike @ particles.weights, keepdims=True)), jnp.ones(1))

    def _replan(self, params: _Params, key: Key, memory: _Memory, belief: Particles) -> _Memory:
        mdp, arrays = self.mdp, params.arrays
        assert mdp is not None
        assert arrays is not None
        if self.method.optimism is None and memory.knowledge.log_posterior is not None:
            theta = jnp.asarray(self.tracker.values)[posterior.sample(key, memory.knowledge.log_posterior)]
        else:
            theta = self._hoped_theta(memory.knowledge)
        weights = belief.weights * (jax.vmap(self.guide.hypothesis)(belief.states) == self.tabulated)
        block = mdp.block_of(mdp.features.index(belief.take(weights.argmax())))
        moved = jnp.abs(theta - memory.planned_theta).max() > _THETA_MOVED
        elsewhere = (memory.planned_block >= 0) & (memory.planned_block != block)
        return jax.lax.cond(
            (moved | elsewhere) & (weights.max() > 0),
            lambda: _Memory(memory.knowledge, mdp.replan(arrays, memory.values, theta, block, _ONLINE), theta, block),
            lambda: memory,
        )

    def _table_values(self, params: _Params, state: StateT) -> jax.Array:
        assert self.mdp is not None
        assert params.arrays is not None
        assert params.values is not None
        return self.mdp.action_values(params.arrays, params.values, self.mdp.features.index(state))

    def _action_values(self, params: _Params, belief: Particles) -> jax.Array:
        """[controls]: what each control costs more than the best, averaged over the hypotheses."""
        hypotheses = jax.vmap(self.guide.hypothesis)(belief.states)
        total = jnp.zeros(self.guide.n_controls, jnp.float32)
        for number, features in enumerate(self.guide.hypotheses.values()):
            weights = belief.weights * (hypotheses == number)
            own = Particles(belief.states, weights / jnp.maximum(weights.sum(), 1e-30))
            if features is None:
                values = self.guide.afterstates(own.take(0))[1]
            elif isinstance(features, VectorFeatures):
                values = fitted_values.action_values(self.guide, features, params.networks[number], self.theta, own)
            else:
                values = own.weights @ jax.vmap(self._table_values, (None, 0))(params, own.states)
            total += weights.sum() * (values - values.min())
        return total

    def _cost_of_doubt(self, params: _Params, theta: jax.Array, belief: Particles, action: Action) -> jax.Array:
        """What the next decision loses, after `action`, by resting on the next observation and not on the state.

        Added to the fully observed values this is a one-step lookahead on the belief. It is what makes an action
        that only looks worth taking. Only states of the tabulated hypothesis count.
        """
        assert self.mdp is not None
        model = self.mdp.features.model

        def outcome(state: StateT, weight: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
            branch = model.branch(state, action, index)
            values = self._table_values(params, branch.state)
            weight *= branch.probability(theta) * (self.guide.hypothesis(state) == self.tabulated)
            return model.signal(branch.state, action), weight * (values - values.min())

        every = jax.vmap(jax.vmap(outcome, (None, None, 0)), (0, 0, None))
        signals, regrets = every(belief.states, belief.weights, jnp.arange(model.n_branches))
        by_signal = jax.ops.segment_sum(regrets.reshape(signals.size, -1), signals.ravel(), model.n_signals)
        return self.method.discount * by_signal.min(axis=1).sum()

    @property
    def recoveries(self) -> np.ndarray:
        return np.asarray(self.memory.knowledge.recoveries)

    @with_standard_flags
    def explain(self) -> dict[str, dict[str, float]]:
        knowledge = jax.device_get(self.memory.knowledge)
        states, weights = knowledge.particles
        hypotheses = np.asarray(jax.vmap(self.guide.hypothesis)(states))
        shown = {name: float(weights @ (hypotheses == number)) for number, name in enumerate(self.guide.hypotheses)}
        if knowledge.log_posterior is not None:
            means = np.asarray(self.tracker.moments(knowledge)[0]).ravel()
            visited = np.flatnonzero(np.ptp(knowledge.log_posterior, axis=-1) > 1e-3)
            shown |= {f"theta: {self.guide.entry_name(int(entry))}": float(means[entry]) for entry in visited}
        return {"belief": self.guide.describe(states, weights), "posterior": shown}
