"""A belief about each defended host by itself, which needs no script for the attacker.

Two things are hidden on a host: the attacker's access, and how many decoys its scans have shown it. On each step the
attacker has scanned the host, exploited it with some effect, or been elsewhere, and the host's alert says how likely
each is. When nothing shows anywhere, it has probably escalated a shell, as that is what pays. All chances and
consequences are read from the twin.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mobal_agents.problems.cage2._moves import ENOUGH_DECOYS, defended_hosts
from mobal_gym import Cage2
from mobal_gym.cage2 import RULES, Effect, Events, Move, State, Verb
from mobal_gym.cage2.host_sets import Number, count, has, only, set_of
from mobal_gym.jax_tools import look_up
from mobal_gym.programs.stored import compiled_for
from mobal_gym.types import Action, Observation, Scalar


class Access(IntEnum):
    CLEAN = 0
    FILE_LEFT = 1
    REMOVABLE = 2
    LOGIN = 3
    LASTING = 4
    ROOT = 5


_FIELDS = ("shell", "lasting", "root", "malware")
_BITS = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [1, 0, 0, 1], [1, 1, 0, 0], [1, 1, 0, 1], [1, 1, 1, 1]], bool)
"""Those fields of the twin's state, for each `Access`."""
HAS_SHELL, HAS_FILE = _BITS[:, 0], _BITS[:, 3]
_COUNTS = np.arange(ENOUGH_DECOYS + 1, dtype=np.uint32)

# The conjecture, as odds of what the attacker does.
_RESCAN, _EXPLOIT, _EXPLOIT_AFTER_A_MISSED_SCAN = 0.3, 0.7, 0.01
_HERE_UNSEEN = 0.1
"""That it was at this host, on a step that shows nothing anywhere."""
_ELSEWHERE = np.array([1, 0.05, 1e-7], np.float32)
"""That it was not, when the host shows nothing, activity (a user's), or an exploit."""
_ESCALATION = np.array([0.7, 0.1, 0], np.float32)
"""By the loudest alert on any host."""
_ANY_EFFECT = 1e-4
"""So that another taste in exploits than the told one cannot empty the belief."""


class HostBelief(NamedTuple):
    access: Float[Array, "hosts access"]
    unscanned: Float[Array, " hosts"]
    scanned: Float[Array, "hosts counts"]
    """That the attacker has scanned it, and knows of so many decoys."""
    decoys: Int[Array, " hosts"]
    """The set that is running."""
    restored: Bool[Array, " hosts"]


class _Tables(NamedTuple):
    """The first four are transition matrices of `Access`."""

    removed: np.ndarray
    restored: np.ndarray
    escalated: np.ndarray
    exploited: np.ndarray
    """One for each effect."""
    effects: Float[np.ndarray, "hosts running restored counts effects"]
    """The chance of each effect of an exploit."""


class HostFilter:
    def __init__(self, model: Cage2) -> None:
        self._model, self._network = model, model.network
        self.hosts = np.array(defended_hosts(model.network), np.uint32)
        read = compiled_for(self._read_tables, (), is_small=False, like=lambda: _Tables._make(_Tables._fields))
        self._tables = jax.device_get(read())
        self._success = self._tables.effects[..., Effect.LOGIN :].sum(axis=-1)

    def begin(self) -> HostBelief:
        hosts = len(self.hosts)
        return HostBelief(
            access=jnp.zeros((hosts, len(Access))).at[:, Access.CLEAN].set(1),
            unscanned=jnp.ones(hosts),
            scanned=jnp.zeros((hosts, len(_COUNTS))),
            decoys=jnp.zeros(hosts, jnp.uint32),
            restored=jnp.zeros(hosts, bool),
        )

    # The defender's half of a step. `where` says on which hosts, so that a planner can try one verb on all at once.

    def after_decoy(self, belief: HostBelief, actions: jax.Array) -> HostBelief:
        """`actions` has one for each host, and any but its own decoys leaves it as it is."""
        is_placed = self._network.decoy_actions[self.hosts] == actions[:, None]
        is_placed &= actions[:, None] != self._network.idle
        placed = jnp.sum(only(np.arange(is_placed.shape[1]), is_placed), axis=1)
        return belief._replace(decoys=belief.decoys | placed)

    def after_remove(self, belief: HostBelief, where: jax.Array) -> HostBelief:
        return belief._replace(
            access=jnp.where(where[:, None], _moved(belief.access, self._tables.removed), belief.access)
        )

    def after_restore(self, belief: HostBelief, where: jax.Array) -> HostBelief:
        return belief._replace(
            access=jnp.where(where[:, None], _moved(belief.access, self._tables.restored), belief.access),
            decoys=belief.decoys * ~where,
            restored=belief.restored | where,
        )

    def after_analyse(self, belief: HostBelief, where: jax.Array, found: jax.Array) -> HostBelief:
        """`found` says for each host whether a file was. One that nothing explains is taken to be root's."""
        surprise = 1e-9 * np.isin(list(Access), [Access.CLEAN, Access.ROOT])
        joint = (belief.access + surprise) * (found[:, None] == HAS_FILE)
        return belief._replace(
            access=jnp.where(where[:, None], joint / joint.sum(axis=1, keepdims=True), belief.access)
        )

    def aimed(self, action: Action, verb: Verb) -> Bool[Array, " hosts"]:
        return action == np.array([self._network.action_on(verb, int(host)) for host in self.hosts])

    def defended(self, belief: HostBelief, action: Action, observation: Observation) -> HostBelief:
        """After the action, given what it found. `observation` is the one that the step ends with."""
        _, _, examined, suspected = observation.reshape(-1, 4)[self.hosts].T != 0
        belief = self.after_decoy(belief, jnp.full(len(self.hosts), action))
        belief = self.after_remove(belief, self.aimed(action, Verb.Remove))
        belief = self.after_restore(belief, self.aimed(action, Verb.Restore))
        return self.after_analyse(belief, self.aimed(action, Verb.Analyse), examined & suspected)

    # The attacker's half.

    def attacked(self, before: HostBelief, belief: HostBelief, action: Action, observation: Observation) -> HostBelief:
        """`belief` is what `defended` made of `before`."""
        everywhere = alert_levels(observation)
        shown, loudest = everywhere[self.hosts], everywhere.max()
        here = jnp.where(shown > 0, shown == loudest, _HERE_UNSEEN * (loudest == 0))
        fits = here[:, None] * (
            jax.vmap(self._alerts, (0, 0, None))(jnp.asarray(self.hosts), before.decoys, action) == shown[:, None]
        )
        scan_fits, effect_fits = fits[:, :1], fits[:, 1:]

        # Each of these is the joint probability of the alert, an event, and what the attacker knows afterwards.
        at_first_scan = belief.unscanned[:, None] * self._running(belief)
        scans = scan_fits * (at_first_scan + _RESCAN * self._rescanned(belief))
        trying = _EXPLOIT * belief.scanned + _EXPLOIT_AFTER_A_MISSED_SCAN * at_first_scan
        exploits = trying[..., None] * (self._row(self._tables.effects, belief) + _ANY_EFFECT) * effect_fits[:, None]
        elsewhere = look_up(_ELSEWHERE, shown)
        evidence = scans.sum(axis=1) + exploits.sum(axis=(1, 2)) + elsewhere

        escalation = elsewhere * look_up(_ESCALATION, loudest)
        transition = (
            jnp.sum(exploits.sum(axis=1)[..., None, None] * self._tables.exploited, axis=1)
            + escalation[:, None, None] * self._tables.escalated
            + (scans.sum(axis=1) + elsewhere - escalation)[:, None, None] * np.eye(len(Access), dtype=np.float32)
        )
        return belief._replace(
            access=_moved(belief.access, transition) / evidence[:, None],
            unscanned=elsewhere * belief.unscanned / evidence,
            scanned=(scans + exploits.sum(axis=2) + elsewhere[:, None] * belief.scanned) / evidence[:, None],
        )

    def _running(self, belief: HostBelief) -> Bool[Array, "hosts counts"]:
        return jnp.minimum(count(belief.decoys), ENOUGH_DECOYS)[:, None] == _COUNTS

    def _rescanned(self, belief: HostBelief) -> Float[Array, "hosts counts"]:
        """What a second scan shows. Under the leaderboard's rules the attacker also keeps what it knew."""
        remembers = self._model.world.rules == RULES.index("leaderboard")
        kept = belief.scanned * (remembers & (count(belief.decoys)[:, None] < _COUNTS))
        return kept + self._running(belief) * jnp.sum(belief.scanned - kept, axis=1, keepdims=True)

    def _row(self, table: np.ndarray, belief: HostBelief) -> jax.Array:
        return look_up(table, np.arange(len(self.hosts)), belief.decoys, belief.restored)

    def success_rates(self, belief: HostBelief) -> tuple[jax.Array, jax.Array]:
        """For each host, the chance that an exploit works: as things are, and after one more scan."""
        rates, at_first_scan = self._row(self._success, belief), belief.unscanned[:, None] * self._running(belief)
        now, later = belief.scanned + at_first_scan, self._rescanned(belief) + at_first_scan
        return jnp.sum(now * rates, axis=1), jnp.sum(later * rates, axis=1)

    def damage(self, belief: HostBelief) -> Scalar:
        """The expected cost of the hosts that are held."""
        return belief.access[:, Access.ROOT] @ self._network.values[self.hosts].astype(np.float32)

    # Questions to the twin.

    def _state(self, host: Number, decoys: Number) -> State:
        """One in which the attacker can reach `host`, and has scanned it."""
        first, inside = self._model.first_state(), set_of(self._network.enterprise_servers)
        return first._replace(decoys=first.decoys.put(host, decoys), scanned=only(host), shell=inside)

    def _alerts(self, host: Number, decoys: Number, action: Action) -> jax.Array:
        """The host's alert level after a scan of it, and after an exploit with each effect."""

        def level(move: Number, effect: Number) -> jax.Array:
            after = self._model.resolve(self._state(host, decoys), action, Events(move, host, effect))
            return has(after.activity, host).astype(jnp.int32) + has(after.exploit_seen, host)

        events = np.array([(Move.SCAN, Effect.NOTHING), *((Move.EXPLOIT, effect) for effect in Effect)], np.uint32)
        return jax.vmap(level)(*events.T)

    def _transitions(self, action: Action, move: Number, effect: Number) -> jax.Array:
        """They are the same on every host."""
        host = self.hosts[0]

        def row(bits: jax.Array) -> jax.Array:
            sets: dict[str, Any] = {name: only(host, bit) for name, bit in zip(_FIELDS, bits, strict=True)}
            after = self._model.resolve(self._model.first_state()._replace(**sets), action, Events(move, host, effect))
            return jnp.all(jnp.stack([has(getattr(after, name), host) for name in _FIELDS]) == _BITS, axis=1)

        return jax.vmap(row)(jnp.asarray(_BITS)).astype(jnp.float32)

    def _effect_odds(self, host: Number, running: Number, restored: Number, known: Number, effect: Number) -> Scalar:
        state = self._state(host, running)._replace(restored=only(host, restored))
        state = state._replace(scanned_decoys=state.scanned_decoys.put(host, only(known) - 1))
        base, slope, entry = self._model.effect_odds(state, np.uint32(Move.EXPLOIT), host, effect)
        return base + slope * jnp.ravel(self._model.theta)[entry]

    def _read_tables(self) -> _Tables:
        network, host = self._network, int(self.hosts[0])
        steps = [(network.action_on(verb, host), Move.SLEEP, Effect.NOTHING) for verb in (Verb.Remove, Verb.Restore)]
        steps += [
            (network.idle, Move.ESCALATE, Effect.NOTHING),
            *((network.idle, Move.EXPLOIT, each) for each in Effect),
        ]
        transitions = jax.vmap(self._transitions)(*np.array(steps, np.uint32).T)
        grid = np.meshgrid(self.hosts, range(self._model.theta.shape[1]), (0, 1), _COUNTS, list(Effect), indexing="ij")
        effects = jax.vmap(self._effect_odds)(*(jnp.asarray(each.ravel(), jnp.uint32) for each in grid))
        return _Tables._make([*transitions[:3], transitions[3:], effects.reshape(grid[0].shape)])


def alert_levels(observation: Observation) -> Int[Array, " hosts"]:
    """For every host of the network: 0 for nothing, 1 for activity, 2 for an exploit."""
    return observation.reshape(-1, 4)[:, :2].astype(jnp.int32).sum(axis=1)


def _moved(access: jax.Array, transition: jax.Array | np.ndarray) -> jax.Array:
    return jnp.sum(access[..., None] * transition, axis=-2)
