"""gymnax's interface over a model. Importing this imports gymnax."""

from functools import partial
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces
from jax.typing import ArrayLike

from mobal_gym._env import observed_space
from mobal_gym._model import Model
from mobal_gym._revealing import revealing_step
from mobal_gym.checks import UsageError, bounds, flag, member
from mobal_gym.types import Action, Key, Observation, Scalar

TELLS_TRUNCATION = hasattr(environment.Environment, "is_truncated")
"""From 1.0 gymnax tells a time limit from a natural end, and `step` returns six values. Before, both were `done`."""
USUAL_NUMBERED_BITS, MAX_NUMBERED_BITS = 8, 16


@struct.dataclass
class EpisodeState(environment.EnvState):
    time: jax.Array
    hidden: Any
    """The model's state. It is not for the agent."""
    observation: Observation


@struct.dataclass
class Params(environment.EnvParams):
    max_steps_in_episode: int = 100
    theta: Any = ()
    """The parameter of the model's dynamics."""


class GymnaxEnv(environment.Environment):
    """A `Model` whose episodes end at a time limit. Reward is minus cost."""

    _reveals = False

    def __init__(
        self, name: str, model: Model, steps: int, float_observations: bool, discrete_actions: bool | None, reveal: bool
    ) -> None:
        self.model, self._name, self._steps, self._reveals = model, name, steps, reveal
        self._seen_space = observed_space(model.observation_space, float_observations)
        self._is_discrete = _is_discrete(model.action_space, discrete_actions)

    @property
    def name(self) -> str:
        return self._name

    @property
    def default_params(self) -> Params:
        return Params(max_steps_in_episode=self._steps, theta=self.model.theta)

    @property
    def num_actions(self) -> int:
        return self.model.n_actions if self._is_discrete else gymnasium.spaces.flatdim(self.model.action_space)

    def action_space(self, params: Params | None = None) -> spaces.Space:
        return spaces.Discrete(self.num_actions) if self._is_discrete else spaces.Box(0.0, 1.0, (self.num_actions,))

    def observation_space(self, params: Params | None = None) -> spaces.Box:
        return _box(self._seen_space)

    def state_space(self, params: Params) -> spaces.Dict:
        """The parts of the state that are not hidden."""
        time = spaces.Box(0, params.max_steps_in_episode, (), jnp.int32)
        return spaces.Dict({"time": time, "observation": _box(self.model.observation_space)})

    def from_model_observation(self, observation: ArrayLike) -> jax.Array:
        """What this environment shows for an observation of the model, which is what the harness gives an agent."""
        space = self.observation_space()
        return jnp.asarray(observation).astype(space.dtype).reshape(space.shape)

    def to_model_action(self, action: ArrayLike) -> Action:
        """The model's action, which is what the harness asks of an agent, for an action of this environment."""
        action = jnp.asarray(action)
        if self._is_discrete:
            if action.size != 1 or not jnp.issubdtype(action.dtype, jnp.integer):
                raise UsageError(f"the action is {jax.typeof(action)}; give one whole number below {self.num_actions}")
            return self.model.action_at(action.reshape(()).astype(jnp.int32))
        if action.size != self.num_actions:
            raise UsageError(f"the action has shape {action.shape}; give {self.num_actions} numbers from 0 to 1")
        return (action.ravel() > 0.5).astype(jnp.int32)

    def get_obs(self, state: EpisodeState, params: Params | None = None, key: Key | None = None) -> jax.Array:
        return self.from_model_observation(state.observation)

    def is_truncated(self, state: EpisodeState, params: Params) -> jax.Array:
        return state.time >= params.max_steps_in_episode

    def is_terminated(self, state: EpisodeState, params: Params) -> jax.Array:
        return jnp.zeros_like(state.time, bool)

    def is_terminal(self, state: EpisodeState, params: Params) -> jax.Array:
        return self.is_terminated(state, params) if TELLS_TRUNCATION else self.is_truncated(state, params)

    def reset_env(self, key: Key, params: Params) -> tuple[jax.Array, EpisodeState]:
        hidden, observation = self.model.reset(key)
        state = EpisodeState(time=jnp.int32(0), hidden=hidden, observation=observation)
        return self.get_obs(state), state

    def step_env(
        self, key: Key, state: EpisodeState, action: ArrayLike, params: Params
    ) -> tuple[jax.Array, EpisodeState, Scalar, jax.Array, dict[str, Any]]:
        arguments = key, state.hidden, self.to_model_action(action), params.theta
        step, revealed = revealing_step(self.model, *arguments) if self._reveals else (self.model.step(*arguments), {})
        hidden, observation, cost = step
        state = EpisodeState(time=state.time + 1, hidden=hidden, observation=observation)
        info = {"discount": self.discount(state, params), **revealed}
        return self.get_obs(state), state, 0.0 - cost, self.is_terminal(state, params), info

    def step(self, key: Key, state: EpisodeState, action: ArrayLike, params: Params | None = None) -> tuple[Any, ...]:
        """As gymnax's own, but the next episode is drawn only when it is needed."""
        if self._is_discrete and not isinstance(action, jax.core.Tracer):
            member("action", np.squeeze(action), gymnasium.spaces.Discrete(self.num_actions))
        return self._step(key, state, action, self.default_params if params is None else params)

    @partial(jax.jit, static_argnums=0)
    def _step(self, key: Key, state: EpisodeState, action: ArrayLike, params: Params) -> tuple[Any, ...]:
        last_observation, state, reward, terminal, info = self.step_env(key, state, action, params)
        truncated = self.is_truncated(state, params)

        def restart(carry: tuple[jax.Array, EpisodeState]) -> tuple[jax.Array, EpisodeState]:
            # The key depends on the carry, or XLA would move the reset out of the loop. The number folded in is over
            # 2**31, far from those of the keys that the model's step split off.
            reset_key = jax.random.fold_in(key, ~carry[1].time.astype(jnp.uint32))
            return jnp.bool_(False), self.reset_env(reset_key, params)[1]

        # Under `vmap` a `cond` computes both branches on every step. A loop is skipped unless some episode is over.
        _, state = jax.lax.while_loop(lambda carry: carry[0], restart, (truncated, state))
        if not TELLS_TRUNCATION:
            return self.get_obs(state), state, reward, truncated, info
        info |= {"terminated": terminal, "truncated": truncated, "final_observation": last_observation}
        return self.get_obs(state), state, reward, terminal, truncated, info


def _box(space: gymnasium.Space[Any]) -> spaces.Box:
    dtype = jax.dtypes.canonicalize_dtype(space.dtype)
    low, high = (end.astype(dtype) for end in bounds(space))
    return spaces.Box(low, high, space.shape, dtype)


def _is_discrete(space: gymnasium.Space[Any], wanted: bool | None) -> bool:
    """gymnax has no space of bits, so they become one number or a `Box`."""
    is_number, bits = isinstance(space, gymnasium.spaces.Discrete), int(np.prod(space.shape or ()))
    if wanted is None:
        return bits <= USUAL_NUMBERED_BITS
    if not flag("discrete_actions", wanted) and is_number:
        raise UsageError(f"the actions are {space}, which has no other form; leave discrete_actions out")
    if wanted and bits > MAX_NUMBERED_BITS:
        raise UsageError(
            f"{bits:,} bits make 2^{bits} actions, and numbering ends at {MAX_NUMBERED_BITS} bits; "
            "give discrete_actions=False"
        )
    return wanted
