"""Attackers that CybORG does not have, to test defenders against what they did not conjecture."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym._model import Model
from mobal_gym.cage2._networks.options import Attacker, is_own_attacker
from mobal_gym.cage2._players.trained import is_trained, trained_attacker
from mobal_gym.cage2._twin.game import Cage2Game
from mobal_gym.cage2._twin.model import Cage2, GivenTheta, Played, Theta
from mobal_gym.cage2._twin.sides import AgainstTrained
from mobal_gym.cage2._twin.state import State
from mobal_gym.checks import UsageError
from mobal_gym.types import Action, Key, Observation

PAUSE_ODDS, TURN_ODDS = 0.3, 0.025


class _BLineVariant(Cage2):
    """Only `reset` and `step` know of the change: these are environments, not models to plan with."""

    def __init__(self, rules: str, theta: GivenTheta = None, **world: Any) -> None:
        super().__init__(tuple(attacker.name for attacker in Attacker), rules, theta, **world)

    def reset(self, key: Key) -> tuple[State, Observation]:
        state = jax.tree.map(jnp.asarray, self.first_state("b_line"))
        return state, self.observe(state)

    def _step_maybe_as(
        self, other: Attacker, odds: float, key: Key, state: State, action: Action, theta: Theta | None
    ) -> Played:
        coin_key, step_key = jax.random.split(key)
        attacker = jnp.where(jax.random.bernoulli(coin_key, odds), np.uint32(other), state.attacker)
        return super()._step_in_detail(step_key, state._replace(attacker=attacker), action, theta)


class PausingBLine(_BLineVariant):
    """B-line, but on each step it may do nothing."""

    def _step_in_detail(self, key: Key, state: State, action: Action, theta: Theta | None) -> Played:
        step, events, succeeded = self._step_maybe_as(Attacker.sleep, PAUSE_ODDS, key, state, action, theta)
        return Played(step._replace(state=step.state._replace(attacker=state.attacker)), events, succeeded)


class TurningBLine(_BLineVariant):
    """B-line until, at a random step, Meander takes over its shells and starts from its own beginning."""

    def _step_in_detail(self, key: Key, state: State, action: Action, theta: Theta | None) -> Played:
        return self._step_maybe_as(Attacker.meander, TURN_ODDS, key, state, action, theta)


VARIANTS = {"b_line_pausing": PausingBLine, "b_line_to_meander": TurningBLine}
VARIANT_ATTACKERS = tuple(VARIANTS)
"""The names of two attackers that only the twin has.

`b_line_pausing` is B-line, but sleeps on each step with probability 0.3. `b_line_to_meander` starts as B-line, and on
each step turns into Meander for good with probability 0.025.
"""


def make_model(
    attacker: Any = "b_line", rules: str = "leaderboard", theta: GivenTheta = None, **world: Any
) -> Model[Any, Any]:
    """The twin against any attacker that JAX can play. The other arguments are those of `Cage2`.

    For one of `ATTACKERS` the result is a `Cage2`. For a trained attacker, or one of `VARIANT_ATTACKERS`, it is a model
    to play in and not to plan with: use only its `reset` and `step`.
    """
    if is_trained(attacker):
        game = Cage2Game(rules, theta, **world)
        return AgainstTrained(game, trained_attacker(attacker, game.network))
    if is_own_attacker(attacker):
        raise UsageError("an attacker in Python cannot be a part of a JAX model; play it through gymnasium.make")
    if attacker in VARIANT_ATTACKERS:
        return VARIANTS[attacker](rules, theta, **world)
    return Cage2(attacker, rules, theta, **world)
