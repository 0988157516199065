"""How to train for a task, as messages offer it and policies record it: a command if one can, or else a Python call."""

import copy
from collections.abc import Callable, Mapping

from mobal_agents import Task
from mobal_gym.inputs.commands import quoted

Flags = Mapping[str, object]
"""The flags of `mobal train`, by the setting's name."""
FindFlags = Callable[[str, Flags | None], Flags | None]
_ATTACHED = "_find_training_flags"


def with_training_flags(task: Task, find: FindFlags) -> Task:
    """A copy of `task` that knows which `mobal train` command trains for it. This is for the harness to call.

    Error messages then offer that command, and policies record it. A task that is derived from the copy, as by
    `dataclasses.replace`, no longer knows it.

    Args:
        task: The task to copy.
        find: Gets a method's name and the `training_flags` of the task's advice. Returns the flags that train that
            method for the task, or None if no command can.
    """
    named = copy.copy(task)
    vars(named)[_ATTACHED] = find
    return named


def command_flags(method: str, task: Task, broad: bool = False) -> Flags | None:
    """None for a task that no command can name, such as one that was made in Python."""
    find: FindFlags | None = getattr(task, _ATTACHED, None)
    return find(method, task.advise().training_flags(task.scenario, broad)) if find else None


def advised_flags(task: Task, broad: bool = False) -> Flags:
    """What the model alone says of the task. Shipped policies are named after these."""
    return task.advise().training_flags(task.scenario, broad) or {"env": task.env, "scenario": task.scenario}


def command(method: str, flags: Flags) -> str:
    words = ["mobal", "train", method]
    for name, value in flags.items():
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            words.append(flag)
        elif str(value).startswith("-"):  # As a word of its own it would be taken for a flag.
            words.append(f"{flag}={value}")
        else:
            words += [flag, str(value)]
    return quoted(*words)


def how_to_train(method: str, task: Task, broad: bool = False) -> str:
    """The end of a message about a missing policy."""
    flags = command_flags(method, task, broad)
    if flags is None:
        return (
            f"in Python call `mobal_baselines.train({method!r}, mobal_agents.Task(model), 'DIR')` with the model that "
            "the agent is told, and give the agent the option weights='DIR/policy.npz'"
        )
    return f"run `{command(method, flags)} --out DIR` and pass `--agent {method} --option weights=DIR/policy.npz`"
