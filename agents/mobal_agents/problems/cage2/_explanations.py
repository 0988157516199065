"""The ways in which one step from one state may have given an observation, and how likely each is in each world."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents.problems.cage2 import _guessing, _off_script, _worlds
from mobal_agents.problems.cage2._worlds import Parts
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, Effect, Events, Move, State, Theta, Verb, WorldPrior
from mobal_gym.cage2.host_sets import NOBODY, Number, count, has, lowest, only, set_of
from mobal_gym.jax_tools import choose, look_up
from mobal_gym.types import Action, Index, Observation, Scalar

UNTIL_IT_WAKES = np.uint32(2**31)
"""In `State.waiting`: the attacker is late, by nobody knows how much."""
_UNSEEN_FILE, _ANYTHING = 1e-4, 1e-8
"""The odds given to an Analyse that contradicts the state, and to alerts that nothing explains."""
_USUAL_HOSTS, _USERS_CHOICES = 0.97, 8
"""The share of users' scans that go to one of the eight hosts that they are known to pick from."""
_TASTES, _RULES = np.array(_worlds.HABITS, np.uint32).T


class _Kind(IntEnum):
    SCRIPTED = 0
    PAUSE = 1
    OFF_SCRIPT = 2


class Explanation(NamedTuple):
    kind: Number
    events: Events
    share: Scalar
    """The part of its probability that is the same in every world."""
    likelihoods: Parts[jax.Array]
    slopes: jax.Array
    """Of the likelihood of each habit, in `entry` of theta."""
    entry: Index
    is_exact: jax.Array

    def probability(self, posterior: Parts[jax.Array]) -> Scalar:
        return self.share * jnp.prod(
            jnp.stack([jnp.sum(p * own) for p, own in zip(posterior, self.likelihoods, strict=True)])
        )


def in_habit(state: State, taste: Number, rules: Number) -> State:
    assert state.world is not None
    return state._replace(world=state.world._replace(taste=taste, rules=rules))


class Explainer:
    """A move that shows must be on a host with an alert, so the explanations are few on any network."""

    def __init__(self, model: Cage2) -> None:
        self.model, self.network = model, model.network
        hosts, shown = self.network.n_hosts, list(Effect)[1:]
        # The kind, the place among the hosts that are followed by the three suspects, and the effect.
        self._cases = np.array(
            [
                *((_Kind.SCRIPTED, host, Effect.NOTHING) for host in range(hosts)),
                *((_Kind.SCRIPTED, hosts + suspect, effect) for suspect in range(3) for effect in shown),
                (_Kind.PAUSE, 0, Effect.NOTHING),
                *((_Kind.OFF_SCRIPT, hosts + suspect, effect) for suspect in range(2) for effect in Effect),
            ],
            np.uint32,
        )
        prior = WorldPrior(model)
        self.count, self._told = len(self._cases), _worlds.told_world(model)
        self._gates, self._pauses = prior.gate_choices, prior.pause.values
        self.n_variants = max(_off_script.N_SEQUELS, len(self._gates))
        usual = self.network.users_scan * _USUAL_HOSTS / _USERS_CHOICES
        self._users_odds = np.append(usual + (1 - _USUAL_HOSTS) / hosts, 0).astype(np.float32)

    def _suspects(self, seen: State, action: Action) -> jax.Array:
        """The first two hosts with an alert, and one whose new decoy may hide an alert. `n_hosts` stands for none."""
        first = lowest(jnp.where(seen.exploit_seen, seen.exploit_seen, seen.activity))
        decoyed = only(
            look_up(self.network.action_hosts, action), look_up(self.network.action_verbs, action) == Verb.Decoy
        )
        suspects = jnp.stack([first, lowest(seen.activity & ~only(first)), lowest(decoyed & ~seen.activity)])
        return jnp.minimum(suspects, self.network.n_hosts)

    def explain(self, state: State, action: Action, observation: Observation, theta: Theta, case: Index) -> Explanation:
        model, hosts = self.model, self.network.n_hosts
        seen, is_late = model.as_observed(state, observation), state.waiting == UNTIL_IT_WAKES
        suspects, (kind, place, effect) = self._suspects(seen, action), look_up(self._cases, case)
        host = jnp.where(place < hosts, place, look_up(suspects, place - hosts))
        pauses, strays = kind == _Kind.PAUSE, kind == _Kind.OFF_SCRIPT
        intended, targets = model.intent(self._awake(state))
        unscripted = jnp.where(effect == Effect.NOTHING, np.uint32(Move.SCAN), np.uint32(Move.EXPLOIT))
        move = jnp.where(pauses, np.uint32(Move.SLEEP), jnp.where(strays, unscripted, intended))
        share = jnp.where(
            pauses,
            intended != Move.SLEEP,
            jnp.where(strays, 1 / (2 * hosts), has(targets, host) / jnp.maximum(count(targets), 1)),
        )
        events = Events(move, jnp.minimum(host, hosts - 1), effect)
        state = choose(strays, _off_script.able(model, state, move, events.host), state)

        defended, _ = model.defend(state, action)
        base, slopes, entries = jax.vmap(lambda *habit: model.effect_odds(in_habit(defended, *habit), *events[:3]))(
            _TASTES, _RULES
        )
        resting = jnp.where(is_late, 1 - WorldPrior.WAKING, self._pauses) * (intended != Move.SLEEP)
        quiet, scanning = self._users(state, action, events, seen, suspects)
        likelihoods = Parts(
            users=(1 - _worlds.USERS) * quiet + _worlds.USERS * scanning + _ANYTHING * ~strays,
            tempo=jnp.where(strays, 1, jnp.where(pauses, resting, 1 - resting)),
            habit=jnp.maximum(base + slopes * jnp.ravel(theta)[entries[0]], 0),
            links=jnp.ones(len(_worlds.MOVED)),
            surprise=jnp.where(strays, _worlds.SURPRISES, 1 - _worlds.SURPRISES),
        )
        is_exact = ~strays & (quiet + scanning > _UNSEEN_FILE)
        return Explanation(kind, events, share * (host < hosts), likelihoods, slopes, entries[0], is_exact)

    @staticmethod
    def _awake(state: State) -> State:
        return state._replace(waiting=jnp.where(state.waiting == UNTIL_IT_WAKES, NOBODY, jnp.asarray(state.waiting)))

    def _users(
        self, state: State, action: Action, events: Events, seen: State, suspects: jax.Array
    ) -> tuple[Scalar, Scalar]:
        """The likelihood of the observation if no user scans, and if one does. Users change nothing that is hidden."""

        def fit(users_scan: Number) -> Scalar:
            after = self.model.resolve(state, action, events._replace(users_scan=users_scan))
            alerts = (after.activity == seen.activity) & (after.exploit_seen == seen.exploit_seen)
            return alerts * jnp.where(
                (after.examined == seen.examined) & (after.suspected == seen.suspected), 1, _UNSEEN_FILE
            )

        fits = jax.vmap(fit)(jnp.append(only(suspects), NOBODY))
        quiet, scanning = fits[-1], jnp.sum(look_up(self._users_odds, suspects) * fits[:-1])
        return quiet, scanning + max(0.0, 1 - float(self._users_odds.sum())) * quiet

    def follow(
        self, state: State, action: Action, observation: Observation, found: Explanation, variant: Index
    ) -> tuple[State, Explanation]:
        """The next state. A step may settle something that does not show yet, and has a variant for each way."""
        model, (move, host, _, _) = self.model, found.events
        pauses, strays = found.kind == _Kind.PAUSE, found.kind == _Kind.OFF_SCRIPT
        resumed, sequel_odds = _off_script.sequel(
            model, _off_script.able(model, state, move, host), move, host, variant
        )
        before = choose(strays, resumed, self._awake(state))
        assert before.world is not None
        assert before.world.gates is not None
        assert self._told.gates is not None

        # Which server a user host leads to: B-line's from its first scan on, Meander's when it gets there.
        is_b_line = before.attacker == ATTACKERS.index("b_line")
        enters = jnp.where(
            is_b_line, (move == Move.SCAN) & (before.entry == self.network.foothold), move == Move.ESCALATE
        )
        enters &= has(set_of(self.network.entry_hosts), host) & (len(self._gates) > 1)
        gate = look_up(np.array(self._gates, np.uint32), variant)
        links = jnp.where(
            gate == self._told.gates.get(host), 1 - _worlds.MOVED, _worlds.MOVED / max(len(self._gates) - 1, 1)
        )
        gates = choose(enters, before.world.gates.put(host, gate), before.world.gates)
        # Whether a scan adds to the ports that the attacker knew, or replaces them.
        rescans = (move == Move.SCAN) & ~enters & ~strays
        world = before.world._replace(
            gates=gates, rules=jnp.where(rescans, variant, before.world.rules).astype(jnp.uint32)
        )

        after = model.resolve(before._replace(world=world), action, found.events)
        strayed_only = strays & (variant == _off_script.N_SEQUELS - 1)
        after = after._replace(
            world=before.world._replace(gates=choose(is_b_line, gates, self._told.gates)),
            waiting=jnp.where(
                (pauses | strayed_only) & (state.waiting == UNTIL_IT_WAKES), UNTIL_IT_WAKES, jnp.asarray(after.waiting)
            ),
            stage=jnp.where(strayed_only, before.stage, after.stage),
            entry=jnp.where(strayed_only, before.entry, after.entry),
        )
        odds = jnp.where(strays, sequel_odds, jnp.where(enters, variant < len(self._gates), rescans | (variant == 0)))
        likelihoods = found.likelihoods._replace(
            habit=found.likelihoods.habit * (~rescans | (variant == _RULES)), links=jnp.where(enters, links, 1)
        )
        return self._reconciled(after, action, observation), found._replace(
            share=found.share * odds, likelihoods=likelihoods
        )

    def _reconciled(self, state: State, action: Action, observation: Observation) -> State:
        """What Analyse finds overrules the state: a file means a break-in."""
        seen = self.model.as_observed(state, observation)
        analysed = only(
            look_up(self.network.action_hosts, action), look_up(self.network.action_verbs, action) == Verb.Analyse
        )
        found = analysed & seen.examined & seen.suspected & ~state.malware & ~state.examined
        held = state._replace(
            malware=state.malware | found,
            shell=state.shell | found,
            lasting=state.lasting | found,
            root=state.root | found,
        )
        return _guessing.reconcile(self.model, held, observation)
