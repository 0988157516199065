"""A belief over CAGE-2's hidden state together with the world that it is in.

Given the whole path of a particle, the posterior over the world factors into its parts. So each particle carries those
marginals, and not one sampled world. Particles that come to the same state merge, and their marginals are averaged.

An update weighs the explanations of the step from each particle (`explanations.py`), keeps the likeliest, splits those
into their variants (`successors.py`), keeps the likeliest again, and merges the states that they lead to.
"""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from mobal_agents import filters, posterior
from mobal_agents._advising.guide import Guide
from mobal_agents._filters.tracker import WEIGHED_STATES, Filtered, Knowledge, Tracker
from mobal_agents._interface.trees import take
from mobal_agents.filters import Particles
from mobal_agents.problems.cage2._filtering import worlds
from mobal_agents.problems.cage2._filtering.explanations import Evidence, Explanation, Explanations
from mobal_agents.problems.cage2._filtering.successors import Successors
from mobal_agents.problems.cage2._filtering.worlds import UNTIL_IT_WAKES, Parts, in_habit
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, EXPLOIT_CHOICES, RULES, State, Theta, WorldPrior
from mobal_gym.jax_tools import computed_once
from mobal_gym.types import Action, Key, Observation, Scalar

_WEIGHED_WITH_HABITS, _COMMITMENT = 16, 3
_FADING = 2e-4
"""How far the posterior falls back to the prior on each step, so that nothing is ever ruled out for good."""
_HABITS = np.array(worlds.HABITS, np.uint32)
_AT_ONCE, _NEGLIGIBLE = 6, 1e-5
"""Particles are explained so many at a time, until the rest weigh less than this share of what has been explained."""


class _Paths(NamedTuple):
    """Particles, each with one explanation of the step. All arrays have the paths on their first axis."""

    states: State
    weights: jax.Array
    parts: Parts[jax.Array]
    explanations: Explanation


class _Totals(NamedTuple):
    """Sums over all explanations."""

    probability: Scalar
    exact: Scalar
    slopes: jax.Array
    """Of the probability, in each entry of theta."""


def _mixed(shares: jax.Array, parts: Parts[jax.Array]) -> Parts[jax.Array]:
    """`shares @ part` for each part. One product is quicker than five."""
    ends = np.cumsum([part.shape[1] for part in parts])
    return Parts(*jnp.split(shares @ jnp.concatenate(parts, axis=1), ends[:-1], axis=1))


def _digests(words: UInt32[Array, "leaves states"]) -> UInt32[Array, " states"]:
    digest = jnp.uint32(0)
    for leaf in words:
        digest = (digest ^ leaf) * np.uint32(0x9E3779B1)
        digest ^= digest >> 15
    return digest


class WorldTracker(Tracker):
    """`Knowledge.world` holds each particle's `Parts`. Those named in `frozen` keep their prior."""

    def __init__(
        self, guide: Guide[State], count: int, exact: bool, values: np.ndarray | None, frozen: Collection[str]
    ) -> None:
        assert isinstance(guide.model, Cage2)
        super().__init__(guide, max(count, 2) * len(guide.model.attackers), exact, values)
        self.told, self._frozen = guide.model, frozen
        self._explanations, self._successors = Explanations(self.told), Successors(self.told)
        self._prior = worlds.prior(self.told)
        if values is not None:  # Then theta is what is learnt, and it speaks for any taste.
            self._prior = self._prior._replace(habit=np.all(self.told.world[2:4] == _HABITS, axis=1).astype(np.float32))
        self._first = self._first_knowledge()

    def begin(self, key: Key) -> Knowledge:
        return self._first

    def _first_knowledge(self) -> Knowledge:
        world = worlds.plain_world(self.told)
        starts = []
        for name in self.told.attackers:
            late = 0 if name == "sleep" else WorldPrior.LATE
            first = self.told.first_state(name)._replace(world=world, waiting=np.uint32(self.told.habits.delay))
            starts += [(1 - late, first), (late, first._replace(waiting=UNTIL_IT_WAKES))]
        starts = sorted(starts, key=lambda start: -start[0]) + [(0, starts[0][1])] * (self.count - len(starts))
        states = jax.tree.map(lambda *leaves: np.array(leaves, np.uint32), *(state for _, state in starts))
        weights: Any = np.array([weight for weight, _ in starts], np.float32) / len(self.told.attackers)
        theta = None if self.values is None else posterior.uniform((*self.model.theta.shape, len(self.values)))
        parts = Parts(*(np.tile(part, (self.count, 1)) for part in self._prior))
        states, weights, recoveries, parts = jax.device_put((states, weights, np.int32(0), parts))
        return Knowledge(Particles(states, weights), theta, recoveries, parts)

    def carry(self, old: Knowledge, new: Knowledge) -> Knowledge:
        learnt = Parts(*(jnp.tile(old.particles.weights @ part, (self.count, 1)) for part in old.world))
        return super().carry(old, new)._replace(world=learnt)

    def _filter(self, key: Key, knowledge: Knowledge, action: Action, observation: Observation) -> Filtered:
        theta, _ = self.moments(knowledge)
        evidence = computed_once(self._explanations.evidence, action, observation)
        weights, totals = self._weigh(evidence, theta, knowledge)
        paths = computed_once(self._likeliest_paths, evidence, theta, knowledge, weights)
        paths, variants = computed_once(self._likeliest_variants, paths)
        follow = jax.vmap(partial(self._successors.follow, evidence))
        states = computed_once(follow, paths.states, paths.explanations, variants)
        parts = Parts(*map(self._learn, Parts._fields, self._prior, paths.parts, paths.explanations.likelihoods))
        particles, parts = self._merge(key, states, paths.weights, parts)

        is_surprised = totals.exact < totals.probability / 2
        is_plain = particles.weights @ (parts.users[:, 0] * parts.tempo[:, 0] * parts.surprise[:, 0])
        learnt = Knowledge(particles, None, knowledge.recoveries + is_surprised, parts)
        log_likelihood = self._log_likelihood(theta, totals.probability, totals.slopes)
        return Filtered(learnt, log_likelihood, is_plain * totals.probability)

    def _weigh(self, evidence: Evidence, theta: Theta, knowledge: Knowledge) -> tuple[jax.Array, _Totals]:
        """[particles, explanations]: the probability of each pair. The particles that cannot matter keep 0."""
        particles, at_once = knowledge.particles, min(_AT_ONCE, self.count)
        places = jnp.arange(self.count)

        def matters(carry: tuple[jax.Array, jax.Array, _Totals]) -> jax.Array:
            first, _, totals = carry
            return jnp.sum(particles.weights * (places >= first)) > _NEGLIGIBLE * totals.probability

        def weigh_more(carry: tuple[jax.Array, jax.Array, _Totals]) -> tuple[jax.Array, jax.Array, _Totals]:
            first, weights, totals = carry
            these = first + jnp.arange(at_once)
            (states, own), parts = take((particles, knowledge.world), jnp.minimum(these, self.count - 1))
            more, sums = jax.vmap(partial(self._weigh_one, evidence, theta))(states, own * (these < self.count), parts)
            totals = jax.tree.map(lambda total, each: total + each.sum(axis=0), totals, sums)
            return first + at_once, weights.at[these].set(more, mode="drop"), totals

        slopes = jnp.zeros(() if self.values is None else theta.shape)
        nothing = jnp.zeros((self.count, self._explanations.count)), _Totals(jnp.float32(0), jnp.float32(0), slopes)
        return jax.lax.while_loop(matters, weigh_more, (jnp.int32(0), *nothing))[1:]

    def _weigh_one(
        self, evidence: Evidence, theta: Theta, state: State, weight: Scalar, parts: Parts[jax.Array]
    ) -> tuple[jax.Array, _Totals]:
        explain = partial(self._explanations.explain, evidence, theta, state)
        found = jax.vmap(explain)(jnp.arange(self._explanations.count))
        weights = weight * jax.vmap(Explanation.probability, (0, None))(found, parts)
        by_entry = jnp.zeros(())
        if self.values is not None:
            slopes = weight * jax.vmap(Explanation.slope, (0, None))(found, parts)
            by_entry = jax.ops.segment_sum(slopes, found.entry, theta.size).reshape(theta.shape)
        return weights, _Totals(weights.sum(), jnp.sum(weights * found.is_exact), by_entry)

    def _likeliest_paths(self, evidence: Evidence, theta: Theta, knowledge: Knowledge, weights: jax.Array) -> _Paths:
        """Their weights are still those of their particles."""
        best, places = jax.lax.top_k(weights.ravel(), 2 * self.count)
        parents, numbers = jnp.divmod(places, self._explanations.count)
        (states, own), parts = take((knowledge.particles, knowledge.world), parents)
        found = jax.vmap(partial(self._explanations.explain, evidence, theta))(states, numbers)
        return _Paths(states, own * (best > 0), parts, found)

    def _likeliest_variants(self, paths: _Paths) -> tuple[_Paths, jax.Array]:
        """Paths with their final weights, and the variant that each stands for."""
        variants = jnp.arange(self._successors.n_variants)
        narrow = jax.vmap(jax.vmap(self._successors.narrowed, (None, None, 0)), (0, 0, None))
        found = narrow(paths.states, paths.explanations, variants)
        chances = jax.vmap(jax.vmap(Explanation.probability, (0, None)))(found, paths.parts)
        weights, places = jax.lax.top_k(jnp.ravel(paths.weights[:, None] * chances), 2 * self.count)
        path, variant = jnp.divmod(places, len(variants))
        kept = jax.tree.map(lambda leaf: leaf[path, variant], found)
        return _Paths(take(paths.states, path), weights, take(paths.parts, path), kept), variant

    def _learn(self, name: str, prior: np.ndarray, before: jax.Array, likelihoods: jax.Array) -> jax.Array:
        if name in self._frozen:
            return jnp.broadcast_to(before, likelihoods.shape)
        joint = before * likelihoods
        return (1 - _FADING) * joint / jnp.maximum(joint.sum(axis=-1, keepdims=True), 1e-30) + _FADING * prior

    def _merge(
        self, key: Key, states: State, weights: jax.Array, parts: Parts[jax.Array]
    ) -> tuple[Particles[State], Parts[jax.Array]]:
        """Equal states become one particle, whose parts are the mean of theirs. Then `count` are kept."""
        leaves, structure = jax.tree.flatten(states)
        words = jnp.stack(leaves)
        weights, digests = weights / weights.sum(), computed_once(_digests, words)
        same = digests[:, None] == digests
        merged = jnp.where(same.argmax(axis=1) == np.arange(len(weights)), jnp.sum(same * weights, axis=1), 0)
        if self.exact:
            kept_weights, kept = jax.lax.top_k(merged, self.count)
        else:
            kept, kept_weights = filters.resample(key, Particles(jnp.arange(len(merged)), merged), self.count)
        shares = same[kept] * weights
        shares /= jnp.maximum(shares.sum(axis=1, keepdims=True), 1e-30)
        kept_states = jax.tree.unflatten(structure, jnp.unstack(words[:, kept]))
        return Particles(kept_states, kept_weights / kept_weights.sum()), _mixed(shares, parts)

    def _reordered(self, knowledge: Knowledge, order: jax.Array) -> Knowledge:
        return super()._reordered(knowledge, order)._replace(world=take(knowledge.world, order))

    def weighed(self, knowledge: Knowledge) -> Particles[State]:
        """The likeliest pairs of a state and a habit, leaning to the likeliest habit.

        Each habit's values assume that it will be known from the next step on. Their plain average would put off for
        ever an action that is right only in the likeliest world, though taking it is the way to find out.
        """
        leaning = knowledge.world.habit**_COMMITMENT
        joint = knowledge.particles.weights[:, None] * leaning / jnp.maximum(leaning.sum(axis=1, keepdims=True), 1e-30)
        weights, chosen = jax.lax.top_k(joint.ravel(), min(_WEIGHED_WITH_HABITS, joint.size))
        parent, habit = jnp.divmod(chosen, len(_HABITS))
        return Particles(in_habit(knowledge.particles.take(parent), habit), weights / weights.sum())

    def doubted(self, knowledge: Knowledge) -> Particles[State]:
        """The likeliest states, each under its likeliest habit."""
        states, weights, habits = jax.tree.map(
            lambda leaf: leaf[:WEIGHED_STATES], (*knowledge.particles, knowledge.world.habit)
        )
        return Particles(in_habit(states, habits.argmax(axis=1)), weights)

    def describe(self, knowledge: Knowledge) -> dict[str, float]:
        (states, weights), world = knowledge.particles, knowledge.world
        users, tempo, habit, links, surprise = (np.asarray(weights) @ part for part in world)
        habit = habit.reshape(len(EXPLOIT_CHOICES), len(RULES))
        waits = (states.waiting == UNTIL_IT_WAKES) & (states.attacker != ATTACKERS.index("sleep"))
        said = {
            "there are users": 1 - users[0],
            "users are busier than usual": users[-1],
            "the attacker pauses": tempo @ (WorldPrior(self.told).pause.values > 0),
            "it has yet to start": weights @ waits,
            **{
                f"it picks the {name} exploit".replace("the uniform", "any"): p
                for name, p in zip(EXPLOIT_CHOICES, habit.sum(axis=1), strict=True)
            },
            **{f"{name} rules": p for name, p in zip(RULES, habit.sum(axis=0), strict=True)},
            "links differ from the map": links[1],
            "it is none of these": 1 - surprise[0],
        }
        return {words: float(p) for words, p in said.items()}
