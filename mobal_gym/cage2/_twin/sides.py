"""The game as a `Model`: for both sides at once, for the defender's side, and for the attacker's."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_gym._drawing import Event, Scene
from mobal_gym._model import Model, Step
from mobal_gym.cage2._networks import truth
from mobal_gym.cage2._players import trained
from mobal_gym.cage2._twin.game import Cage2Game, GameState
from mobal_gym.cage2._twin.model import Theta
from mobal_gym.types import Action, Key, Observation, Scalar


class SideState(NamedTuple):
    game: GameState
    memory: Any = None
    """That of the other side, if the model plays it."""


class SideTheta(NamedTuple):
    rates: Theta
    """The theta of `Cage2`."""
    weights: Any = ()
    """Those of the other side."""


class _Side(Model[SideState, SideTheta]):
    def __init__(self, game: Cage2Game, weights: Any = ()) -> None:
        self.game, self.network = game, game.network
        self.theta = SideTheta(game.model.theta, weights)

    def scene(self, state: SideState, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        return self.game.scene(state.game, has_begun=action is not None)

    def events(self, before: SideState, action: np.ndarray, after: SideState) -> list[Event]:
        return self.game.events(after.game)

    def truth_of(self, state: SideState) -> dict[str, jax.Array]:
        known = state.game.discoveries
        return self.game.model.truth_of(state.game.hosts) | truth.of_attack(known.last_move, known.success != 0)

    def cost_parts_of(self, before: SideState, action: Action, after: SideState) -> dict[str, Scalar]:
        return self.game.model.cost_parts_of(before.game.hosts, jnp.asarray(after.game.blue_action), after.game.hosts)


class BothSides(_Side):
    """An action is Blue's and Red's. An observation is Blue's, followed by Red's."""

    fits_one_kernel = True

    def __init__(self, game: Cage2Game) -> None:
        super().__init__(game)
        self.observation_space = spaces.MultiBinary(4 * self.network.n_hosts + len(self.network.red_observation_names))
        self.action_space = spaces.MultiDiscrete([len(self.network.action_names), len(self.network.red_action_names)])

    def fingerprint(self) -> Hashable:
        return self.game.model

    def reset(self, key: Key) -> tuple[SideState, Observation]:
        first = self.game.reset()
        return SideState(first.state), jnp.concatenate([first.blue_observation, first.red_observation])

    def step(self, key: Key, state: SideState, action: Action, theta: SideTheta) -> Step[SideState]:
        step = self.game.step(key, state.game, action[0], action[1], theta.rates)
        return Step(SideState(step.state), jnp.concatenate([step.blue_observation, step.red_observation]), step.cost)


class AgainstTrained(_Side):
    """The defender's side. This is an environment, not a model to plan with."""

    def __init__(self, game: Cage2Game, attacker: trained.TrainedAttacker) -> None:
        super().__init__(game, attacker.whole_layers)
        self.observation_space, self.action_space = game.model.observation_space, game.model.action_space

    def fingerprint(self) -> Hashable:
        return self.game.model, *(part.tobytes() for part in jax.tree.leaves(self.theta.weights))

    def reset(self, key: Key) -> tuple[SideState, Observation]:
        first, memory = self.game.reset(), trained.TrainedAttacker.first_memory(self.network)
        return SideState(first.state, jnp.asarray(memory)), first.blue_observation

    def step(self, key: Key, state: SideState, action: Action, theta: SideTheta) -> Step[SideState]:
        move_key, game_key = jax.random.split(key)
        draw = (jax.random.bits(move_key, dtype=jnp.uint32) >> 1).astype(jnp.int32)
        seen = self.game.red_observation(state.game)
        memory, move = trained.decide(self.network, theta.weights, state.memory, seen, draw)
        step = self.game.step(game_key, state.game, action, jnp.asarray(move), theta.rates)
        return Step(SideState(step.state, memory), step.blue_observation, step.cost)

    def action_mask(self) -> np.ndarray:
        return self.game.model.action_mask()


class PureDefender(Protocol):
    """What this needs of a `mobal_agents.JaxAgent`."""

    params: Any

    def begin(self, params: Any, key: Key, observation: Observation) -> Any: ...

    def observe(self, params: Any, key: Key, memory: Any, action: Action, observation: Observation) -> Any: ...

    def decide(self, params: Any, key: Key, memory: Any) -> tuple[Any, Action]: ...


class AgainstDefender(_Side):
    """The attacker's side. Its cost is minus the defender's. With no defender, nothing is done to stop it."""

    _has_small_kernels = True

    def __init__(self, game: Cage2Game, defender: PureDefender | None) -> None:
        super().__init__(game, defender.params if defender else ())
        self.observation_space, self.action_space = game.red_observation_space, game.red_action_space
        self._defender = defender

    def fingerprint(self) -> Hashable:
        return self.game.model if self._defender is None else id(self)

    def reset(self, key: Key) -> tuple[SideState, Observation]:
        first, defender = self.game.reset(), self._defender
        memory = defender and defender.begin(self.theta.weights, key, first.blue_observation.astype(jnp.int32))
        return SideState(first.state, memory), first.red_observation

    def step(self, key: Key, state: SideState, action: Action, theta: SideTheta) -> Step[SideState]:
        if self._defender is None:
            step = self.game.step(key, state.game, jnp.int32(self.network.idle), action, theta.rates)
            return Step(SideState(step.state), step.red_observation, -step.cost)
        decide_key, game_key, observe_key = jax.random.split(key, 3)
        memory, defence = self._defender.decide(theta.weights, decide_key, state.memory)
        defence = jnp.asarray(defence).astype(jnp.int32)
        step = self.game.step(game_key, state.game, defence, action, theta.rates)
        seen = step.blue_observation.astype(jnp.int32)
        memory = self._defender.observe(theta.weights, observe_key, memory, defence, seen)
        is_legal = (defence >= 0) & (defence < len(self.network.action_names))
        return Step(SideState(step.state, memory), step.red_observation, jnp.where(is_legal, -step.cost, jnp.nan))

    def cost_parts_of(self, before: SideState, action: Action, after: SideState) -> dict[str, Scalar]:
        return {name: -cost for name, cost in super().cost_parts_of(before, action, after).items()}
