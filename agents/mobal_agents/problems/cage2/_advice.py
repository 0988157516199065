"""CAGE-2's defaults, and the way to its guide and its moves."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mobal_agents._advising.advice import Advice, default_advice
from mobal_agents.problems.cage2._features.guide import Cage2Guide
from mobal_agents.problems.cage2._features.learning_guide import WorldsGuide
from mobal_agents.problems.cage2._moves import Cage2Moves
from mobal_agents.search import Budget
from mobal_gym import Cage2
from mobal_gym.cage2 import OFFICIAL, RULES, Cage2Worlds, Habits, Verb


class Cage2Advice(Advice[Cage2]):
    """The default advice for `Cage2`: features against each scripted attacker, and a short list of actions.

    If the model has several attackers, `mobal-plus` also learns the world, and `recurrent-ppo` trains across worlds.
    """

    discount = 0.97
    optimism = 2.0
    conjectures_are_probabilities = True

    def __init__(self, model: Cage2) -> None:
        super().__init__(model)
        self.idle = model.network.idle

    def guide(self) -> Cage2Guide:
        return Cage2Guide(self.model)

    def learning_guide(self, theta_is_known: bool) -> WorldsGuide | None:
        return WorldsGuide(self.model, theta_is_known) if len(self.model.attackers) > 1 else None

    def moves(self) -> Cage2Moves:
        return Cage2Moves(self.model)

    def search_budget(self) -> Budget:
        return Budget(simulations=1000, depth=12, rollout=8, exploration=5.0, discount=0.99)

    @cached_property
    def _most_valuable_first(self) -> list[int]:
        network = self.model.network
        hosts = (host for host in range(network.n_hosts) if host != network.foothold)
        return sorted(hosts, key=lambda host: (-network.values[host], -host))

    def reflex(self, observation: np.ndarray) -> int:
        """Restore the most valuable host that shows a break-in."""
        network, suspected = self.model.network, observation[3::4]
        restores = (network.action_on(Verb.Restore, host) for host in self._most_valuable_first if suspected[host])
        return next(restores, network.idle)

    def numbering(self) -> dict[str, Sequence[str]]:
        return {"hosts": self.model.network.host_names, "actions": self.model.network.action_names}

    def training_model(self) -> Cage2:
        return Cage2Worlds(self.model) if len(self.model.attackers) > 1 else self.model

    def training_flags(self, scenario: str, broad: bool = False) -> dict[str, object]:
        model, (attacker, *others) = self.model, self.model.attackers
        flags = {"env": "cage2", "attacker": "all" if others else attacker, "scenario": scenario, "rules": model.rules}
        if broad:
            flags |= {"attacker": "all", "rules": RULES[0]}
        habits = (
            {}
            if broad
            else {name: value for name, value in model.habits._asdict().items() if value != getattr(Habits(), name)}
        )
        return {**flags, **habits, **({} if model.network == OFFICIAL else {"scenario_file": model.scenario_file})}


default_advice.register(Cage2, Cage2Advice)
