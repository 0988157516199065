"""Constructs an agent, and sees from the object that comes out what kind of agent it is."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from mobal_agents import Agent, Task
from mobal_bench._loading import saved_models
from mobal_bench._loading.submissions import SubmissionAgent, is_submission
from mobal_bench._tasks.entry import IN_ORDER, AgentSpec
from mobal_bench._tasks.setting import Settings
from mobal_gym import UsageError
from mobal_gym.checks import suggest
from mobal_gym.inputs import imports
from mobal_gym.inputs.wrappers import Wrap, wrap_beside

_HARNESS_OPTIONS = (IN_ORDER, "wrap")
"""A constructor gets these only if it takes them."""


class Loaded(NamedTuple):
    maker: Any
    """A class, a function that returns an agent, or an agent."""
    wrap: Wrap | None = None
    """The function `wrap` that stood beside it, in case it is a CAGE-2 submission."""


def as_loaded(given: object) -> Loaded:
    """An object from Python, with all that it needs to become an agent in another process."""
    if saved_models.is_model(given):
        return Loaded(saved_models.factory_of(given))
    if not (callable(given) or _is_constructed(given)):
        raise UsageError(f"{given!r:.80} is no agent; give a name, a class, or an object with reset and act")
    may_be_a_submission = is_submission(given) or not hasattr(given, "act")
    return Loaded(given, wrap_beside(given) if may_be_a_submission else None)


def build(loaded: Loaded, spec: AgentSpec, task: Task) -> Agent:
    maker = loaded.maker
    options = {key: value for key, value in spec.options.items() if key not in _HARNESS_OPTIONS or takes(maker, key)}
    if _is_constructed(maker) and options:
        raise UsageError(f"{spec.label} is already constructed; leave out the options, or give its class")

    def make() -> Any:
        return maker if _is_constructed(maker) else maker(*arguments(maker, spec.name, options, task), **options)

    agent = make()
    named_wrap = None if "wrap" in options else spec.options.get("wrap")
    if is_submission(agent):
        unused = [agent]
        return SubmissionAgent(lambda: unused.pop() if unused else make(), task, _wrap(named_wrap, loaded, agent))
    if named_wrap is not None:
        raise UsageError(f"{spec.label} has no get_action, and only a CAGE-2 submission takes wrap; leave it out")
    if saved_models.is_model(agent):
        return saved_models.factory_of(agent)(task)
    for method in ("reset", "act"):
        if not callable(getattr(agent, method, None)):
            raise UsageError(f"{spec.name} has no method {method}; an agent needs reset(seed) and act(observation)")
    return agent


def is_told(loaded: Loaded, agent: object, task: Task) -> bool:
    """Return whether an agent from `build` can know its task: by its constructor, or from a simulator that it wraps."""
    if isinstance(agent, SubmissionAgent):
        return agent.has_wrap
    if isinstance(agent, saved_models.SB3Agent):
        return False
    own = getattr(agent, "task", None)
    if isinstance(own, Task):
        return own is task or own.advise().numbering() == task.advise().numbering()
    return not _is_constructed(loaded.maker) and _has_place_for_the_task(loaded.maker)


def _has_place_for_the_task(maker: Callable[..., Any]) -> bool:
    first = next((each for each in inspect.signature(maker).parameters.values() if each.kind < each.KEYWORD_ONLY), None)
    return first is not None and (first.name == "task" or first.default is first.empty) and not is_submission(maker)


def _is_constructed(thing: object) -> bool:
    return not isinstance(thing, type) and (hasattr(thing, "act") or is_submission(thing))


def takes(maker: Any, option: str) -> bool:
    if _is_constructed(maker):
        return False
    parameters = inspect.signature(maker).parameters
    return option in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def arguments(maker: Callable[..., Any], name: str, options: Settings, task: Task) -> list[Task]:
    """The positional arguments: the task, unless the constructor has no place for it. Checks the options too."""
    signature = inspect.signature(maker)
    parameters = list(signature.parameters.values())
    positional = [task] if _has_place_for_the_task(maker) else []
    valid = [each.name for each in parameters[len(positional) :] if not each.name.startswith("_")]
    for option in options:
        if option not in valid and not any(each.kind == each.VAR_KEYWORD for each in parameters):
            raise UsageError(f"{name} has no option {option!r}; {suggest(option, valid) if valid else 'it takes none'}")
    try:
        signature.bind(*positional, **options)
    except TypeError as error:
        raise UsageError(f"cannot construct {name}: {error}; pass it with --option NAME=VALUE") from None
    return positional


def _wrap(named: str | None, loaded: Loaded, submission: object) -> Wrap | None:
    """The option decides, and an empty one means none."""
    if named is None:
        return loaded.wrap or wrap_beside(submission)
    return imports.load(named) if named else None
