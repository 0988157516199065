"""Fits an agent into the simulator: gives it the habits of a world, and the classes of the package that plays."""

import random
from collections.abc import Callable
from functools import partial
from typing import Any

from mobal_gym.cage2._networks.habits import Habits
from mobal_gym.cage2._networks.machines import EXPLOITS, HTTP, HTTPS, SQL
from mobal_gym.cage2._real.packages import FORK, Package, simulator_of
from mobal_gym.inputs.players import call_if_implemented


class _Selector:
    """Takes the place of an `ExploitRemoteService`'s own."""

    _package = FORK  # For those that a release pickled.

    def __init__(self, choice: str, package: Package) -> None:
        self._choice, self._package = choice, package

    def get_exploit_action(self, *, state: Any, session: int, agent: str, ip_address: Any, priority: Any = None) -> Any:
        from csle_cyborg.shared import actions

        ports = set(state.sessions[agent][session].ports[ip_address])
        ports -= set() if ports & {HTTP, HTTPS} else {SQL}
        if not (fitting := [exploit.name for exploit in EXPLOITS if exploit.port in ports]):
            return None
        name = fitting[-1] if self._choice == "last" else random.choice(fitting)
        chosen = self._package.own(getattr(actions, name))
        return chosen(session=session, agent=agent, ip_address=ip_address, target_session=session)


def gets_its_turn(habits: Habits, step: int) -> bool:
    """Whether the attacker is past its delay, and does not pause. Steps count from 1."""
    return step > habits.delay and not (habits.pause and random.random() < habits.pause)


def give_taste(action: Any, habits: Habits, package: Package) -> Any:
    """The action, which will choose its exploit as the world has it."""
    if habits.exploit_choice != "favourite" and hasattr(action, "exploit_action_selector"):
        action.exploit_action_selector = _Selector(habits.exploit_choice, package)
    return action


def check_known(action: object, action_space: dict[str, Any]) -> None:
    """CybORG would let any other pass, and the defender would score against nobody."""
    if action is None:
        raise TypeError("get_action returned None; return a CybORG action, such as Sleep()")
    kind = type(action)
    if kind not in action_space["action"]:
        known = ", ".join(each.__name__ for each in action_space["action"])
        raise TypeError(
            f"get_action returned a {kind.__module__}.{kind.__qualname__}, which the simulator does not know as an "
            f"attack; return one of CybORG's own {known}, or put the attacker's function wrap in its file"
        )


class Habitual:
    """Each episode gets a new agent, so that an episode follows from its seed alone."""

    _package, _is_own = FORK, False  # For those that a release pickled.

    def __init__(self, make: Callable[[], Any], habits: Habits, package: Package, is_own: bool) -> None:
        self._make, self._habits, self._package, self._is_own = make, habits, package, is_own
        self._initial_values: dict[str, Any] = {}
        self.end_episode()

    def set_initial_values(self, **values: Any) -> None:
        self._initial_values = values

    def end_episode(self) -> None:
        self._agent: Any = None
        self._steps, self._moved = 0, True

    def get_action(self, observation: Any, action_space: Any) -> Any:
        from csle_cyborg.shared.actions import Sleep

        if self._agent is None:
            self._agent = self._make()
            call_if_implemented(self._agent, "set_initial_values", **self._initial_values)
        if self._moved:  # It must wake to the result of its last real move: B-line takes that of Sleep for a failure.
            self._last_result = observation
        self._steps += 1
        self._moved = gets_its_turn(self._habits, self._steps)
        if not self._moved:
            return self._package.own(Sleep)()
        action = self._agent.get_action(self._last_result, action_space)
        if self._is_own:
            check_known(action, action_space)
        return give_taste(action, self._habits, self._package)

    def train(self, results: Any) -> None:
        if self._moved:
            call_if_implemented(self._agent, "train", results)


def in_package(playing: Package, action: Any, its_own: Package) -> Any:
    """An agent's action, made of the classes of the simulator that plays."""
    selector = getattr(action, "exploit_action_selector", None)
    if playing != its_own and selector is not None and not simulator_of(type(selector).__module__):
        raise TypeError(
            f"its own exploit selector needs the simulator of {its_own.name}, and the defender's wrapper "
            f"that of {playing.name}; write both against one package"
        )
    return playing.own(action)


class _Translated:
    """An agent that is written against one package, inside the simulator of another."""

    def __init__(self, make: Callable[[], Any], its_own: Package, playing: Package) -> None:
        self._agent, self._its_own, self._playing = make(), its_own, playing

    def get_action(self, observation: Any, action_space: Any) -> Any:
        action = self._agent.get_action(self._its_own.own(observation), self._its_own.own(action_space))
        return in_package(self._playing, action, self._its_own)

    def train(self, results: Any) -> None:
        call_if_implemented(self._agent, "train", self._its_own.own(results))

    def set_initial_values(self, **values: Any) -> None:
        call_if_implemented(self._agent, "set_initial_values", **self._its_own.own(values))

    def end_episode(self) -> None:
        call_if_implemented(self._agent, "end_episode")


def speaking_to(playing: Package, make: Callable[[], Any], its_own: Package) -> Callable[[], Any]:
    """What makes the same agent for the simulator of `playing`."""
    return make if playing == its_own else partial(_Translated, make, its_own, playing)
