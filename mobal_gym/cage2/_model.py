"""The twin: CAGE-2 as a `BranchingModel`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from mobal_gym._drawing import Scene
from mobal_gym._jit import look_up
from mobal_gym._model import Branch, BranchingModel, Step
from mobal_gym.cage2 import _view
from mobal_gym.cage2._actions import Verb
from mobal_gym.cage2._attackers import Attacker, Intent, Move, OneOf
from mobal_gym.cage2._dynamics import Dynamics, Traces
from mobal_gym.cage2._exploits import Effect, effect_tables, true_rates
from mobal_gym.cage2._machines import DECOY_SETS
from mobal_gym.cage2._network import OFFICIAL, Network
from mobal_gym.cage2._state import State, as_observed, first_state, observe
from mobal_gym.cage2.host_sets import Number, count, has, lowest, nth
from mobal_gym.checks import UsageError, one_of, probabilities, spelled
from mobal_gym.types import Action, Index, Key, Observation, Scalar

ATTACKERS = tuple(attacker.name for attacker in Attacker)
BACKENDS = ("jax", "cyborg")
RULES = ("leaderboard", "current")
ATTACKER_SPELLINGS = {
    "B_lineAgent": "b_line",
    "RedMeanderAgent": "meander",
    "RedMeander": "meander",
    "SleepAgent": "sleep",
}
"""CybORG's own names for them."""

Theta: TypeAlias = Float[Array | np.ndarray, "hosts decoy_sets"]
GivenTheta: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


def attacker_name(given: object) -> str:
    return one_of("attacker", spelled(given, ATTACKERS, ATTACKER_SPELLINGS), ATTACKERS)


def _theta(theta: GivenTheta, network: Network) -> np.ndarray:
    table = np.array([true_rates(site.machine) for site in network._sites], np.float32)
    if isinstance(theta, Mapping):
        for name, given in theta.items():
            host = network.host_number(one_of("host in theta", name, network.host_names))
            rates, most = probabilities(f"theta[{name!r}]", given), len(network._sites[host].machine.decoys)
            if rates.shape != (most + 1,):
                raise UsageError(
                    f"theta[{name!r}] has shape {rates.shape}; give {most + 1} rates, for 0 to {most} decoys"
                )
            table[host] = rates[np.minimum(np.bitwise_count(np.arange(DECOY_SETS)), most)]
    elif theta is not None:
        rates = probabilities("theta", theta)
        if rates.shape not in ((), table.shape):
            raise UsageError(f"theta has shape {rates.shape}; give a number, shape {table.shape} or a dict of hosts")
        table[:] = rates
    return table


class Cage2(BranchingModel[State, Theta]):
    """CAGE-2, step for step as CybORG plays it.

    Args:
        attacker: `b_line`, `meander` or `sleep`; or several of them, of which `reset` draws one uniformly.
        rules: `leaderboard` or `current`.
        theta: The probability that an exploit works, [13 hosts, 16 sets of scanned decoys]. None is the simulator's
            own. A number fills the table. A dict from host name to the rates with 0, 1, 2, ... decoys changes
            those hosts.
    """

    n_signals = 2 * (2 * OFFICIAL.n_hosts + 1)

    def __init__(
        self, attacker: str | Sequence[str] = "b_line", rules: str = "leaderboard", theta: GivenTheta = None
    ) -> None:
        names = attacker if isinstance(attacker, list | tuple) and attacker else [attacker]
        self.attackers = tuple(sorted({attacker_name(name) for name in names}))
        self.rules = one_of("rules", spelled(rules, RULES), RULES)
        self.network = network = OFFICIAL
        self.theta = _theta(theta, network)
        self.observation_space = spaces.MultiBinary(4 * network.n_hosts)
        self.action_space = spaces.Discrete(len(network.action_names))
        self.n_branches = len(Effect) * (network.n_hosts if "meander" in self.attackers else 1)
        self._among = tuple(Attacker[name] for name in self.attackers)
        self._dynamics, self._script = Dynamics(network), OneOf(network, self._among)

    @property
    def fits_one_kernel(self) -> bool:
        return type(self) is Cage2

    def fingerprint(self) -> Hashable:
        return self.attackers, self.rules, np.asarray(self.theta).tobytes()

    def first_state(self, attacker: str | None = None) -> State:
        """The start of an episode against `attacker`; by default the first of the model's."""
        return first_state(self.network)._replace(attacker=np.uint32(Attacker[attacker or self.attackers[0]]))

    def reset(self, key: Key) -> tuple[State, Observation]:
        attacker = jax.random.choice(key, np.array(self._among, np.uint32))
        state = jax.tree.map(jnp.asarray, self.first_state()._replace(attacker=attacker))
        return state, self.observe(state)

    def step(self, key: Key, state: State, action: Action, theta: Theta) -> Step[State]:
        target_draw, theta_draw, effect_draw = jax.random.uniform(key, (3,), jnp.float32)
        state, traces = self._dynamics.defend(state, action)
        move, targets = self.intent(state)
        host = nth(targets, (target_draw * count(targets)).astype(jnp.uint32), self.network.n_hosts)
        exploits, entry, row = self._exploit(state, move, host)
        works = theta_draw < jnp.ravel(theta)[entry]
        thresholds = look_up(effect_tables().thresholds, row, works.astype(jnp.int32))
        effect = jnp.sum(effect_draw >= thresholds, dtype=jnp.uint32)
        state = self._finish(state, traces, move, host, effect * exploits)
        return Step(state, self.observe(state), self._cost(state, action))

    def branch(self, state: State, action: Action, index: Index) -> Branch[State]:
        state, traces = self._dynamics.defend(state, action)
        move, targets = self.intent(state)
        index = jnp.asarray(index).astype(jnp.uint32)
        rank = jnp.where(move == Move.EXPLOIT, index // len(Effect), index)
        effect = jnp.where(move == Move.EXPLOIT, index % len(Effect), 0)
        host = nth(targets, rank, self.network.n_hosts)
        exploits, entry, row = self._exploit(state, move, host)
        if_fails, if_works = (
            jnp.where(exploits, look_up(effect_tables().odds, row, works, effect), effect == Effect.NOTHING)
            for works in (0, 1)
        )
        share = (rank < count(targets)) / jnp.maximum(count(targets), 1).astype(jnp.float32)
        state = self._finish(state, traces, move, host, effect * exploits)
        return Branch(state, self._cost(state, action), share * if_fails, share * (if_works - if_fails), entry)

    def log_likelihood(self, observation: Observation, state: State, action: Action, theta: Theta) -> Scalar:
        """The state includes the observer, so this is 0 or -inf."""
        seen = as_observed(state, observation)
        alerts_agree = (state.activity == seen.activity) & (state.exploit_seen == seen.exploit_seen)
        memories_agree = (state.examined == seen.examined) & (state.suspected == seen.suspected)
        return jnp.where(alerts_agree & memories_agree, 0.0, -jnp.inf)

    def signal(self, state: State, action: Action) -> Index:
        alert = jnp.where(state.activity != 0, 1 + 2 * lowest(state.activity) + (state.exploit_seen != 0), 0)
        analysed = look_up(self.network.action_verbs, action) == Verb.Analyse
        found = analysed & has(state.examined & state.suspected, look_up(self.network.action_hosts, action))
        return (2 * alert + found).astype(jnp.int32)

    def action_mask(self) -> np.ndarray:
        return self.network.action_mask.copy()

    def scene(self, state: State, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        access = [
            (int(state.shell) >> host & 1) + (int(state.root) >> host & 1) for host in range(self.network.n_hosts)
        ]
        return _view.scene(self.network, access, observation, action)

    def observe(self, state: State) -> Observation:
        """What the defender sees of `state`."""
        return observe(state, self.network.n_hosts)

    def as_observed(self, state: State, observation: Observation) -> State:
        """`state` with its observer showing `observation`."""
        return as_observed(state, observation)

    def defend(self, state: State, action: Action) -> tuple[State, Scalar]:
        """The state after the defender's half of a step, which is deterministic, and the action's own cost."""
        return self._dynamics.defend(state, action)[0], self._dynamics.action_cost(action)

    def intent(self, state: State) -> Intent:
        """The attacker's next move."""
        return self._script.intent(state)

    def _cost(self, after: State, action: Action) -> Scalar:
        return self._dynamics.action_cost(action) + self._dynamics.damage(after)

    def _exploit(self, state: State, move: Number, host: Number) -> tuple[jax.Array, Index, Index]:
        """Whether an exploit reaches `host`; the entry of theta and the row of effects that then apply."""
        exploits = (move == Move.EXPLOIT) & has(state.scanned, host) & self._dynamics.reachable(state, host)
        known = state.scanned_decoys.get(host)
        mail_broken = has(state.restored, host) & (self.rules == "leaderboard")
        rows = effect_tables().row[self._dynamics.images]
        row = look_up(rows, host, known, state.decoys.get(host), mail_broken.astype(jnp.uint32))
        return exploits, (host * DECOY_SETS + known).astype(jnp.int32), row

    def _finish(self, state: State, traces: Traces, move: Number, host: Number, effect: Number) -> State:
        state, succeeded = self._dynamics.attack(state, traces, move, host, effect, self.rules == "leaderboard")
        return self._script.learn(state, move, host, succeeded)
