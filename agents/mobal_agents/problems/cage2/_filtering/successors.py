"""From an explanation of a step to the next state.

A step may settle something that does not show yet, so an explanation has several numbered variants:

- After a surprise, what the attacker goes on as (`off_script.py`).
- When the attacker enters the network, which server its user host leads to.
- On any other scan, whether the ports add to those that it knew or replace them. That is the rule set.

Any other step has only variant 0.
"""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents.problems.cage2._filtering import guessing, off_script, worlds
from mobal_agents.problems.cage2._filtering.explanations import Cause, Evidence, Explanation, acted_on
from mobal_agents.problems.cage2._filtering.worlds import UNTIL_IT_WAKES
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, Move, PerHost, State, Verb, World, WorldPrior
from mobal_gym.cage2.host_sets import has, set_of
from mobal_gym.jax_tools import choose, look_up
from mobal_gym.types import Index, Scalar

_RULES = np.array([rules for _, rules in worlds.HABITS], np.uint32)


def _is_b_line(state: State) -> jax.Array:
    return state.attacker == ATTACKERS.index("b_line")


class Successors:
    def __init__(self, model: Cage2) -> None:
        self._model, self._network = model, model.network
        self._gates, self._told_gates = np.array(WorldPrior(model).gate_choices, np.uint32), worlds.told_gates(model)
        self.n_variants = max(off_script.N_SEQUELS, len(self._gates))

    def narrowed(self, state: State, found: Explanation, variant: Index) -> Explanation:
        """The explanation, with the probability of the variant taken in."""
        before, odds_of_sequel = self._before(state, found, variant)
        enters, rescans = self._settles(before, found)
        exists = jnp.where(enters, variant < len(self._gates), rescans | (variant == 0))
        is_as_told = look_up(self._gates, variant) == self._told_gates.get(found.events.host)
        links = jnp.where(is_as_told, 1 - worlds.MOVED, worlds.MOVED / max(len(self._gates) - 1, 1))
        likelihoods = found.likelihoods._replace(
            habit=found.likelihoods.habit * (~rescans | (variant == _RULES)), links=jnp.where(enters, links, 1)
        )
        odds = jnp.where(found.cause == Cause.SURPRISE, odds_of_sequel, exists)
        return found._replace(share=found.share * odds, likelihoods=likelihoods)

    def follow(self, evidence: Evidence, state: State, found: Explanation, variant: Index) -> State:
        before, _ = self._before(state, found, variant)
        during, afterwards = self._worlds(before, found, variant)
        after = self._model.resolve(before._replace(world=during), evidence.action, found.events)
        after = self._unless_idle(state, after._replace(world=afterwards), found, variant)
        return self._reconciled(evidence, after)

    def _before(self, state: State, found: Explanation, variant: Index) -> tuple[State, Scalar]:
        """The state in which the attacker makes its move, and how likely that is after a surprise."""
        move, host = found.events.move, found.events.host
        able = off_script.able(self._model, state, move, host)
        resumed, odds = off_script.sequel(self._model, able, move, host, variant)
        return choose(found.cause == Cause.SURPRISE, resumed, worlds.awake(state)), odds

    def _settles(self, before: State, found: Explanation) -> tuple[jax.Array, jax.Array]:
        """Whether the move settles a link, and whether the rule set. B-line is bound by its first scan."""
        scans = found.events.move == Move.SCAN
        is_first_scan = scans & (before.entry == self._network.foothold)
        enters = jnp.where(_is_b_line(before), is_first_scan, found.events.move == Move.ESCALATE)
        enters &= has(set_of(self._network.entry_hosts), found.events.host) & (len(self._gates) > 1)
        return enters, scans & ~enters & (found.cause != Cause.SURPRISE)

    def _worlds(self, before: State, found: Explanation, variant: Index) -> tuple[World, World]:
        """The world of this step, and what is kept of it. Only B-line's link matters later, so others' states merge."""
        world, (enters, rescans) = before.world, self._settles(before, found)
        assert world is not None
        assert world.gates is not None
        gates: PerHost = choose(enters, world.gates.put(found.events.host, look_up(self._gates, variant)), world.gates)
        rules = jnp.where(rescans, variant, world.rules).astype(jnp.uint32)
        kept = choose(_is_b_line(before), gates, self._told_gates)
        return world._replace(gates=gates, rules=rules), world._replace(gates=kept)

    def _unless_idle(self, state: State, after: State, found: Explanation, variant: Index) -> State:
        """The script stands still on a pause, and on a stray scan after which the attacker goes on as before."""
        strays = (found.cause == Cause.SURPRISE) & (variant == off_script.AS_BEFORE)
        still_late = ((found.cause == Cause.PAUSE) | strays) & (state.waiting == UNTIL_IT_WAKES)
        return after._replace(
            waiting=jnp.where(still_late, UNTIL_IT_WAKES, jnp.asarray(after.waiting)),
            stage=jnp.where(strays, state.stage, after.stage),
            entry=jnp.where(strays, state.entry, after.entry),
        )

    def _reconciled(self, evidence: Evidence, state: State) -> State:
        """What Analyse finds overrules the state: a file means a break-in."""
        seen = self._model.as_observed(state, evidence.observation)
        found = acted_on(self._model, evidence.action, Verb.Analyse) & seen.examined & seen.suspected
        found &= ~state.malware & ~state.examined
        held = state._replace(
            malware=state.malware | found,
            shell=state.shell | found,
            lasting=state.lasting | found,
            root=state.root | found,
        )
        return guessing.reconcile(self._model, held, evidence.observation)
