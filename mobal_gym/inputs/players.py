"""Calls on users' defenders and attackers, which have `reset(seed)` and `act(observation)`."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from mobal_gym.checks import UsageError, one_of, spelled

_LONGEST_NAME = 1_000


class NeedsViewError(UsageError):
    """The agent cannot play the environment as it is, but may play its own `view_of` it."""


def is_player(thing: object) -> bool:
    """Of a class or an instance."""
    return callable(getattr(thing, "reset", None)) and callable(getattr(thing, "act", None))


def reset_player(player: Any, seed: int) -> None:
    """By keyword where it can, as `reset(*, seed)` needs."""
    parameter = inspect.signature(player.reset).parameters.get("seed")
    if parameter and parameter.kind != parameter.POSITIONAL_ONLY:
        player.reset(seed=seed)
    else:
        player.reset(seed)


def numbered(action: Any, names: Callable[[], Sequence[str]]) -> Any:
    """Return the number of an action that is given by its name, in any letter case. Any other is returned as it is.

    `names` gives those of all actions, and is called only if they are needed.
    """
    if not isinstance(action, str):
        return action
    if not (known := list(names())):
        raise UsageError(f"the action is {action!r:.80}, and this problem's actions have no names; return a number")
    return known.index(one_of("action", spelled(action.strip()[:_LONGEST_NAME], known), known))


def call_if_implemented(agent: object, method: str, /, *arguments: Any, **keywords: Any) -> None:
    """Call an optional method, unless the agent lacks it or has only a stub that raises `NotImplementedError`."""
    if not hasattr(agent, method):
        return
    try:
        getattr(agent, method)(*arguments, **keywords)
    except NotImplementedError as error:
        functions = [frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)]
        if set(functions[2:]) - {method}:  # The method is written, and something else that it calls is not.
            raise
