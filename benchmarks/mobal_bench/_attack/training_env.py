"""The twin with an attacker in training, as an environment for the loops that play defenders."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents.problems.cage2.attacker_ppo import Episodes, Layers, draw_move, log_odds, perceive, step_keys
from mobal_gym.cage2 import Cage2Game, GameState, TrainedAttacker
from mobal_gym.checks import member
from mobal_gym.jax_tools import inline_device, jit, key_words, one_kernel, with_standard_flags


class AttackerTrainingEnv:
    """Plays a batch of episodes, or with a single seed just one, and keeps them for the learner.

    Between steps an episode is one row of words, since handing JAX an array takes longer than a step does.
    """

    @with_standard_flags
    def __init__(self, game: Cage2Game) -> None:
        self._game, self.action_space = game, game.model.action_space
        self.single_action_space = self.action_space
        first = jax.device_get(game.reset())
        leaves, self._structure = jax.tree.flatten(first.state)
        self._n_leaves, self._first_observation = len(leaves), first.blue_observation
        self._first_row = np.concatenate([leaves, TrainedAttacker.first_memory(game.network)]).astype(np.uint32)
        self._advance = jit(self._advance_all)
        self._actor: Layers = []
        self._begun: list[tuple[np.ndarray, list[np.ndarray]]] = []
        """For each reset: the words of the keys, and both sides' actions on each step."""

    def begin(self, actor: Layers) -> None:
        """From now on this one attacks, and earlier episodes are forgotten."""
        self._actor, self._begun = jax.device_put(actor, inline_device()), []

    def episodes(self) -> Episodes:
        """Those since `begin`."""
        words = np.concatenate([words for words, _ in self._begun])
        actions = np.concatenate([np.stack(steps, axis=1) for _, steps in self._begun])
        return Episodes(words, actions[..., 0], actions[..., 1])

    def reset(self, seed: int | Sequence[int]) -> tuple[np.ndarray, dict[str, Any]]:
        self._is_batch = isinstance(seed, Sequence)
        seeds = seed if isinstance(seed, Sequence) else [seed]
        words = np.stack([key_words(np.random.default_rng(each)) for each in seeds])
        self._rows = np.concatenate([words, np.tile(self._first_row, (len(words), 1))], axis=1)
        self._begun.append((words, []))
        return self._as_asked(np.tile(self._first_observation, (len(words), 1))), {}

    @with_standard_flags
    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        actions = action if self._is_batch else member("action", action, self.action_space)[None]
        output = np.asarray(self._advance(self._actor, self._rows, actions))
        width = self._rows.shape[1]
        self._rows, observations = output[:, :width], output[:, width:-3]
        self._begun[-1][1].append(output[:, -3:-1].astype(np.int32))
        rewards = -output[:, -1].view(np.float32)
        return self._as_asked(observations.astype(np.int8)), self._as_asked(rewards), False, False, {}

    def _as_asked(self, batch: np.ndarray) -> Any:
        return batch if self._is_batch else batch[0]

    def _opened(self, row: jax.Array) -> tuple[jax.Array, GameState, jax.Array]:
        """The key's words, the game's state and the attacker's memory."""
        end = 2 + self._n_leaves
        return row[:2], jax.tree.unflatten(self._structure, list(row[2:end])), row[end:].astype(jnp.int32)

    def _perceive(self, row: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        _, state, memory = self._opened(row)
        return perceive(self._game.network, memory, self._game.red_observation(state))

    def _play(self, row: jax.Array, memory: jax.Array, odds: jax.Array, blue_action: jax.Array) -> jax.Array:
        """The next row, followed by Blue's observation, its action, the move and the cost."""
        words, state, _ = self._opened(row)
        words, game_key, move_key = step_keys(words)
        move = draw_move(move_key, odds)
        step = self._game.step(game_key, state, blue_action, move)
        parts = (
            words,
            *jax.tree.leaves(step.state),
            memory,
            step.blue_observation,
            blue_action,
            move,
            step.cost.view(jnp.uint32),
        )
        return jnp.concatenate([jnp.ravel(part).astype(jnp.uint32) for part in parts])

    def _advance_all(self, actor: Layers, rows: jax.Array, blue_actions: jax.Array) -> jax.Array:
        memories, inputs, masks = jax.vmap(self._perceive)(rows)
        cumulative = jnp.cumsum(jnp.exp(log_odds(actor, inputs, masks)), axis=-1)
        return one_kernel(jax.vmap(self._play), rows, memories, cumulative, blue_actions)
