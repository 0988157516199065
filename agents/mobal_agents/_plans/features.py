"""A plan over features, for a model that is too large to write out."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._advising.guide import TableFeatures, VectorFeatures
from mobal_agents._filters.guided import knowledge_in
from mobal_agents._filters.tracker import WEIGHED_STATES, Knowledge, LearningGuide, Tracker
from mobal_agents._interface.trees import Bundle
from mobal_agents._parts import Plan, PlannerMemory
from mobal_agents._plans.optimism import optimistic_theta
from mobal_agents._values import stored_values
from mobal_agents._values.feature_mdp import Arrays, Effort, FeatureMDP, Table
from mobal_agents._values.fitted_values import Network, SharedFeatures, ValueFunction, fit_once
from mobal_agents.filters import Particles
from mobal_gym.programs.stored import traced_key
from mobal_gym.types import Action, Index, Key, Scalar, StateT

OFFLINE, _ONLINE = Effort(1e-3, 2_000), Effort(5e-3, 40)
TIE, _NEGLIGIBLE = 2e-5, 1e-3
_TOO_LIGHT = 1e-5
"""A state with less weight adds no more than a tie to the next decision's regret."""
T = TypeVar("T")
_THETA_MOVED = 0.02
FIT_STEPS = 3_000_000


class _Params(NamedTuple):
    arrays: Arrays | None
    values: jax.Array | None
    networks: dict[int, Network]


class _Solution(NamedTuple):
    """The table's values, with the theta and the block that they were last solved for."""

    values: jax.Array
    theta: jax.Array
    block: Index


def _unless_negligible(weight: Scalar, values: Callable[[T], jax.Array], argument: T, length: int) -> jax.Array:
    """Once an attacker is all but ruled out, most of a decision's work can be skipped."""
    given, nothing = Bundle.of(argument), jnp.zeros(length, jnp.float32)
    return jax.lax.cond(weight > _NEGLIGIBLE, lambda: values(given.open()), lambda: nothing)


class FeaturePlan(Plan):
    """At most one of the guide's hypotheses has table features. Only its values follow the conjecture about theta.

    Args:
        tracker: The filter's. It knows the guide, and which particles a decision weighs.
        discount: The discount of the values.
        fit_steps: The simulated steps on which values over vector features are fitted.
        round_belief: Plan for one state, the likeliest under a sampled hypothesis, and not for the whole belief.
        lookahead: Add what the next decision will lose by not knowing the state.
        optimism: If no conjecture is chosen, plan for the posterior's mean less this much of the guide's hope.
    """

    _is_slow_to_compile = True

    def __init__(
        self, tracker: Tracker, discount: float, fit_steps: int, round_belief: bool, lookahead: bool, optimism: float
    ) -> None:
        self.tracker, self.guide, self.discount = tracker, tracker.guide, discount
        self.round_belief, self.lookahead, self.optimism = round_belief, lookahead, optimism
        self.theta = tracker.model.theta
        if tracker.values is not None:
            self.theta = optimistic_theta(tracker, tracker.begin(jax.random.key(0)), optimism)
        self.table: Table | None = None
        self.vectors: dict[int, VectorFeatures] = {}
        for number, features in enumerate(self.guide.hypotheses.values()):
            if isinstance(features, TableFeatures):
                self.tabulated, self.table = number, Table(self.guide, features)
            elif features is not None:
                self.vectors[number] = features
        self.replans = tracker.values is not None and self.table is not None
        self._follows_the_conjecture = self.replans or tracker.values is None
        if self.replans or isinstance(self.guide, LearningGuide):
            self.batch_size = 1
        table, shipped = stored_values.load(getattr(self.guide, "shipped_values", None), discount)
        if table is None and self.table and not self.replans:
            table = self.table.features._shipped_table(discount)
        if table is None and self.table:
            table = self._solve(self.table)
        values = {number: self._fitted(number, shipped, fit_steps) for number in self.vectors}
        self.functions = {number: function for number, (function, _) in values.items()}
        networks = {number: network for number, (_, network) in values.items()}
        self.params = _Params(self.mdp.arrays if self.replans else None, table, networks)

    def _fitted(self, number: int, shipped: dict[str, Network], fit_steps: int) -> tuple[ValueFunction, Network]:
        """Return a hypothesis's values: those that ship for this model, or for its kind, or else ones fitted now."""
        name, features = list(self.guide.hypotheses)[number], self.vectors[number]
        own = ValueFunction[Any](self.guide, features)
        if self.lookahead and fit_steps == FIT_STEPS:
            if name in shipped:
                return own, shipped[name]
            if isinstance(features, SharedFeatures) and self.tracker.values is None:
                return features.shared_values(self.guide, self.discount) or (own, self._fit(features, fit_steps))
        return own, self._fit(features, fit_steps)

    def _fit(self, features: VectorFeatures, fit_steps: int) -> Network:
        width = WEIGHED_STATES if self.lookahead else 1
        return fit_once(self.guide, features, self.theta, self.discount, fit_steps, width)

    @cached_property
    def mdp(self) -> FeatureMDP:
        assert self.table is not None
        return FeatureMDP(self.table, self.discount)

    def _solve(self, table: Table) -> jax.Array:
        def solve() -> dict[str, jax.Array]:
            return {"table": self.mdp.solve_all(self.theta, OFFLINE)}

        rows, sizes = traced_key(table.row, np.int32(0)), np.array(table.features.block_sizes)
        solved = stored_values.kept([rows, sizes, np.asarray(self.theta), self.discount], solve)
        return jax.device_put(solved["table"])

    def begin(self, params: _Params) -> _Solution | None:
        return _Solution(jnp.asarray(params.values), self.theta, jnp.int32(-1)) if self.replans else None

    def replan(self, params: _Params, key: Key, memory: PlannerMemory) -> _Solution | None:
        """Solve the table again from its last values, if theta has moved or the state is in another block."""
        if params.arrays is None:
            return None
        mdp, arrays, old = self.mdp, params.arrays, memory.solution
        knowledge, belief, _ = self._beliefs(key, memory)
        if memory.conjecture is None:
            theta = optimistic_theta(self.tracker, knowledge, self.optimism)
        else:
            theta = jnp.asarray(self.tracker.values)[memory.conjecture]
        weights = belief.weights * (jax.vmap(self.guide.hypothesis)(belief.states) == self.tabulated)
        state = belief.take(weights.argmax())
        block = jnp.where(mdp.features.is_undecided(state), len(mdp.sizes), mdp.block_of(mdp.features.index(state)))
        moved = jnp.abs(theta - old.theta).max() > _THETA_MOVED
        elsewhere = (old.block >= 0) & (old.block != block)
        return jax.lax.cond(
            (moved | elsewhere) & (weights.max() > 0),
            lambda: _Solution(mdp.replan(arrays, old.values, theta, block, _ONLINE), theta, block),
            lambda: old,
        )

    def action_values(self, params: _Params, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        knowledge, belief, doubted = self._beliefs(key, memory)
        if self.replans:
            params = params._replace(values=memory.solution.values)
        actions, on_offer = self.guide.options(belief.take(0))
        values = self._control_values(params, belief, actions[: self.guide.n_controls])
        # To the fully observed MDP an option that only gathers information is as good as doing nothing.
        idle = jnp.argmax(actions == self.guide.idle)
        values = jnp.concatenate([values, jnp.full(self.guide.n_options - self.guide.n_controls, values[idle])])
        if self.lookahead and self.table is not None:
            values += self._next_regrets(params, self.tracker.moments(knowledge)[0], doubted, actions)
        return actions, jnp.where(on_offer, values + self.guide.reluctance(belief.take(0), actions), jnp.inf)

    def pick(self, key: Key, memory: PlannerMemory) -> Action:
        return memory.options[jnp.argmax(memory.values <= memory.values.min() + TIE)]

    def _key_for_choice(self, key: Key) -> Key:
        return jax.random.split(key)[1]

    def _blank_options(self, params: object, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        return jnp.zeros(self.guide.n_options, jnp.int32), jnp.zeros(self.guide.n_options)

    def _beliefs(self, key: Key, memory: PlannerMemory) -> tuple[Knowledge, Particles, Particles]:
        """Return the filter's knowledge, the particles to average over, and those to look ahead from."""
        knowledge = knowledge_in(self.tracker, memory, memory.weights)
        weighed = self.tracker.weighed(knowledge)
        if not self.round_belief:
            return knowledge, weighed, self.tracker.doubted(knowledge)
        rounded = self._round(jax.random.split(key)[0], knowledge.particles if knowledge.world is None else weighed)
        return knowledge, rounded, rounded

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

    def _control_values(self, params: _Params, belief: Particles, controls: jax.Array) -> jax.Array:
        """[controls]: what each control costs more than the best, averaged over the hypotheses."""
        hypotheses = jax.vmap(self.guide.hypothesis)(belief.states)
        total = jnp.zeros(self.guide.n_controls, jnp.float32)
        for number, features in enumerate(self.guide.hypotheses.values()):
            weights = belief.weights * (hypotheses == number)
            own = Particles(belief.states, weights / jnp.maximum(weights.sum(), 1e-30))
            if features is None:
                values = self.guide.afterstates(own.take(0))[1]
            elif isinstance(features, VectorFeatures):
                fitted = partial(self.functions[number].action_values, params.networks[number], self.theta)
                values = _unless_negligible(weights.sum(), fitted, own, len(controls))
            elif self.table is not None and params.values is not None:
                values = own.weights @ self.table.action_values(params.values, own.states, controls)
            total += weights.sum() * (values - values.min())
        return total

    def _next_regrets(self, params: _Params, theta: jax.Array, belief: Particles, actions: jax.Array) -> jax.Array:
        """What the next decision loses, after each action, by resting on the next observation and not on the state.

        Added to the fully observed values this is a one-step lookahead on the belief. It is what makes an action
        that only looks worth taking. Only states of the tabulated hypothesis count, and an action that does not
        matter in the likeliest of them is taken to tell what `idle` does.
        """
        table, solved = self.table, params.values
        assert table is not None
        assert solved is not None
        model, features = table.features.model, table.features
        is_tabulated = jax.vmap(self.guide.hypothesis)(belief.states) == self.tabulated
        weights = belief.weights * (is_tabulated & ~jax.vmap(features.is_undecided)(belief.states))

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
        costs = self.discount * by_signal.min(axis=2).sum(axis=1)
        return costs[jnp.where(same.any(axis=1), same.argmax(axis=1), jnp.argmax(tried == self.guide.idle))]
