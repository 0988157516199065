"""Gymnasium's interface over the real simulator."""

import copy
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from mobal_gym._drawing import Event, Scene
from mobal_gym._env import RenderedEnv, as_info, observed_space, refuse_options
from mobal_gym.cage2._networks import view as _view
from mobal_gym.cage2._networks.habits import Habits
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._networks.options import RULES, check_users, is_own_attacker, playable_attacker
from mobal_gym.cage2._networks.scenario import with_users
from mobal_gym.cage2._networks.scenario_files import GivenNetwork, load_scenario
from mobal_gym.cage2._players.plug_ins import Player, attacking_player, construct, load_own
from mobal_gym.cage2._real import hidden_state
from mobal_gym.cage2._real import shortcuts as _shortcuts
from mobal_gym.cage2._real import simulator as _simulator
from mobal_gym.cage2._real.copies import check_dynamics
from mobal_gym.cage2._real.moves import SeatedPlayer
from mobal_gym.cage2._real.official_names import allow_official_names
from mobal_gym.cage2._real.packages import FORK, Package
from mobal_gym.cage2._real.red import Habitual, speaking_to
from mobal_gym.cage2._real.users_code import package_used_by
from mobal_gym.cage2._real.wrapped_red import WrappedRed, is_behind
from mobal_gym.checks import UsageError, member, one_of, spelled
from mobal_gym.inputs import imports
from mobal_gym.inputs.generators import SWAPPED, HasOwnGenerators, States
from mobal_gym.inputs.wrappers import Wrap, wrap_beside, wrap_in

_REHEARSED_STEPS = 50


_keep_ports = _simulator.keep_ports  # Pickles of releases look for it here.


def _own_attacker(
    given: Any, network: Network, scenario: dict[str, Any]
) -> tuple[Callable[[], Any], Package, Wrap | None]:
    """What makes a user's red agent, the package that it is written against, and its `wrap` if it has one."""
    maker, agent, after_sample = load_own(given, network)
    make = partial(construct, maker, network, after_sample)
    named_file = vars(imports.module_of(given)) if isinstance(given, str) else {}
    wrap = wrap_in(named_file) or wrap_beside(maker) or wrap_beside(agent)
    if wrap and is_behind(wrap, make, agent, scenario):
        return make, package_used_by(maker, agent, wrap), wrap
    return make, package_used_by(maker, agent), None


def _rehearse(challenge: Any, idle: int) -> None:
    """Most files that CybORG chokes on load well, and raise only when the attacker gets to the fault."""
    unseeded = random.getstate()
    random.seed(0)
    challenge.reset()
    for _ in range(_REHEARSED_STEPS):
        challenge.step(idle)
    random.setstate(unseeded)


class CyborgEnv(HasOwnGenerators, RenderedEnv):
    """CAGE-2 on CybORG, in this process. An episode never ends, so add a `TimeLimit`.

    It takes the arguments of `make_env`, without `backend` and `theta`. The simulator is that of `csle-cyborg`, and
    under the `leaderboard` rules the two changes that led to `current` are undone. Other instances of CybORG and
    Python's global generator are left as they were.

    Without the official `scenario_file` it uses our own description of the network, which lists fewer processes. Its
    episodes then have the same distribution, but a given seed leads to another one than in the official simulator.

    Attributes:
        network: The `Network`, which names the hosts and the actions.
        attacker: The name of the scripted attacker, or whatever else was given.
        rules: The name of the rule set.
    """

    _package = FORK
    """Whose simulator plays: the one whose classes the user's attacker or wrapper expects."""
    _player: Player | None = None
    """The attacker, unless that is a red agent of CybORG's."""
    _reds_wrap: Wrap | None = None
    """What puts the attacker's own wrapper round the simulator, if it plays behind one."""

    def __init__(
        self,
        attacker: Any = "b_line",
        rules: str = "leaderboard",
        scenario_file: GivenNetwork = None,
        render_mode: str | None = None,
        float_observations: bool = False,
        *,
        green: bool = False,
        delay: int = 0,
        pause: float = 0.0,
        exploit_choice: str = "favourite",
    ) -> None:
        super().__init__(render_mode)
        self.rules, habits = (
            one_of("rules", spelled(rules, RULES), RULES),
            Habits(green, delay, pause, exploit_choice).checked(),
        )
        self.network, scenario = load_scenario(scenario_file)
        check_users(habits.green, self.network)
        self.observation_space = observed_space(spaces.MultiBinary(4 * self.network.n_hosts), float_observations)
        self.action_space = spaces.Discrete(len(self.network.action_names))
        self._habits, self._scenario_file = habits, scenario_file
        self._scenario = with_users(scenario, self.network) if green else scenario
        self._choose_attacker(attacker)
        self._seed_streams(0)
        self._build(self._red[1])
        self._has_new_generator = True  # Each copy that is never seeded then draws a seed of its own.

    def _choose_attacker(self, given: Any) -> None:
        if is_own_attacker(given):
            allow_official_names()
        self._player = attacking_player(given, self.network)
        self._is_own = self._player is None and is_own_attacker(given)
        self.attacker = given if self._player or self._is_own else playable_attacker(given, self.network)
        if self._is_own:
            make, package, self._reds_wrap = _own_attacker(given, self.network, self._scenario)
            self._red = make, package
        else:
            self._red = _simulator.attacker_class("sleep" if self._player else self.attacker), FORK

    def _red_agent(self, package: Package) -> Callable[[], Any]:
        if self._player:
            return partial(SeatedPlayer, self._player, self.network, self._habits, package)
        if self._reds_wrap:
            return partial(WrappedRed, *self._red, self._reds_wrap, self._habits, package)
        red = speaking_to(package, *self._red)
        is_plain = not self._is_own and self._habits._replace(green=False) == Habits()
        return red if is_plain else partial(Habitual, red, self._habits, package, self._is_own)

    def _build(self, package: Package) -> None:
        """A new simulator, of that package."""
        habits, red = self._habits, self._red_agent(package)
        with self._own_randomness():
            check_dynamics(package, self.rules)
            try:
                if self.network.inexact and not (self._is_own or self._player):
                    trial = _simulator.challenge(copy.deepcopy(self._scenario), red, habits.green, package)
                    _rehearse(trial, self.network.idle)
                self._challenge = _simulator.challenge(self._scenario, red, habits.green, package)
            except Exception as error:
                cause = self.network.inexact
                advice = f"{cause}, so start there" if cause else "compare it with Scenario2.yaml"
                raise UsageError(f"CybORG cannot play {self._scenario_file} ({error!r:.200}); {advice}") from error
        if len(self._challenge.possible_actions) != len(self.network.action_names):
            raise UsageError(
                f"CybORG gives {self._scenario_file} other actions than one for each host; check Blue's sessions"
            )
        self._package = package

    @property
    def _seat(self) -> SeatedPlayer:
        seat: SeatedPlayer = self._controller.agent_interfaces["Red"].agent
        return seat

    @property
    def _seated(self) -> Player:
        """The one that plays, even in a copy of the environment."""
        return self._seat.player

    def _red_observation(self) -> np.ndarray:
        return self._seat.observation()

    @property
    def _table(self) -> Any:
        """The wrapper that makes the bits. The ones above it would only list the same actions again."""
        return self._challenge.env.env.env

    @property
    def _controller(self) -> Any:
        return _simulator.inside(self._challenge).environment_controller

    def _seed_streams(self, seed: int) -> None:
        self._random = random.Random(seed).getstate()
        self._has_new_generator = False
        if self._is_own:
            self._generators = States.seeded(seed)

    @contextmanager
    def _own_randomness(self) -> Iterator[None]:
        """The simulator draws from `random`. A user's red agent shares that stream, and may use other generators."""
        if self._has_new_generator:
            self._seed_streams(int(self.np_random.integers(2**63)))
        with SWAPPED, self._own_generators() if self._is_own else nullcontext():
            outer = random.getstate()
            random.setstate(self._random)
            try:
                yield
            finally:
                self._random = random.getstate()
                random.setstate(outer)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._observation, _ = self._restart(seed, self._challenge.reset)
        return self._observation.astype(self.observation_space.dtype), self._info_to_give()

    def _restart(self, seed: int | None, reset: Callable[[], Any]) -> Any:
        if seed is not None:
            self._seed_streams(seed)
        self._action = None
        _shortcuts.undo(self._controller)
        with self._own_randomness(), _shortcuts.subnets_listed_once():
            first = reset()
        if self.rules == "leaderboard":
            _simulator.use_leaderboard_rules(self._controller, self._package)
        return first

    @contextmanager
    def _stepping(self) -> Iterator[None]:
        """Round one step of the simulator, with an action that the defender has."""
        with self._own_randomness():
            try:
                yield
            except Exception as error:
                raise RuntimeError(
                    f"the fault is not the defender's: CybORG or the attacker {self.attacker} {imports.describe(error)}"
                ) from error

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        self._action = member("action", action, self.action_space)
        with self._stepping():
            result = self._table.step("Blue", self._challenge.env.env.possible_actions[self._action])
        if not (self.network.inexact or self._reds_wrap):  # A wrapper may read what the shortcuts leave out.
            _shortcuts.take(self._controller, self._table)
        self._observation = result.observation
        return (
            self._observation.astype(self.observation_space.dtype),
            result.reward + 0.0,
            False,
            False,
            self._info_to_give(),
        )

    def _info_to_give(self) -> dict[str, Any]:
        if not self._reveals:
            return {}
        return as_info(hidden_state.revealed(self._controller, self.network, self._action is not None))

    def action_masks(self) -> np.ndarray:
        """bool [actions]: false for each decoy that cannot start on its host."""
        return self.network.action_mask.copy()

    def scene(self) -> Scene:
        access, decoys = (each.tolist() for each in hidden_state.of_hosts(self._controller, self.network).values())
        return _view.scene(self.network, access, decoys, self._observation, self._action)

    def events(self) -> list[Event]:
        if self._action is None:
            return []
        controller, network = self._controller, self.network
        scanned = hidden_state.host_of(controller, network, controller.action.get("Green"))
        return _view.events(network, int(self._action), *hidden_state.last_attack(controller, network), scanned)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_challenge": _simulator.freeze(self._challenge)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _challenge=_simulator.thaw(state["_challenge"]))
        if "_numpy" in state:  # A release pickled it.
            self._generators = States(self._random, vars(self).pop("_numpy"), None)
