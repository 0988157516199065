"""Refuses a task that a baseline was not made for."""

from typing import Any, TypeVar

from mobal_agents import Task
from mobal_gym import Model, UsageError

ModelT = TypeVar("ModelT", bound=Model[Any, Any])


def require(task: Task, agent: str, kind: type[ModelT]) -> ModelT:
    """The task's model."""
    if not isinstance(task.model, kind):
        raise UsageError(f"{agent} plays only {kind.__name__.lower()}, not {task.env}; choose another agent or env")
    return task.model
