"""MOBAL on a model too large to write out: particles for the belief, features for the plan."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._advising.guide import Guide, TableFeatures, VectorFeatures
from mobal_agents._filters.tracker import WEIGHED_STATES, Knowledge, LearningGuide, Tracker
from mobal_agents._interface.agent import JaxAgent, Task
from mobal_agents._interface.trees import Bundle
from mobal_agents._values import fitted_values, stored_values
from mobal_agents._values.feature_mdp import Arrays, Effort, FeatureMDP, Table
from mobal_agents.filters import Particles
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.programs.stored import traced_key
from mobal_gym.types import Action, Index, Key, Observation, Scalar, StateT

_OFFLINE, _ONLINE = Effort(1e-3, 2_000), Effort(5e-3, 40)
TIE, _NEGLIGIBLE = 2e-5, 1e-3
_TOO_LIGHT = 1e-5
"""A state with less weight adds no more than a tie to the cost of doubt."""
T = TypeVar("T")
_THETA_MOVED = 0.02
_OUTLOOKS = np.array([[0.94, 0, 1], [0.04, 5, 1], [0.02, 15, 0]], np.float32)
"""The hope is sound, slight or vain: the odds of each, and its Beta prior as counts of successes and failures."""
FIT_STEPS = 3_000_000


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
    solve_seconds: float | None = None
    doubts_the_world: bool = False
    frozen: tuple[str, ...] = ()
    """The parts of the world whose posterior stays the prior."""


class _Params(NamedTuple):
    arrays: Arrays | None
    values: jax.Array | None
    networks: dict[int, fitted_values.Network]
    adversary: fitted_values.Network | None = None


class _Memory(NamedTuple):
    knowledge: Knowledge
    values: Any
    planned_theta: Any
    planned_block: Any
    """These three are None when theta is known, and the plan never changes."""
    wariness: Any = None
    """This, and `_Params.adversary`, are for the `WaryPlanner`."""


def _unless_negligible(weight: Scalar, values: Callable[[T], jax.Array], argument: T, length: int) -> jax.Array:
    """Once an attacker is all but ruled out, most of a decision's work can be skipped."""
    given, nothing = Bundle.of(argument), jnp.zeros(length, jnp.float32)
    return jax.lax.cond(weight > _NEGLIGIBLE, lambda: values(given.open()), lambda: nothing)


class FeaturePlanner(JaxAgent[_Params, _Memory]):
    """At most one hypothesis has table features. Only its plan follows the posterior on theta."""

    _is_slow_to_compile = True

    def __init__(self, task: Task, guide: Guide, values: np.ndarray | None, method: Method) -> None:
        super().__init__(task)
        self.guide, self.method = guide, method
        self.tracker, shipped = Tracker(guide, method.particles, method.exact_filter, values), None
        if isinstance(guide, LearningGuide):
            frozen = method.frozen if method.learn else guide.parts
            self.tracker, shipped = (
                guide.tracker(method.particles, method.exact_filter, values, frozen),
                guide.shipped_values,
            )
        self.theta = (
            self._hoped_theta(self.tracker.begin(jax.random.key(0))) if values is not None else task.model.theta
        )
        self.table: Table | None = None
        self.vectors: dict[int, VectorFeatures] = {}
        for number, features in enumerate(guide.hypotheses.values()):
            if isinstance(features, TableFeatures):
                self.tabulated, self.table = number, Table(guide, features)
            elif features is not None:
                self.vectors[number] = features
        self.replans = values is not None and self.table is not None
        # Finding equal particles takes memory in the square of their number.
        self.batch_size = (
            1 if self.replans or isinstance(guide, LearningGuide) else int(np.clip(2**21 // method.particles**2, 1, 50))
        )
        table, networks = stored_values.load(shipped, method.discount)
        if table is None and self.table:
            table = self._solve(self.table)
        if not method.lookahead or method.fit_steps != FIT_STEPS:
            networks = {}
        names = list(guide.hypotheses)
        fitted = {number: networks.get(names[number]) or self._fit(each) for number, each in self.vectors.items()}
        self.params = _Params(self.mdp.arrays if self.replans else None, table, fitted)

    def save_values(self, path: Path, command: str) -> None:
        networks = {list(self.guide.hypotheses)[number]: network for number, network in self.params.networks.items()}
        stored_values.save(path, self.params.values, networks, self.method.discount, command)

    @cached_property
    def mdp(self) -> FeatureMDP:
        assert self.table is not None
        return FeatureMDP(self.table, self.method.discount)

    def _solve(self, table: Table) -> jax.Array:
        def solve() -> dict[str, jax.Array]:
            return {"table": self.mdp.solve_all(self.theta, _OFFLINE)}

        rows, sizes = traced_key(table.row, np.int32(0)), np.array(table.features.block_sizes)
        solved = stored_values.kept([rows, sizes, np.asarray(self.theta), self.method.discount], solve)
        return jax.device_put(solved["table"])

    def _fit(self, features: VectorFeatures) -> fitted_values.Network:
        width = WEIGHED_STATES if self.method.lookahead else 1
        settings = self.method.discount, self.method.fit_steps, width
        return fitted_values.fit_once(self.guide, features, self.theta, *settings)

    def _hoped_theta(self, knowledge: Knowledge) -> jax.Array:
        mean, deviation = self.tracker.moments(knowledge)
        hoped = jnp.clip(mean - (self.method.optimism or 0) * self.guide.hope * deviation, 0, 1)
        if not self.method.optimism or knowledge.log_posterior is None:
            return hoped
        weights, means = self._weigh_hope(knowledge.log_posterior)
        doubted = weights[0] * hoped + means[..., 1:] @ weights[1:]
        return jnp.where(np.asarray(self.guide.hope) > 0, doubted, hoped)

    def _weigh_hope(self, log_posterior: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The posterior over `_OUTLOOKS`, and each entry's mean under each.

        They pool the evidence of all the entries that hope bears on, so that a few disappointments speak for the
        entries that have not been tried.
        """
        values, (first_odds, successes, failures) = jnp.asarray(self.tracker.values)[:, None], _OUTLOOKS.T
        priors = values**successes * (1 - values) ** failures + 1e-9
        priors /= priors.sum(axis=0)
        fits = jnp.exp(log_posterior) @ priors
        evidence = jnp.log(fits) * (np.asarray(self.guide.hope) > 0)[..., None]
        weights = jax.nn.softmax(np.log(first_odds) + evidence.reshape(-1, len(_OUTLOOKS)).sum(axis=0))
        return weights, jnp.exp(log_posterior) @ (priors * values) / fits

    def begin(self, params: _Params, key: Key, observation: Observation) -> _Memory:
        plan = (params.values, self.theta, jnp.int32(-1)) if self.replans else (None, None, None)
        return _Memory(self.tracker.begin(key), *plan)

    def carry(self, old: _Memory, new: _Memory) -> _Memory:
        return new._replace(knowledge=self.tracker.carry(old.knowledge, new.knowledge))

    def observe(self, params: _Params, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        knowledge = self.tracker.update(key, memory.knowledge, action, observation)
        if not self.method.learn:
            knowledge = knowledge._replace(log_posterior=memory.knowledge.log_posterior)
        return memory._replace(knowledge=knowledge)

    def decide(self, params: _Params, key: Key, memory: _Memory) -> tuple[_Memory, jax.Array]:
        memory, actions, values = self.weigh_options(params, key, memory)
        return memory, actions[jnp.argmax(values <= values.min() + TIE)]

    def weigh_options(self, params: _Params, key: Key, memory: _Memory) -> tuple[_Memory, jax.Array, jax.Array]:
        """The new memory, the guide's options, and their values. One that is not on offer has an infinite value."""
        hypothesis_key, theta_key = jax.random.split(key)
        belief, doubted = self.tracker.weighed(memory.knowledge), self.tracker.doubted(memory.knowledge)
        if self.method.round_belief:
            particles = memory.knowledge.particles if memory.knowledge.world is None else belief
            belief = doubted = self._round(hypothesis_key, particles)
        if self.replans:
            memory = self._replan(params, theta_key, memory, belief)
            params = params._replace(values=memory.values)
        actions, on_offer = self.guide.options(belief.take(0))
        values = self._action_values(params, belief, actions[: self.guide.n_controls])
        # To the fully observed MDP an option that only gathers information is as good as doing nothing.
        idle = jnp.argmax(actions == self.guide.idle)
        values = jnp.concatenate([values, jnp.full(self.guide.n_options - self.guide.n_controls, values[idle])])
        if self.method.lookahead and self.table is not None:
            theta, _ = self.tracker.moments(memory.knowledge)
            values += self._costs_of_doubt(params, theta, doubted, actions)
        return memory, actions, jnp.where(on_offer, values + self.guide.reluctance(belief.take(0), actions), jnp.inf)

    def _round(self, key: Key, particles: Particles) -> Particles:
        """Sample a hypothesis, then take the likeliest features under it: the quantizer at r = 1."""
        hypotheses = jax.vmap(self.guide.hypothesis)(particles.states)
        sampled = hypotheses[posterior.sample(key, jnp.log(particles.weights))]
        alike = (hypotheses[:, None] == sampled) & (hypotheses == sampled)
        if self.table is not None:
            index = jax.vmap(self.table.features.index)(particles.states)
            alike &= (sampled != self.tabulated) | (index[:, None] == index)
        for number, features in self.vectors.items():
            vectors = jax.vmap(features.vector, (0, None))(particles.states, self.theta)
            alike &= (sampled != number) | (vectors[:, None] == vectors).all(axis=-1)
        return Particles(particles.take(jnp.argmax(alike @ particles.weights, keepdims=True)), jnp.ones(1))

    def _replan(self, params: _Params, key: Key, memory: _Memory, belief: Particles) -> _Memory:
        mdp, arrays = self.mdp, params.arrays
        assert arrays is not None
        if self.method.optimism is None and memory.knowledge.log_posterior is not None:
            theta = jnp.asarray(self.tracker.values)[posterior.sample(key, memory.knowledge.log_posterior)]
        else:
            theta = self._hoped_theta(memory.knowledge)
        weights = belief.weights * (jax.vmap(self.guide.hypothesis)(belief.states) == self.tabulated)
        state = belief.take(weights.argmax())
        block = jnp.where(mdp.features.is_undecided(state), len(mdp.sizes), mdp.block_of(mdp.features.index(state)))
        moved = jnp.abs(theta - memory.planned_theta).max() > _THETA_MOVED
        elsewhere = (memory.planned_block >= 0) & (memory.planned_block != block)
        return jax.lax.cond(
            (moved | elsewhere) & (weights.max() > 0),
            lambda: _Memory(memory.knowledge, mdp.replan(arrays, memory.values, theta, block, _ONLINE), theta, block),
            lambda: memory,
        )

    def _action_values(self, params: _Params, belief: Particles, controls: jax.Array) -> jax.Array:
        """[controls]: what each control costs more than the best, averaged over the hypotheses."""
        hypotheses = jax.vmap(self.guide.hypothesis)(belief.states)
        total = jnp.zeros(self.guide.n_controls, jnp.float32)
        for number, features in enumerate(self.guide.hypotheses.values()):
            weights = belief.weights * (hypotheses == number)
            own = Particles(belief.states, weights / jnp.maximum(weights.sum(), 1e-30))
            if features is None:
                values = self.guide.afterstates(own.take(0))[1]
            elif isinstance(features, VectorFeatures):
                fitted = partial(fitted_values.action_values, self.guide, features, params.networks[number], self.theta)
                values = _unless_negligible(weights.sum(), fitted, own, len(controls))
            elif self.table is not None and params.values is not None:
                values = own.weights @ self.table.action_values(params.values, own.states, controls)
            total += weights.sum() * (values - values.min())
        return total

    def _costs_of_doubt(self, params: _Params, theta: jax.Array, belief: Particles, actions: jax.Array) -> jax.Array:
        """What the next decision loses, after each action, by resting on the next observation and not on the state.

        Added to the fully observed values this is a one-step lookahead on the belief. It is what makes an action
        that only looks worth taking. Only states of the tabulated hypothesis count, and an action that does not
        matter in the likeliest of them is taken to tell what `idle` does.
        """
        table, solved = self.table, params.values
        assert table is not None
        assert solved is not None
        model, features = table.features.model, table.features
        counts = (jax.vmap(self.guide.hypothesis)(belief.states) == self.tabulated) & ~jax.vmap(features.is_undecided)(
            belief.states
        )
        weights = belief.weights * counts

        def outcome(action: Action, state: StateT, weight: Scalar, index: Index) -> tuple[Index, jax.Array]:
            branch = model.branch(state, action, index)
            values = table.control_values(solved, branch.state)
            return model.signal(branch.state, action), weight * branch.probability(theta) * (values - values.min())

        def regrets_from(place: Index, action: Action) -> jax.Array:
            """[signals, controls]"""
            every = jax.vmap(partial(outcome, action, belief.take(place), weights[place]))
            signals, regrets = every(features.branches())
            return jax.ops.segment_sum(regrets, signals, model.n_signals)

        def add_state(place: Index, total: jax.Array) -> jax.Array:
            return total + jax.vmap(partial(regrets_from, order[place]))(tried)

        tried = table.options(belief.take(weights.argmax()))
        same = actions[:, None] == tried
        matters = (weights > _TOO_LIGHT) & (weights.sum() > _NEGLIGIBLE)
        (order,) = jnp.nonzero(matters, size=len(weights))
        nothing = jnp.zeros((len(tried), model.n_signals, table.n_controls), jnp.float32)
        by_signal = jax.lax.fori_loop(0, matters.sum(), add_state, nothing)
        costs = self.method.discount * by_signal.min(axis=2).sum(axis=1)
        return costs[jnp.where(same.any(axis=1), same.argmax(axis=1), jnp.argmax(tried == self.guide.idle))]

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
        world = self.tracker.describe(knowledge)
        return {"belief": self.guide.describe(states, weights), "posterior": shown} | (
            {"world": world} if world else {}
        )
