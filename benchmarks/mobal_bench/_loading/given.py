"""The agents and settings that a caller passes in Python, as the names and values that a suite file would give."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

from mobal_bench._inputs import live
from mobal_bench._loading.agents import as_source
from mobal_bench._tasks.entry import IN_ORDER, AgentSpec
from mobal_bench._tasks.setting import plain
from mobal_gym import UsageError


def _name(value: object, held: list[live.Held]) -> str:
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    held.append(live.hold(value))
    return held[-1].name


def _has_options(item: object) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], Mapping)


def _spec(item: Any, label: object, held: list[live.Held]) -> AgentSpec:
    if isinstance(item, AgentSpec):
        return item
    if not isinstance(label, str):
        raise UsageError(f"an agent's label is {label!r:.80}; give a dictionary from text to agents")
    agent, options = item if _has_options(item) else (item, {})
    options = plain(dict(options), "an agent's option")
    if isinstance(agent, str | os.PathLike):
        return AgentSpec(_name(agent, held), options, label)
    label = label or AgentSpec(live.plain_name(agent), options).label
    in_order = {IN_ORDER: True} if getattr(agent, "carries_over", False) is True else {}
    return AgentSpec(_name(as_source(agent), held), options | in_order, label)


def agents(given: object, held: list[live.Held]) -> list[AgentSpec]:
    """Objects without a label are called after their class, and numbered if several are."""
    if isinstance(given, Mapping):
        return [_spec(item, label, held) for label, item in given.items()]
    items = given if isinstance(given, list | tuple) and not _has_options(given) else [given]
    specs, uses = [], Counter[str]()
    for spec in (_spec(item, "", held) for item in items):
        uses[spec.label] += 1
        repeated = live.is_live(spec.name) and uses[spec.label] > 1
        specs.append(AgentSpec(spec.name, spec.options, f"{spec.label} {uses[spec.label]}") if repeated else spec)
    return specs


def settings(given: Mapping[str, Any], held: list[live.Held]) -> dict[str, list[Any]]:
    """The values of each setting in a grid. None leaves a setting to the suite or its default."""
    axes = {
        name: list(value) if isinstance(value, list | tuple | range) else [value]
        for name, value in given.items()
        if value is not None
    }
    return axes | ({"env": [_name(env, held) for env in axes["env"]]} if "env" in axes else {})
