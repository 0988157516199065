"""How one step from one state is accounted for, and how likely each account is in each world.

An explanation says what the attacker did. It has one of three causes:

- The script made its move. If that left no trace, its host may be any that the script could aim at. If it is an
  exploit that did, its host must be a suspect: one that shows an alert, or whose new decoy may hide one.
- The attacker paused.
- A surprise: it left its script, and scanned or exploited a host with an alert.

So there are few explanations on any network. Each is played on the twin, with and without a user's scan, to see
whether it gives the observation. Its probability is then a product with one factor for each part of the world: whether
there are users, how often the attacker pauses, and so on. The factors are kept for every value of their part, which is
what lets the filter learn the parts. `successors.py` turns an explanation into the next state.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from mobal_agents.problems.cage2._filtering import off_script, worlds
from mobal_agents.problems.cage2._filtering.worlds import UNTIL_IT_WAKES, Parts
from mobal_gym import Cage2
from mobal_gym.cage2 import Effect, Events, Move, State, Theta, Verb, WorldPrior
from mobal_gym.cage2.host_sets import NOBODY, HostSet, Number, count, has, lowest, only
from mobal_gym.jax_tools import choose, look_up
from mobal_gym.types import Action, Index, Observation, Scalar

_UNSEEN_FILE, _ANYTHING = 1e-4, 1e-8
"""The odds given to an Analyse that contradicts the state, and to alerts that nothing explains."""
_USUAL_HOSTS, _USERS_CHOICES = 0.97, 8
"""The share of users' scans that go to one of the eight hosts that they are known to pick from."""
_ALERTED, _SUSPECTS = 2, 3


class Cause(IntEnum):
    SCRIPT = 0
    PAUSE = 1
    SURPRISE = 2


class Evidence(NamedTuple):
    """What the defender knows of a step. It is the same for every particle."""

    action: Action
    observation: Observation
    suspects: jax.Array
    """The first two hosts with an alert, and one whose new decoy may hide an alert. `n_hosts` stands for none."""


class Explanation(NamedTuple):
    cause: Number
    events: Events
    share: Scalar
    """The factor of its probability that is the same in every world."""
    likelihoods: Parts[jax.Array]
    slopes: jax.Array
    """Of the likelihood of each habit, in `entry` of theta."""
    entry: Index
    is_exact: jax.Array
    """Whether a script gives the observation, with no surprise and no contradiction."""

    def probability(self, posterior: Parts[jax.Array]) -> Scalar:
        factors = [jnp.sum(p * likelihood) for p, likelihood in zip(posterior, self.likelihoods, strict=True)]
        return self.share * jnp.prod(jnp.stack(factors))

    def slope(self, posterior: Parts[jax.Array]) -> Scalar:
        """Of that probability, in `entry` of theta."""
        return self._replace(likelihoods=self.likelihoods._replace(habit=self.slopes)).probability(posterior)


def acted_on(model: Cage2, action: Action, verb: Verb) -> HostSet:
    """The action's host if it has that verb, or else nobody."""
    return only(look_up(model.network.action_hosts, action), look_up(model.network.action_verbs, action) == verb)


class Explanations:
    """They are numbered from 0 to `count`. One that a step has no room for gets probability 0."""

    def __init__(self, model: Cage2) -> None:
        self._model, self._n_hosts = model, model.network.n_hosts
        hosts = range(self._n_hosts)
        suspects = range(self._n_hosts, self._n_hosts + _SUSPECTS)
        # The cause, the place in the list of all hosts followed by the suspects, and the effect.
        self._cases = np.array(
            [
                *((Cause.SCRIPT, host, Effect.NOTHING) for host in hosts),
                *((Cause.SCRIPT, suspect, effect) for suspect in suspects for effect in list(Effect)[1:]),
                (Cause.PAUSE, 0, Effect.NOTHING),
                *((Cause.SURPRISE, suspect, effect) for suspect in suspects[:_ALERTED] for effect in Effect),
            ],
            np.uint32,
        )
        self.count, self._pauses = len(self._cases), WorldPrior(model).pause.values
        usual = model.network.users_scan * _USUAL_HOSTS / _USERS_CHOICES
        self._users_odds = np.append(usual + (1 - _USUAL_HOSTS) / self._n_hosts, 0).astype(np.float32)

    def evidence(self, action: Action, observation: Observation) -> Evidence:
        seen = self._model.as_observed(self._model.first_state(), observation)
        first = lowest(jnp.where(seen.exploit_seen, seen.exploit_seen, seen.activity))
        second = lowest(seen.activity & ~only(first))
        hidden = lowest(acted_on(self._model, action, Verb.Decoy) & ~seen.activity)
        return Evidence(action, observation, jnp.minimum(jnp.stack([first, second, hidden]), self._n_hosts))

    def explain(self, evidence: Evidence, theta: Theta, state: State, number: Index) -> Explanation:
        cause, events, share = self._account(evidence, state, number)
        is_surprise = cause == Cause.SURPRISE
        able = choose(is_surprise, off_script.able(self._model, state, events.move, events.host), state)
        habit, slopes, entry = self._of_habits(evidence.action, theta, able, events)
        if_quiet, if_scanning = self._of_users(evidence, able, events)
        likelihoods = Parts(
            users=(1 - worlds.USERS) * if_quiet + worlds.USERS * if_scanning + _ANYTHING * ~is_surprise,
            tempo=self._of_tempos(state, cause),
            habit=habit,
            links=jnp.ones(len(worlds.MOVED)),
            surprise=jnp.where(is_surprise, worlds.SURPRISES, 1 - worlds.SURPRISES),
        )
        is_exact = ~is_surprise & (if_quiet + if_scanning > _UNSEEN_FILE)
        return Explanation(cause, events, share, likelihoods, slopes, entry, is_exact)

    def _account(self, evidence: Evidence, state: State, number: Index) -> tuple[Number, Events, Scalar]:
        """The cause, the events, and the chance that an attacker with that cause makes that move on that host."""
        cause, place, effect = look_up(self._cases, number)
        host = jnp.where(place < self._n_hosts, place, look_up(evidence.suspects, place - self._n_hosts))
        intended, targets = self._model.intent(worlds.awake(state))

        def by_cause(script: ArrayLike, pause: ArrayLike, surprise: ArrayLike) -> jax.Array:
            return jnp.where(cause == Cause.SCRIPT, script, jnp.where(cause == Cause.PAUSE, pause, surprise))

        surprising = jnp.where(effect == Effect.NOTHING, np.uint32(Move.SCAN), np.uint32(Move.EXPLOIT))
        move = by_cause(intended, np.uint32(Move.SLEEP), surprising)
        aimed_here = has(targets, host) / jnp.maximum(count(targets), 1)
        share = by_cause(aimed_here, intended != Move.SLEEP, 1 / (2 * self._n_hosts))
        return cause, Events(move, jnp.minimum(host, self._n_hosts - 1), effect), share * (host < self._n_hosts)

    def _of_tempos(self, state: State, cause: Number) -> jax.Array:
        """The likelihood of the cause, for each rate of pauses."""
        has_a_move = self._model.intent(worlds.awake(state)).move != Move.SLEEP
        resting = has_a_move * jnp.where(state.waiting == UNTIL_IT_WAKES, 1 - WorldPrior.WAKING, self._pauses)
        return jnp.where(cause == Cause.SURPRISE, 1, jnp.where(cause == Cause.PAUSE, resting, 1 - resting))

    def _of_habits(
        self, action: Action, theta: Theta, state: State, events: Events
    ) -> tuple[jax.Array, jax.Array, Index]:
        """The likelihood of the effect for each habit, its slope in theta, and the entry of theta that bears on it."""
        defended, _ = self._model.defend(state, action)

        def odds(habit: jax.Array) -> tuple[Scalar, Scalar, Index]:
            return self._model.effect_odds(worlds.in_habit(defended, habit), events.move, events.host, events.effect)

        bases, slopes, (entry, *_) = jax.vmap(odds)(jnp.arange(len(worlds.HABITS)))
        return jnp.maximum(bases + slopes * jnp.ravel(theta)[entry], 0), slopes, entry

    def _of_users(self, evidence: Evidence, state: State, events: Events) -> tuple[Scalar, Scalar]:
        """The likelihood of the observation if no user scans, and if one does. Users change nothing that is hidden."""
        seen = self._model.as_observed(state, evidence.observation)

        def fit(users_scan: HostSet) -> Scalar:
            after = self._model.resolve(state, evidence.action, events._replace(users_scan=users_scan))
            alerts_agree = (after.activity == seen.activity) & (after.exploit_seen == seen.exploit_seen)
            files_agree = (after.examined == seen.examined) & (after.suspected == seen.suspected)
            return alerts_agree * jnp.where(files_agree, 1, _UNSEEN_FILE)

        fits = jax.vmap(fit)(jnp.append(only(evidence.suspects), NOBODY))
        if_quiet, on_suspects = fits[-1], jnp.sum(look_up(self._users_odds, evidence.suspects) * fits[:-1])
        on_nothing = max(0.0, 1 - float(self._users_odds.sum()))
        return if_quiet, on_suspects + on_nothing * if_quiet
