"""Finds the function `wrap` beside a user's agent, and calls the wrappers that it puts round a simulator."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

Wrap = Callable[[Any], Any]


def wrap_beside(thing: object) -> Wrap | None:
    """The `wrap` in the module of a class or function, or in that of its `get_action`."""
    module = sys.modules.get(getattr(thing, "__module__", ""))
    function = getattr(thing, "get_action", thing)
    return wrap_in(getattr(module, "__dict__", {})) or wrap_in(getattr(function, "__globals__", {}))


def wrap_in(names: Mapping[str, Any]) -> Wrap | None:
    """The `wrap` among a module's names, unless that is the one for text."""
    wrap = names.get("wrap")
    return wrap if callable(wrap) and getattr(wrap, "__module__", "") != "textwrap" else None


class WrapperCalls:
    """Calls a wrapper on behalf of one side, whether it has the interface of CybORG, of Gym or of Gymnasium."""

    def __init__(self, wrapper: Any, side: str | None) -> None:
        self.wrapper, self._side = wrapper, side

    def reset(self) -> Any:
        """Reset the wrapper, and return its first observation."""
        first = self._call("reset")
        with_info = isinstance(first, tuple) and len(first) == 2 and isinstance(first[1], dict)
        return first[0] if with_info else getattr(first, "observation", first)

    def step(self, action: Any) -> Any:
        """Step the wrapper, and return its next observation."""
        result = self._call("step", action)
        return result[0] if isinstance(result, tuple) else result.observation

    def action_space(self) -> Any:
        """What the challenge's evaluation would give `get_action` as its second argument."""
        return self._call("get_action_space")

    def _call(self, name: str, *arguments: Any) -> Any:
        """CybORG's own wrappers are told whose turn it is; Gym's are not."""
        holder = self.wrapper
        while not hasattr(holder, name) and hasattr(holder, "env"):
            holder = holder.env
        method = getattr(holder, name)
        first = next(iter(inspect.signature(method).parameters), "")
        is_told = first.startswith("agent") or name == "get_action_space"
        return method(self._side, *arguments) if is_told else method(*arguments)
