"""Lets a learner train in a problem's environment, where the problem has no model to train in."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from mobal_agents import Advice, Task
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.problem import OnlySpaces
from mobal_gym import UsageError


def trainable_task(cell: Cell) -> Task:
    """Return the cell's task, with the environment in place of the model if that is only a stand-in."""
    task = cell.task()
    if cell.is_on_a_model or _can_step(task):
        return task
    if cell.scenario != "known":
        raise UsageError(f"{cell.env} has no model, and its environment would reveal the truth; use scenario known")

    class InTheEnvironment(Advice[Any]):
        def training_envs(self, count: int, steps: int) -> VectorEnv[Any, Any, Any]:
            copies = [lambda: TimeLimit(cell.make_env(), steps)] * count
            return SyncVectorEnv(copies, autoreset_mode=AutoresetMode.SAME_STEP)

    spaces: Any = OnlySpaces(task.observation_space, task.action_space)
    return dataclasses.replace(task, model=spaces, advice=InTheEnvironment)


def _can_step(task: Task) -> bool:
    def first_step(key: jax.Array) -> object:
        model = task.model
        return model.step(key, model.reset(key)[0], model.action_at(jnp.int32(0)), model.theta)

    try:
        jax.eval_shape(first_step, jax.random.key(0))
    except (NotImplementedError, AttributeError, TypeError):
        return False
    return True
