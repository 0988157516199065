"""A belief over CAGE-2's hidden state together with the world that it is in.

Given the whole path of a particle, the posterior over the world factors into its parts. So each particle carries those
marginals, and not one sampled world. Particles that come to the same state merge, and their marginals are averaged.
"""

from collections.abc import Collection
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from mobal_agents import filters, posterior
from mobal_agents._guide import Guide
from mobal_agents._tracker import WEIGHED_STATES, Knowledge, Tracker
from mobal_agents.filters import Particles
from mobal_agents.problems.cage2 import _worlds
from mobal_agents.problems.cage2._explanations import UNTIL_IT_WAKES, Explainer, Explanation, in_habit
from mobal_agents.problems.cage2._worlds import Parts
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, EXPLOIT_CHOICES, RULES, State, WorldPrior
from mobal_gym.jax_tools import computed_once
from mobal_gym.types import Action, Key, Observation

_WEIGHED_WITH_HABITS, _COMMITMENT = 16, 4
_FADING = 2e-4
"""How far the posterior falls back to the prior on each step, so that nothing is ever ruled out for good."""
_HABITS = np.array(_worlds.HABITS, np.uint32)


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
        self.told, self._frozen, self._explainer = guide.model, frozen, Explainer(guide.model)
        self._prior = _worlds.prior(self.told)
        if values is not None:  # Then theta is what is learnt, and it speaks for any taste.
            self._prior = self._prior._replace(habit=np.all(self.told.world[2:4] == _HABITS, axis=1).astype(np.float32))
        self._first = self._first_knowledge()

    def begin(self, key: Key) -> Knowledge:
        return self._first

    def _first_knowledge(self) -> Knowledge:
        world = _worlds.told_world(self.told)._replace(users=jnp.uint32(0), pause=jnp.uint32(0))
        starts = []
        for name in self.told.attackers:
            late = 0 if name == "sleep" else WorldPrior.LATE
            first = self.told.first_state(name)._replace(world=world, waiting=np.uint32(self.told.habits.delay))
            starts += [(1 - late, first), (late, first._replace(waiting=UNTIL_IT_WAKES))]
        starts = sorted(starts, key=lambda start: -start[0]) + [(0, starts[0][1])] * (self.count - len(starts))
        states = jax.tree.map(lambda *leaves: np.array(leaves, np.uint32), *(state for _, state in starts))
        weights = jnp.array([weight for weight, _ in starts]) / len(self.told.attackers)
        theta = None if self.values is None else posterior.uniform((*self.model.theta.shape, len(self.values)))
        parts = Parts(*(jnp.tile(part, (self.count, 1)) for part in self._prior))
        return Knowledge(Particles(jax.tree.map(jnp.asarray, states), weights), theta, jnp.int32(0), parts)

    def carry(self, old: Knowledge, new: Knowledge) -> Knowledge:
        learnt = Parts(*(jnp.tile(old.particles.weights @ part, (self.count, 1)) for part in old.world))
        return super().carry(old, new)._replace(world=learnt)

    def update(self, key: Key, knowledge: Knowledge, action: Action, observation: Observation) -> Knowledge:
        particles, parts, explainer = knowledge.particles, knowledge.world, self._explainer
        theta, _ = self.moments(knowledge)

        def explain(state: State) -> Explanation:
            return jax.vmap(partial(explainer.explain, state, action, observation, theta))(jnp.arange(explainer.count))

        def weigh(found: Explanation) -> jax.Array:
            return particles.weights[:, None] * jax.vmap(jax.vmap(Explanation.probability, (0, None)))(found, parts)

        found = computed_once(jax.vmap(explain), particles.states)
        weights, slopes = (
            weigh(found),
            weigh(found._replace(likelihoods=found.likelihoods._replace(habit=found.slopes))),
        )
        evidence, is_exact = weights.sum(), found.is_exact
        by_entry = jax.ops.segment_sum(slopes.ravel(), found.entry.ravel(), theta.size).reshape(theta.shape)
        parent, case = jnp.divmod(jax.lax.top_k(weights.ravel(), 2 * self.count)[1], explainer.count)

        def follow(
            state: State, weight: jax.Array, own: Parts[jax.Array], found: Explanation
        ) -> tuple[State, jax.Array, Parts[jax.Array]]:
            states, variants = jax.vmap(partial(explainer.follow, state, action, observation, found))(
                jnp.arange(explainer.n_variants)
            )
            chances = jax.vmap(Explanation.probability, (0, None))(variants, own)
            return (
                states,
                weight * chances,
                Parts(*map(self._learn, Parts._fields, self._prior, own, variants.likelihoods)),
            )

        parents = particles.take(parent), particles.weights[parent], Parts(*(part[parent] for part in parts))
        followed = jax.vmap(follow)(*parents, jax.tree.map(lambda leaf: leaf[parent, case], found))
        kept, kept_parts = self._merge(key, *jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), followed))
        surprised = jnp.sum(weights * is_exact) < evidence / 2
        return Knowledge(
            kept, self._learn_theta(knowledge, evidence, by_entry), knowledge.recoveries + surprised, kept_parts
        )

    def _learn(self, name: str, prior: np.ndarray, before: jax.Array, likelihoods: jax.Array) -> jax.Array:
        if name in self._frozen:
            return jnp.broadcast_to(before, likelihoods.shape)
        joint = before * likelihoods
        return (1 - _FADING) * joint / jnp.maximum(joint.sum(axis=-1, keepdims=True), 1e-30) + _FADING * prior

    def _merge(
        self, key: Key, states: State, weights: jax.Array, parts: Parts[jax.Array]
    ) -> tuple[Particles[State], Parts[jax.Array]]:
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
        return Particles(kept_states, kept_weights / kept_weights.sum()), Parts(*(shares @ part for part in parts))

    def weighed(self, knowledge: Knowledge) -> Particles[State]:
        """The likeliest pairs of a state and a habit, leaning to the likeliest habit.

        Each habit's values assume that it will be known from the next step on. Their plain average would put off for
        ever an action that is right only in the likeliest world, though taking it is the way to find out.
        """
        leaning = knowledge.world.habit**_COMMITMENT
        joint = knowledge.particles.weights[:, None] * leaning / jnp.maximum(leaning.sum(axis=1, keepdims=True), 1e-30)
        weights, chosen = jax.lax.top_k(joint.ravel(), min(_WEIGHED_WITH_HABITS, joint.size))
        parent, habit = jnp.divmod(chosen, len(_HABITS))
        return Particles(
            in_habit(knowledge.particles.take(parent), *jnp.asarray(_HABITS)[habit].T), weights / weights.sum()
        )

    def doubted(self, knowledge: Knowledge) -> Particles[State]:
        """The likeliest states, each under its likeliest habit."""
        states, weights, habits = jax.tree.map(
            lambda leaf: leaf[:WEIGHED_STATES], (*knowledge.particles, knowledge.world.habit)
        )
        return Particles(in_habit(states, *jnp.asarray(_HABITS)[habits.argmax(axis=1)].T), weights)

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
