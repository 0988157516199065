"""The twin: CAGE-2 as a `BranchingModel`."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from mobal_gym._drawing import Event, Scene
from mobal_gym._jit import choose, computed_once, look_up
from mobal_gym._model import Branch, BranchingModel, Step
from mobal_gym._threefry import uniforms
from mobal_gym.cage2._networks import truth
from mobal_gym.cage2._networks import view as _view
from mobal_gym.cage2._networks.actions import Move, Verb
from mobal_gym.cage2._networks.habits import EXPLOIT_CHOICES, USERS_ACTIVITY, Habits
from mobal_gym.cage2._networks.layout import Layout, layout_of
from mobal_gym.cage2._networks.machines import DECOY_SETS
from mobal_gym.cage2._networks.network import OFFICIAL, USERS_HOSTS, Network, Role
from mobal_gym.cage2._networks.options import RULES, Attacker, check_users, playable_attacker
from mobal_gym.cage2._networks.scenario_files import GivenNetwork, read_network
from mobal_gym.cage2._twin.attackers import Intent, OneOf, b_line_path
from mobal_gym.cage2._twin.dynamics import Defences, Dynamics, Events, Traces
from mobal_gym.cage2._twin.exploits import Effect, effect_tables, rates_by_image, true_rates
from mobal_gym.cage2._twin.state import State, World, as_observed, first_state, observe
from mobal_gym.cage2.host_sets import Number, count, has, lowest, nth, only, set_of
from mobal_gym.checks import UsageError, one_of, probabilities, spelled
from mobal_gym.types import Action, AnyArray, Index, Key, Observation, Scalar

_ASLEEP = Intent(np.uint32(Move.SLEEP), set_of([0]))

Theta: TypeAlias = Float[Array | np.ndarray, "hosts decoy_sets"]
"""The probability that an exploit works, [hosts, 16], by host and by the set of decoys that was scanned there."""
GivenTheta: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


class Draws(NamedTuple):
    """The uniform random numbers of one step. A world without users or pauses draws none for them."""

    target: Scalar
    works: Scalar
    effect: Scalar
    users: Scalar | None
    pause: Scalar | None


class Played(NamedTuple):
    """A step, with what happened in it and whether the attacker's move worked."""

    step: Step[State]
    events: Events
    succeeded: jax.Array


def _theta(theta: GivenTheta, network: Network, choice: str) -> np.ndarray:
    table = np.array([true_rates(site.machine, choice) for site in network._sites], np.float32)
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
    """The twin: CAGE-2 in JAX, step for step as CybORG plays it.

    The state is a `State`. An observation is int8 [4 * hosts], and an action is an index in `network.action_names`.

    Args:
        attacker: `b_line`, `meander` or `sleep`; or several of them, of which `reset` draws one uniformly.
        rules: `leaderboard` or `current`.
        theta: The probability that an exploit works, [hosts, 16 sets of scanned decoys]. None is the simulator's own. A
            number fills the table. A dict from host name to the rates with 0, 1, 2, ... decoys changes those hosts.
        scenario_file: The network, as `read_network` takes it.
        green: Whether harmless users scan hosts, which causes false alerts.
        delay: For how many steps the attacker sleeps before its first move.
        pause: The probability that it sleeps on each later step.
        exploit_choice: How it chooses exploits: one of `EXPLOIT_CHOICES`.

    Attributes:
        network: The `Network`, which names the hosts and the actions.
        attackers: The names of the attackers that `reset` draws from, sorted.
        habits: The last four arguments, as `Habits`.
        world: The `World` that applies to a state that carries none of its own.
    """

    n_signals = 2 * (2 * OFFICIAL.n_hosts + 1)

    def __init__(
        self,
        attacker: str | Sequence[str] = "b_line",
        rules: str = "leaderboard",
        theta: GivenTheta = None,
        *,
        scenario_file: GivenNetwork = None,
        green: bool = False,
        delay: int = 0,
        pause: float = 0.0,
        exploit_choice: str = "favourite",
    ) -> None:
        self.scenario_file = scenario_file
        self.network = network = read_network(scenario_file)
        if network.inexact:
            raise UsageError(f"{network.inexact}, so the twin cannot play it exactly; use backend cyborg")
        names = attacker if isinstance(attacker, list | tuple) and attacker else [attacker]
        self.attackers = tuple(sorted({playable_attacker(name, network) for name in names}))
        self.rules = one_of("rules", spelled(rules, RULES), RULES)
        self.habits = habits = Habits(green or network.has_users, delay, pause, exploit_choice).checked()
        check_users(habits.green, network)
        taste, rules_number = map(np.uint32, (EXPLOIT_CHOICES.index(habits.exploit_choice), RULES.index(self.rules)))
        self.world = World(USERS_ACTIVITY * habits.green, habits.pause, taste, rules_number)
        self.theta = _theta(theta, network, habits.exploit_choice)
        self.observation_space = spaces.MultiBinary(4 * network.n_hosts)
        self.action_space = spaces.Discrete(len(network.action_names))
        exploits = len(Effect) * (network.n_hosts if "meander" in self.attackers else 1)
        self._attack_branches = max(exploits, len(network.entry_hosts)) + (habits.pause > 0)
        self.n_branches = self._attack_branches * (len(USERS_HOSTS) + 1 if habits.green else 1)
        self.n_signals = 2 * (2 * network.n_hosts + 1) * (network.n_hosts + 1 if habits.green else 1)
        self._among = tuple(Attacker[name] for name in self.attackers)
        self._play_on(layout_of(network), Defences.of(network))

    def _play_on(self, layout: Layout, defences: Defences) -> None:
        """Set the network that a step is played on. A step reads it only from here, so its arrays may be traced."""
        self._layout, self._dynamics, self._script = layout, Dynamics(layout, defences), OneOf(layout, self._among)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """A model that a release pickled has no layout."""
        vars(self).update(attributes)
        if "_among" in attributes and "_layout" not in attributes:
            self._play_on(layout_of(self.network), Defences.of(self.network))

    @property
    def fits_one_kernel(self) -> bool:
        return type(self) is Cage2

    def fingerprint(self) -> Hashable:
        return self.attackers, self.rules, np.asarray(self.theta).tobytes(), self.habits, self.network

    def but(self, **changes: Any) -> "Cage2":
        """A new `Cage2` with some of the constructor's arguments changed, as in `model.but(rules="current")`.

        A `theta` of your own is kept. The simulator's own follows the new network and `exploit_choice`.
        """
        is_simulators = np.array_equal(self.theta, _theta(None, self.network, self.habits.exploit_choice))
        own: dict[str, Any] = {
            "attacker": self.attackers,
            "rules": self.rules,
            "theta": None if is_simulators else self.theta,
            "scenario_file": self.network,
        }
        return Cage2(**own | self.habits._asdict() | changes)

    def first_state(self, attacker: str | None = None) -> State:
        """The start of an episode against `attacker`; by default the first of the model's."""
        waiting = np.uint32(self.habits.delay) if self.habits.delay else None
        return first_state(self._layout)._replace(
            attacker=np.uint32(Attacker[attacker or self.attackers[0]]), waiting=waiting
        )

    def reset(self, key: Key) -> tuple[State, Observation]:
        attacker = jax.random.choice(key, np.array(self._among, np.uint32))
        state = jax.tree.map(jnp.asarray, self.first_state()._replace(attacker=attacker))
        return state, self.observe(state)

    def step(self, key: Key, state: State, action: Action, theta: Theta) -> Step[State]:
        return self._step_in_detail(key, state, action, theta).step

    def _step_in_detail(self, key: Key, state: State, action: Action, theta: Theta | None) -> Played:
        """A state that carries its world may be given no theta. Then the simulator's own rates apply."""
        draws = self._draws(key, state)
        state, traces = self._dynamics.defend(state, action)
        move, targets = self.intent(state)
        move, host = computed_once(self._aim, Intent(self._unless_paused(state, move, draws), targets), draws.target)
        events = self._drawn_events(state, move, host, draws, theta)
        state, succeeded = self._attack(state, traces, events)
        state = self._script.learn(state, move, host, succeeded)
        return Played(Step(state, self.observe(state), self._cost(state, action)), events, succeeded)

    def truth_of(self, state: State) -> dict[str, jax.Array]:
        """Return the attacker's `access` and the number of `decoys` on each host. An environment adds its last move."""
        return self._dynamics.truth(state)

    def cost_parts_of(self, before: State, action: Action, after: State) -> dict[str, Scalar]:
        """Return the cost of the attacker's access to each host, as in `access User1`, of `Impact` and of `Restore`."""
        network = self.network
        by_host = (value * has(after.root, host) for host, value in enumerate(network.values.tolist()))
        impact, restore = network.outage_cost * after.outage, self._dynamics.action_cost(action)
        return truth.cost_parts(network, by_host, impact, restore)

    def _step_and_truth(
        self, key: Key, state: State, action: Action, theta: Theta
    ) -> tuple[Step[State], Mapping[str, AnyArray]]:
        if type(self).step is not Cage2.step:  # What the attacker does in a subclass's own step is not known here.
            return super()._step_and_truth(key, state, action, theta)
        step, events, succeeded = self._step_in_detail(key, state, action, theta)
        move_number = look_up(truth.move_numbers(self.network), events.move, events.host)
        return step, self.truth_of(step.state) | truth.of_attack(move_number, succeeded)

    def _draws(self, key: Key, state: State) -> Draws:
        has_users, pauses = (state.world is not None or habit for habit in (self.habits.green, self.habits.pause > 0))
        target, works, effect, *more = uniforms(key, 3 + has_users + pauses)
        return Draws(target, works, effect, more[0] if has_users else None, more[-1] if pauses else None)

    def _unless_paused(self, state: State, move: Number, draws: Draws) -> Number:
        if draws.pause is None:
            return move
        return jnp.where(draws.pause < (state.world or self.world).pause, np.uint32(Move.SLEEP), move)

    def _drawn_events(self, defended: State, move: Number, host: Number, draws: Draws, theta: Theta | None) -> Events:
        exploits, entry, row = self._exploit(defended, move, host)
        if theta is None:
            works = draws.works < self._true_rate(defended.world or self.world, entry)
        else:
            works = draws.works < self._rate(defended, jnp.ravel(theta)[entry], entry)
        thresholds = look_up(effect_tables(self._choices(defended)).thresholds, row, works.astype(jnp.int32))
        effect = jnp.sum(draws.effect >= thresholds, dtype=jnp.uint32)
        users_scan = None
        if draws.users is not None:  # A draw past `world.users` falls on the last entry, which is nobody.
            activity = jnp.maximum((defended.world or self.world).users, 1e-9)
            place = jnp.minimum(draws.users / activity, 1) * len(USERS_HOSTS)
            users_scan = computed_once(partial(look_up, self._layout.users_hosts), place.astype(jnp.int32))
        return Events(move, host, effect * exploits, users_scan)

    def _aim(self, intent: Intent, draw: Scalar) -> tuple[Number, Number]:
        rank = (draw * count(intent.targets)).astype(jnp.uint32)
        return intent.move, nth(intent.targets, rank, self._layout.n_places)

    def branch(self, state: State, action: Action, index: Index) -> Branch[State]:
        """One outcome of a step. Users and pauses are those of the model's own world, whatever the state carries."""
        return self._branch(state, action, index)[0]

    def _branch(self, state: State, action: Action, index: Index) -> tuple[Branch[State], Events]:
        state, traces = self._dynamics.defend(state, action)
        move, targets = self.intent(state)
        index, share, users_scan = jnp.asarray(index).astype(jnp.uint32), jnp.float32(1), None
        if self.habits.green:
            place, index = jnp.divmod(index, np.uint32(self._attack_branches))
            users_scan = look_up(self._layout.users_hosts, place)
            share *= jnp.where(place < len(USERS_HOSTS), USERS_ACTIVITY / len(USERS_HOSTS), 1 - USERS_ACTIVITY)
        if self.habits.pause:
            pauses = index == self._attack_branches - 1
            share *= jnp.where(pauses, self.habits.pause, 1 - self.habits.pause)
            move, targets = choose(pauses, _ASLEEP, Intent(move, targets))
            index *= ~pauses
        rank = jnp.where(move == Move.EXPLOIT, index // len(Effect), index)
        effect = jnp.where(move == Move.EXPLOIT, index % len(Effect), 0)
        host = nth(targets, rank, self._layout.n_places)
        base, slope, entry = self.effect_odds(state, move, host, effect)
        share *= (rank < count(targets)) / jnp.maximum(count(targets), 1).astype(jnp.float32)
        events = Events(move, host, effect * self._exploit(state, move, host)[0], users_scan)
        state = self._finish(state, traces, events)
        return Branch(state, self._cost(state, action), share * base, share * slope, entry), events

    def effect_odds(self, defended: State, move: Number, host: Number, effect: Number) -> tuple[Scalar, Scalar, Index]:
        """The probability that the attacker's `move` on `host` has `effect`, as a function of theta.

        Args:
            defended: The state after the defender's half of the step, from `defend`.
            move: A `Move`.
            host: The number of the host.
            effect: An `Effect`.

        Returns:
            `base`, the part of the probability that does not depend on theta.
            `slope`, the factor on the entry of theta that it depends on.
            `entry`, so that the probability is `base + slope * theta.ravel()[entry]`.
        """
        exploits, entry, row = self._exploit(defended, move, host)
        odds = effect_tables(self._choices(defended)).odds
        if_fails, if_works = (
            jnp.where(exploits, look_up(odds, row, works, effect), effect == Effect.NOTHING) for works in (0, 1)
        )
        fixed, own = (self._rate(defended, jnp.float32(rate), entry) for rate in (0, 1))
        return if_fails + fixed * (if_works - if_fails), (own - fixed) * (if_works - if_fails), entry

    def exploit_rate(self, state: State, theta: Theta, host: Number | np.ndarray, decoys: Number) -> Scalar:
        """The probability under `theta` that an exploit of `host` works, if no Restore has changed the host.

        `decoys` is the set of decoys that the attacker has scanned there, as a number below 16. Only the `World` of
        `state` matters.
        """
        entry = jnp.asarray(host * DECOY_SETS + decoys, jnp.int32)
        return self._rate(state, look_up(jnp.ravel(theta), entry), entry)

    def resolve(self, state: State, action: Action, events: Events) -> State:
        """The state after a whole step in which `events` happen, whether or not the attacker's script would have it."""
        return self._finish(*self._dynamics.defend(state, action), events)

    def log_likelihood(self, observation: Observation, state: State, action: Action, theta: Theta) -> Scalar:
        """The state includes the observer, so this is 0 or -inf."""
        seen = as_observed(state, observation)
        alerts_agree = (state.activity == seen.activity) & (state.exploit_seen == seen.exploit_seen)
        memories_agree = (state.examined == seen.examined) & (state.suspected == seen.suspected)
        return jnp.where(alerts_agree & memories_agree, 0.0, -jnp.inf)

    def signal(self, state: State, action: Action) -> Index:
        first = lowest(jnp.where(state.exploit_seen != 0, state.exploit_seen, state.activity))
        alert = jnp.where(state.activity != 0, 1 + 2 * first + (state.exploit_seen != 0), 0)
        analysed = look_up(self.network.action_verbs, action) == Verb.Analyse
        found = analysed & has(state.examined & state.suspected, look_up(self.network.action_hosts, action))
        if self.habits.green:  # A second host may show a scan.
            second = jnp.minimum(lowest(state.activity & ~only(first)), self.network.n_hosts)
            alert += (2 * self.network.n_hosts + 1) * second
        return (2 * alert + found).astype(jnp.int32)

    def action_mask(self) -> np.ndarray:
        return self.network.action_mask.copy()

    def scene(self, state: State, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        access = [
            (int(state.shell) >> host & 1) + (int(state.root) >> host & 1) for host in range(self.network.n_hosts)
        ]
        decoys = np.bitwise_count(np.asarray(state.decoys.get(np.arange(self.network.n_hosts)))).tolist()
        return _view.scene(self.network, access, decoys, observation, action)

    def events(self, before: State, action: np.ndarray, after: State) -> list[Event]:
        """What a replay says of a step: the events of the likeliest branch from `before` to `after`."""
        found, (move, host, effect, scan) = jax.device_get(
            _likeliest_events(self, before._replace(attacker=after.attacker), action, after)
        )
        user = int(scan).bit_length() - 1 if scan else None
        return _view.events(self.network, int(action), Move(int(move) * found), int(host), effect >= Effect.LOGIN, user)

    def observe(self, state: State) -> Observation:
        """The defender's observation in `state`, int8 [4 * hosts]."""
        return observe(state, self._layout.n_places)

    def as_observed(self, state: State, observation: Observation) -> State:
        """A copy of `state` for which `observe` returns `observation`. The attacker's true access stays as it is."""
        return as_observed(state, observation)

    def defend(self, state: State, action: Action) -> tuple[State, Scalar]:
        """The state after the defender's half of a step, which is deterministic, and the action's own cost."""
        return self._dynamics.defend(state, action)[0], self._dynamics.action_cost(action)

    def intent(self, state: State) -> Intent:
        """The scripted attacker's next move in `state` and its possible targets, unless it pauses."""
        intent = self._script.intent(state)
        return intent if state.waiting is None else choose(state.waiting > 0, _ASLEEP, intent)

    def b_line_host(self, state: State, role: Number | Role) -> Number:
        """The number of the host in that `role` on B-line's path. It means nothing until B-line has chosen its user
        host.
        """
        return b_line_path(self._layout, state, role)

    def _cost(self, after: State, action: Action) -> Scalar:
        return self._dynamics.action_cost(action) + self._dynamics.damage(after)

    def _choices(self, state: State) -> tuple[str, ...]:
        return (self.habits.exploit_choice,) if state.world is None else EXPLOIT_CHOICES

    def _rate(self, state: State, given: Scalar, entry: Index) -> Scalar:
        """Theta speaks of the model's own taste in exploits. A state with another has that one's true rates."""
        if state.world is None:
            return given
        return jnp.where(state.world.taste == self.world.taste, given, self._true_rate(state.world, entry))

    def _true_rate(self, world: World, entry: Index) -> Scalar:
        host, decoys = jnp.divmod(entry.astype(jnp.uint32), np.uint32(DECOY_SETS))
        return self._dynamics.by_image(rates_by_image(), host, world.taste, decoys)

    def _exploit(self, state: State, move: Number, host: Number) -> tuple[jax.Array, Index, Index]:
        """Whether an exploit reaches `host`; the entry of theta and the row of effects that then apply."""
        exploits = (move == Move.EXPLOIT) & has(state.scanned, host) & self._dynamics.reachable(state, host)
        known = state.scanned_decoys.get(host)
        mail_broken = (has(state.restored, host) & self._on_leaderboard(state)).astype(jnp.uint32)
        rows, taste = effect_tables(self._choices(state)).row.swapaxes(0, 1), state.world.taste if state.world else 0
        row = self._dynamics.by_image(rows, host, taste, known, state.decoys.get(host), mail_broken)
        return exploits, (host * DECOY_SETS + known).astype(jnp.int32), row

    def _on_leaderboard(self, state: State) -> jax.Array | np.bool_:
        return (state.world or self.world).rules == RULES.index("leaderboard")

    def _attack(self, defended: State, traces: Traces, events: Events) -> tuple[State, jax.Array]:
        state, succeeded = self._dynamics.attack(defended, traces, events, self._on_leaderboard(defended))
        if state.waiting is not None:
            state = state._replace(waiting=state.waiting - (state.waiting > 0))
        return state, succeeded

    def _finish(self, defended: State, traces: Traces, events: Events) -> State:
        state, succeeded = self._attack(defended, traces, events)
        return self._script.learn(state, events.move, events.host, succeeded)


@partial(jax.jit, static_argnums=0)
def _likeliest_events(model: Cage2, before: State, action: Action, after: State) -> tuple[jax.Array, Events]:
    branches, events = jax.vmap(model._branch, (None, None, 0))(before, action, jnp.arange(model.n_branches))
    same = jnp.stack(jax.tree.leaves(jax.tree.map(jnp.equal, branches.state, after))).all(axis=0)
    odds = same * branches.probability(jnp.asarray(model.theta))
    return odds.max() > 0, jax.tree.map(lambda leaf: leaf[odds.argmax()], events)
