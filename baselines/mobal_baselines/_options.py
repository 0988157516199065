"""The learners' settings as the options that users give: their names, meanings and ranges."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from mobal_gym import UsageError
from mobal_gym.checks import one_of, real, spelled, whole

Options = dict[str, float]
SettingsT = TypeVar("SettingsT")
_MOST_STEPS_PER_UPDATE = 2_000_000
_MOST_UNITS_PER_MINIBATCH = 100_000_000


class Option(NamedTuple):
    meaning: str
    least: float
    most: float


OPTIONS = {
    "learning_rate": Option("the step size at the start; it falls linearly", 1e-12, 1),
    "entropy": Option("the entropy bonus at the start; it falls to 0", 0, 10),
    "discount": Option("the discount factor", 0, 1),
    "trace_decay": Option("the lambda of generalised advantage estimation", 0, 1),
    "clip": Option("how far the probability ratio may move from 1", 1e-6, 10),
    "envs": Option("environments that each play one episode for an update", 1, 100_000),
    "episode_steps": Option("steps in an episode", 1, 100_000),
    "epochs": Option("passes over the steps of an update", 1, 1000),
    "minibatches": Option("minibatches in a pass", 1, 10_000),
    "hidden": Option("units in a hidden layer, or in the GRU", 1, 1024),
    "layers": Option("hidden layers", 1, 8),
    "features": Option("units in the layer before the GRU", 1, 1024),
    "updates_per_checkpoint": Option("updates from one checkpoint, and line of the log, to the next", 1, 10**9),
}


@dataclasses.dataclass(frozen=True)
class SB3Settings:
    """Of the two methods that Stable-Baselines3 trains. They are here so that checking them needs no PyTorch."""

    hidden: int = 64
    layers: int = 2
    envs: int = 200
    steps: int = 100
    epochs: int = 4
    minibatches: int = 10
    learning_rate: float = 2e-3
    discount: float = 0.99
    trace_decay: float = 0.9
    clip: float = 0.2
    entropy: float = 0.01
    updates_per_checkpoint: int = 10


SB3_DEFAULTS = {"ppo": SB3Settings(), "cardiff": SB3Settings(epochs=6)}


def _field(option: str) -> str:
    """Beside the options, `steps` already means the length of the whole training."""
    return "steps" if option == "episode_steps" else option


def as_options(settings: object) -> Options:
    return {name: getattr(settings, _field(name)) for name in OPTIONS if hasattr(settings, _field(name))}


def changed(settings: object, defaults: object) -> Options:
    """The options that turn `defaults` into `settings`."""
    usual = as_options(defaults)
    return {name: value for name, value in as_options(settings).items() if value != usual[name]}


def applied(method: str, defaults: SettingsT, given: Mapping[str, object]) -> SettingsT:
    """`defaults` with the options that a user gave, each checked."""
    options = as_options(defaults)
    names = [one_of(f"option of {method}", spelled(typed, options), options) for typed in given]
    for name, value in zip(names, given.values(), strict=True):
        if names.count(name) > 1:
            raise UsageError(f"{name} is given twice; give it once")
        _, least, most = OPTIONS[name]
        if isinstance(options[name], int):
            options[name] = whole(name, value, int(least), int(most))
        else:
            options[name] = real(name, value, least, most)
    _check_sizes(options)
    fields: dict[str, Any] = {_field(name): value for name, value in options.items()}
    return dataclasses.replace(defaults, **fields)  # type: ignore[type-var]


def _check_sizes(options: Options) -> None:
    steps = options["envs"] * options["episode_steps"]
    if steps > _MOST_STEPS_PER_UPDATE:
        raise UsageError(f"envs times episode_steps is {steps:,}, over {_MOST_STEPS_PER_UPDATE:,}; lower one of them")
    width = options["hidden"] * options.get("layers", 1) + options.get("features", 0)
    if steps * width > _MOST_UNITS_PER_MINIBATCH * options["minibatches"]:
        raise UsageError("a minibatch of that network would take gigabytes; raise minibatches, or lower envs or hidden")
