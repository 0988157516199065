"""What `mobal-plus` is told about CAGE-2 when it does not know its attacker, and so trusts nothing else either."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._filters.tracker import LearningGuide
from mobal_agents._parts import Filter, Plan
from mobal_agents._values import stored_values
from mobal_agents._values.stored_values import Network
from mobal_agents.problems.cage2._adversary.chooser import Chooser
from mobal_agents.problems.cage2._adversary.parts import ChooserFilter, ChooserPlan
from mobal_agents.problems.cage2._features.b_line import BLineFeatures
from mobal_agents.problems.cage2._features.guide import Cage2Guide
from mobal_agents.problems.cage2._features.meander import MeanderFeatures
from mobal_agents.problems.cage2._filtering import worlds
from mobal_agents.problems.cage2._filtering.world_filter import WorldTracker
from mobal_agents.problems.cage2._moves import ENOUGH_DECOYS
from mobal_gym import Cage2
from mobal_gym.cage2 import OFFICIAL, Cage2Worlds, State, WorldPrior

SHIPPED_VALUES = Path(__file__).parent / "values.npz"
_PUTTING_BACK = 0.002
_STUDIED = "studied"
"""The name by which the chooser's probability is frozen."""


class WorldsGuide(Cage2Guide, LearningGuide[State]):
    """B-line has a block of the table for each habit and gate. Meander's values are fitted across the habits."""

    parts = worlds.Parts._fields

    def __init__(self, model: Cage2, theta_is_known: bool) -> None:
        super().__init__(model)
        habits = worlds.HABITS if theta_is_known else [(int(model.world.taste), int(model.world.rules))]
        plain = {name: model.but(attacker=name, green=False, delay=0, pause=0.0) for name in model.attackers}
        self.hypotheses = dict(self.hypotheses)
        if "b_line" in plain:
            self.hypotheses["b_line"] = BLineFeatures(
                plain["b_line"], habits, WorldPrior(model).gate_choices, ENOUGH_DECOYS, pool_gates=theta_is_known
            )
        if "meander" in plain and theta_is_known:
            any_habit = Cage2Worlds(plain["meander"], noise=False)
            self.hypotheses["meander"] = MeanderFeatures(any_habit, across_habits=True)
        if theta_is_known and model.network == OFFICIAL and SHIPPED_VALUES.exists():
            usual = model.but(theta=None).theta
            self.shipped_values = SHIPPED_VALUES if np.array_equal(model.theta, usual) else None

    def reluctance(self, state: State, actions: jax.Array) -> jax.Array:
        """A decoy put back on a port that the attacker knows makes its failures look like unnoticed break-ins."""
        hosts = self.defended
        known = state.scanned_decoys.get(hosts)[:, None] >> np.arange(
            self.network.decoy_actions.shape[1], dtype=np.uint32
        )
        put_back = jnp.any(
            (self.network.decoy_actions[hosts] == actions[: len(hosts), None]) & (known % 2 == 1), axis=1
        )
        return jnp.pad(_PUTTING_BACK * put_back, (0, len(actions) - len(hosts)))

    def tracker(self, count: int, exact: bool, values: np.ndarray | None, frozen: Collection[str]) -> WorldTracker:
        return WorldTracker(self, count, exact, values, frozen)

    def _parts_to_freeze(self, discount: float) -> Sequence[str]:
        return [*self.parts, _STUDIED] if self._choosers_values(discount) else self.parts

    def _extended(self, filter: Any, plan: Any, frozen: Collection[str]) -> tuple[Filter, Plan]:
        """The chooser is a further conjecture wherever its values ship."""
        if not (network := self._choosers_values(plan.discount)):
            return filter, plan
        chooser = Chooser(self.model)
        return ChooserFilter(filter, chooser, _STUDIED in frozen), ChooserPlan(plan, chooser, network)

    def _choosers_values(self, discount: float) -> Network | None:
        return stored_values.load(self.shipped_values and Chooser.shipped_values, discount)[1].get(Chooser.name)
