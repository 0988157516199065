"""Gives any of CybORG's red agents the habits of a world."""

import random
from collections.abc import Callable
from typing import Any

from mobal_gym.cage2._networks.habits import Habits
from mobal_gym.cage2._networks.machines import EXPLOITS, HTTP, HTTPS, SQL


class _Selector:
    """Takes the place of an `ExploitRemoteService`'s own."""

    def __init__(self, choice: str) -> None:
        self._choice = choice

    def get_exploit_action(self, *, state: Any, session: int, agent: str, ip_address: Any, priority: Any = None) -> Any:
        from csle_cyborg.shared import actions

        ports = set(state.sessions[agent][session].ports[ip_address])
        ports -= set() if ports & {HTTP, HTTPS} else {SQL}
        if not (fitting := [exploit.name for exploit in EXPLOITS if exploit.port in ports]):
            return None
        chosen = getattr(actions, fitting[-1] if self._choice == "last" else random.choice(fitting))
        return chosen(session=session, agent=agent, ip_address=ip_address, target_session=session)


class Habitual:
    """Each episode gets a new agent, so that an episode follows from its seed alone."""

    def __init__(self, make: Callable[[], Any], habits: Habits) -> None:
        self._make, self._habits = make, habits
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
            getattr(self._agent, "set_initial_values", lambda **values: None)(**self._initial_values)
        if self._moved:  # It must wake to the result of its last real move: B-line takes that of Sleep for a failure.
            self._last_result = observation
        self._steps += 1
        self._moved = self._steps > self._habits.delay and not (
            self._habits.pause and random.random() < self._habits.pause
        )
        action = self._agent.get_action(self._last_result, action_space) if self._moved else Sleep()
        if action is None:  # CybORG would let it pass, and the defender would score against nobody.
            raise TypeError("get_action returned None; return a CybORG action, such as Sleep()")
        if self._habits.exploit_choice != "favourite" and hasattr(action, "exploit_action_selector"):
            action.exploit_action_selector = _Selector(self._habits.exploit_choice)
        return action

    def train(self, results: Any) -> None:
        if self._moved and hasattr(self._agent, "train"):
            self._agent.train(results)
