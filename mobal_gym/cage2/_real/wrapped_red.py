"""Seats a red agent that plays through a wrapper of its own, such as CybORG's `ChallengeWrapper` for Red.

Such a wrapper expects to reset and step the simulator as Red, but here the defender does both. So the wrapper gets a
stand-in. Its reset only shows the start of the defender's episode, and its step completes the defender's step.
"""

import contextlib
import copy
import random
from collections.abc import Callable
from functools import partial
from typing import Any

from mobal_gym.cage2._networks.habits import Habits
from mobal_gym.cage2._real import simulator
from mobal_gym.cage2._real.packages import FORK, Package
from mobal_gym.cage2._real.red import Habitual, check_known, gets_its_turn, give_taste, in_package, speaking_to
from mobal_gym.cage2._real.users_code import package_used_by
from mobal_gym.inputs.generators import lent, seed_all
from mobal_gym.inputs.wrappers import Wrap, WrapperCalls

_TRIAL_STEPS = 3


class _RedsController:
    """Stands in for the simulator's controller under Red's wrapper, and answers in the classes of its package."""

    def __init__(self, controller: Any, package: Package) -> None:
        self._controller, self._package = controller, package
        self.side_named: str | None = None
        """Whom the wrapper last named in a reset."""
        self.is_under_way = False
        self.on_step: Callable[[Any], None] | None = None
        """Plays Red's action. It is set for one step at a time."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Unpickling asks before there is a controller.
            raise AttributeError(name)
        found = getattr(self._controller, name)
        if not callable(found):
            return found
        return lambda *arguments, **keywords: self._package.own(found(*arguments, **keywords))

    def reset(self, agent: str | None = None) -> Any:
        self.side_named = agent
        if self.is_under_way or agent != "Red":
            raise TypeError("its wrapper must reset the simulator as Red, and not during an episode")
        return self._results()

    def step(self, agent: str | None = None, action: Any = None, skip_valid_action_check: bool = False) -> Any:
        play, self.on_step = self.on_step, None
        if play is None or agent != "Red":
            raise TypeError("its wrapper must step the simulator exactly once in each of its steps, as Red")
        check_known(action, self.get_action_space("Red"))
        play(action)
        reward = round(self._controller.reward["Red"], 1)
        return self._results(done=self._controller.done, reward=reward, action=self.get_last_action("Red"))

    def _results(self, **of_a_step: Any) -> Any:
        from csle_cyborg.shared.results import Results

        observation = self._package.own(self._controller.observation["Red"].data)  # A copy, for wrappers change it.
        return self._package.own(Results)(
            observation=observation, action_space=self.get_action_space("Red"), **of_a_step
        )


def _stand_in(controller: _RedsController, cyborg: Any, package: Package) -> Any:
    """An object of the package's class `CybORG`, over that controller."""
    from mobal_gym.cage2._real.official_classes import CybORG

    stand_in = copy.copy(cyborg)
    stand_in.__class__ = CybORG if package == FORK else simulator.main_class(package)
    stand_in.environment_controller = controller
    return stand_in


class WrappedRed:
    """The simulator's red agent, for an attacker behind a wrapper. Each episode gets a new one of both.

    Args:
        make: Makes the attacker.
        its_own: The package that the attacker and its wrapper are written against.
        wrap: Puts the wrapper round a simulator.
        habits: Those of the world.
        playing: The package of the simulator that plays.
    """

    def __init__(self, make: Callable[[], Any], its_own: Package, wrap: Wrap, habits: Habits, playing: Package) -> None:
        self._make, self._its_own, self._wrap = make, its_own, wrap
        self._habits, self._playing = habits, playing
        self.end_episode()

    def take_seat(self, cyborg: Any) -> None:
        """From now on, each step of that simulator goes through the attacker's wrapper."""
        self._cyborg, self._controller = cyborg, cyborg.environment_controller
        self._controller.step = self._step

    def set_initial_values(self, **values: Any) -> None:
        """CybORG does not call this on an agent behind a wrapper, so the attacker is not told."""

    def train(self, results: Any) -> None:
        """CybORG does not train an agent behind a wrapper either."""

    def end_episode(self) -> None:
        self._steps = 0

    def get_action(self, observation: Any, action_space: Any) -> Any:
        return self._attack

    def _begin(self) -> None:
        self._reds = _RedsController(self._controller, self._its_own)
        with lent():  # Whatever they draw or seed as they are built leaves the episode as it is.
            seed_all(random.getrandbits(32))
            self._calls = WrapperCalls(self._wrap(_stand_in(self._reds, self._cyborg, self._its_own)), "Red")
            self._agent = self._make()
            self._observation, self._action_space = self._calls.reset(), self._calls.action_space()
        self._reds.is_under_way = True

    def _step(self, agent: str, action: Any, skip_valid_action_check: bool = False) -> Any:
        """The controller's `step`, as the defender calls it."""
        from csle_cyborg.shared.actions import Sleep

        if self._steps == 0:
            self._begin()
        self._steps += 1
        self._blues_result = None
        if gets_its_turn(self._habits, self._steps):
            self._reds.on_step = partial(self._play, action)
            self._observation = self._calls.step(self._agent.get_action(self._observation, self._action_space))
        else:
            self._play(action, Sleep())
        if self._blues_result is None:
            raise TypeError("its wrapper did not step the simulator; make each of its steps one step")
        return self._blues_result

    def _play(self, defence: Any, attack: Any) -> None:
        self._attack = give_taste(in_package(self._playing, attack, self._its_own), self._habits, self._playing)
        self._blues_result = type(self._controller).step(self._controller, "Blue", defence)


def is_behind(wrap: Wrap, make: Callable[[], Any], agent: object, scenario: dict[str, Any]) -> bool:
    """Whether the `wrap` in an attacker's file is that attacker's. It may be another agent's in the same file.

    A wrapper that names Blue is a defender's. With any other, a few trial steps show what the attacker can read.
    """

    def plays_on_dictionaries() -> bool:
        package = package_used_by(make, agent)
        return _survives_trial(scenario, partial(Habitual, make, Habits(), package, True), package)

    def plays_behind_it() -> bool:
        package = package_used_by(make, agent, wrap)
        return _survives_trial(scenario, partial(WrappedRed, make, package, wrap, Habits(), package), package)

    with lent(seed=0):
        side = _side_named_by(wrap, scenario)
        if side == "Blue":
            return False
        return (side == "Red" and plays_behind_it()) or not plays_on_dictionaries()


def _side_named_by(wrap: Wrap, scenario: dict[str, Any]) -> str | None:
    """None for a wrapper that serves either side, and for a function that is no wrapper at all."""
    reds = None
    with contextlib.suppress(Exception):
        package = package_used_by(wrap)
        sleeper = speaking_to(package, simulator.attacker_class("sleep"), FORK)
        cyborg = simulator.inside(simulator.challenge(copy.deepcopy(scenario), sleeper, package=package))
        reds = _RedsController(cyborg.environment_controller, package)
        WrapperCalls(wrap(_stand_in(reds, cyborg, package)), side=None).reset()
    return reds.side_named if reds else None


def _survives_trial(scenario: dict[str, Any], red: Callable[[], Any], package: Package) -> bool:
    try:
        challenge = simulator.challenge(copy.deepcopy(scenario), red, package=package)
        challenge.reset()
        for _ in range(_TRIAL_STEPS):
            challenge.step(0)
    except Exception:
        return False
    return True
