"""Calls on users' defenders and attackers, which have `reset(seed)` and `act(observation)`."""

import inspect
from typing import Any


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
