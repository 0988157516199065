"""The twin: CAGE-2 as a `BranchingModel`."""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_gym._drawing import Scene
from mobal_gym._model import Branch, BranchingModel, Step
from mobal_gym.cage2 import _attackers, _view
from mobal_gym.cage2._actions import ACTION_NAMES, TARGET, VERB, Verb
from mobal_gym.cage2._attackers import Attacker, Intent, Move
from mobal_gym.cage2._dynamics import Traces, action_cost, attack, damage, defend, reachable
from mobal_gym.cage2._exploits import DECOY_SETS, Effect, effect_tables, true_theta
from mobal_gym.cage2._network import HOST_NAMES, NETWORK, Host
from mobal_gym.cage2._state import State, count, has, look_up, lowest, observe, observed_sets
from mobal_gym.checks import UsageError, one_of, probabilities

ATTACKERS = tuple(attacker.name for attacker in Attacker)
BACKENDS = ("jax", "cyborg")
RULES = ("leaderboard", "current")
THETA_SHAPE = (len(Host), DECOY_SETS)

_MEMBER_BITS = np.arange(2 ** len(Host))[:, None] >> np.arange(len(Host)) & 1
_NTH_MEMBER = np.argsort(-_MEMBER_BITS, axis=1, kind="stable").astype(np.uint8)
"""[set of hosts, n]."""


def _theta(theta: Any) -> np.ndarray:
    table = true_theta()
    if isinstance(theta, Mapping):
        for name, given in theta.items():
            host = Host[one_of("host in theta", name, HOST_NAMES)]
            rates, most = probabilities(f"theta[{name!r}]", given), len(NETWORK[host].machine.decoys)
            if rates.shape != (most + 1,):
                raise UsageError(
                    f"theta[{name!r}] has shape {rates.shape}; give {most + 1} rates, for 0 to {most} decoys"
                )
            table[host] = rates[np.minimum(np.bitwise_count(np.arange(DECOY_SETS)), most)]
    elif theta is not None:
        rates = probabilities("theta", theta)
        if rates.shape not in ((), THETA_SHAPE):
            raise UsageError(f"theta has shape {rates.shape}; give a number, shape {THETA_SHAPE} or a dict of hosts")
        table[:] = rates
    return table


class Cage2(BranchingModel):
    """CAGE-2, step for step as CybORG plays it.

    Args:
        attacker: `b_line`, `meander` or `sleep`; or several of them, of which `reset` draws one uniformly.
        rules: `leaderboard` or `current`.
        theta: The probability that an exploit works, [13 hosts, 16 sets of scanned decoys]. None is the simulator's
            own. A number fills the table. A dict from host name to the rates with 0, 1, 2, ... decoys changes
            those hosts.
    """

    n_signals = 2 * (2 * len(Host) + 1)

    def __init__(self, attacker: str | Sequence[str] = "b_line", rules: str = "leaderboard", theta: Any = None) -> None:
        names = attacker if isinstance(attacker, list | tuple) and attacker else [attacker]
        self.attackers = tuple(sorted({one_of("attacker", name, ATTACKERS) for name in names}))
        self.rules = one_of("rules", rules, RULES)
        self.theta = _theta(theta)
        self.observation_space = spaces.MultiBinary(4 * len(Host))
        self.action_space = spaces.Discrete(len(ACTION_NAMES))
        self.n_branches = len(Effect) * (len(Host) if "meander" in self.attackers else 1)
        self._among = tuple(Attacker[name] for name in self.attackers)

    @property
    def fits_one_kernel(self) -> bool:
        return type(self) is Cage2

    def fingerprint(self) -> Hashable:
        return self.attackers, self.rules, self.theta.tobytes()

    def reset(self, key: jax.Array) -> tuple[State, jax.Array]:
        attacker = jax.random.choice(key, np.array(self._among, np.uint32))
        state = jax.tree.map(jnp.asarray, State(attacker=attacker))
        return state, observe(state)

    def step(self, key: jax.Array, state: State, action: jax.Array, theta: jax.Array) -> Step:
        target_draw, theta_draw, effect_draw = jax.random.uniform(key, (3,), jnp.float32)
        state, traces = defend(state, action)
        move, targets = self._intent(state)
        host = self._nth(targets, (target_draw * count(targets)).astype(jnp.uint32))
        exploits, entry, row = self._exploit(state, move, host)
        works = theta_draw < jnp.ravel(theta)[entry]
        effect = jnp.sum(effect_draw >= look_up(_thresholds(), row, works.astype(jnp.int32)), dtype=jnp.uint32)
        state = self._finish(state, traces, move, host, effect * exploits)
        return Step(state, observe(state), action_cost(action) + damage(state))

    def branch(self, state: State, action: jax.Array, index: jax.Array) -> Branch:
        state, traces = defend(state, action)
        move, targets = self._intent(state)
        index = jnp.asarray(index).astype(jnp.uint32)
        rank = jnp.where(move == Move.EXPLOIT, index // len(Effect), index)
        effect = jnp.where(move == Move.EXPLOIT, index % len(Effect), 0)
        host = self._nth(targets, rank)
        exploits, entry, row = self._exploit(state, move, host)
        if_fails, if_works = (
            jnp.where(exploits, look_up(effect_tables().odds, row, works, effect), effect == Effect.NOTHING)
            for works in (0, 1)
        )
        share = (rank < count(targets)) / jnp.maximum(count(targets), 1).astype(jnp.float32)
        state = self._finish(state, traces, move, host, effect * exploits)
        return Branch(
            state, action_cost(action) + damage(state), share * if_fails, share * (if_works - if_fails), entry
        )

    def log_likelihood(self, observation: jax.Array, state: State, action: Any, theta: Any) -> jax.Array:
        """The state includes the observer, so this is 0 or -inf."""
        agree = [getattr(state, name) == seen for name, seen in observed_sets(observation).items()]
        return jnp.where(reduce(jnp.logical_and, agree), 0.0, -jnp.inf)

    def signal(self, state: State, action: jax.Array) -> jax.Array:
        alert = jnp.where(state.activity != 0, 1 + 2 * lowest(state.activity) + (state.exploit_seen != 0), 0)
        found = (look_up(VERB, action) == Verb.Analyse) & has(state.examined & state.suspected, look_up(TARGET, action))
        return (2 * alert + found).astype(jnp.int32)

    def scene(self, state: State, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        access = [(int(state.shell) >> host & 1) + (int(state.root) >> host & 1) for host in Host]
        return _view.scene(access, observation, action)

    def _intent(self, state: State) -> Intent:
        return _attackers.intent(self._among, state)

    @staticmethod
    def _nth(targets: jax.Array, rank: jax.Array) -> jax.Array:
        return look_up(_NTH_MEMBER, targets, rank).astype(jnp.uint32)

    def _exploit(self, state: State, move: jax.Array, host: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Whether an exploit reaches `host`; the entry of theta and the row of effects that then apply."""
        exploits = (move == Move.EXPLOIT) & has(state.scanned, host) & reachable(state, host)
        known = state.scanned_decoys.get(host)
        mail_broken = has(state.restored, host) & (self.rules == "leaderboard")
        row = look_up(effect_tables().row, host, known, state.decoys.get(host), mail_broken.astype(jnp.uint32))
        return exploits, (host * DECOY_SETS + known).astype(jnp.int32), row

    def _finish(self, state: State, traces: Traces, move: jax.Array, host: jax.Array, effect: jax.Array) -> State:
        state, succeeded = attack(state, traces, move, host, effect, ports_accumulate=self.rules == "leaderboard")
        return _attackers.learn(self._among, state, move, host, succeeded)


def _thresholds() -> np.ndarray:
    """Cumulative odds of the effects, set to exactly 1 past the last possible one so that rounding picks no other."""
    odds = effect_tables().odds
    later = odds[..., ::-1].cumsum(-1)[..., ::-1][..., 1:]
    return np.where(later > 0, odds.cumsum(-1)[..., :-1], 1).astype(np.float32)
