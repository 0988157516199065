"""Turns the agents and settings that a caller passes into sources and into the values that a suite file would give."""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from mobal_bench._inputs import live
from mobal_bench._loading.sources import Source, of_object, resolve
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec
from mobal_bench._tasks.setting import plain
from mobal_gym import UsageError


def _has_options(item: object) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], Mapping)


def _source(item: Any, label: object, uses: Counter[str]) -> Source:
    """Objects without a label are called after their class, and numbered if several are."""
    if not isinstance(label, str):
        raise UsageError(f"an agent's label is {label!r:.80}; give a dictionary from text to agents")
    if isinstance(item, AgentSpec):
        return resolve(item)
    agent, options = item if _has_options(item) else (item, {})
    options = plain(dict(options), "an agent's option")
    if isinstance(agent, str | os.PathLike):
        return resolve(AgentSpec(os.fspath(agent), options, label))
    source = of_object(agent, options, label)
    uses[source.label] += 1
    number = uses[source.label]
    return source if number == 1 else dataclasses.replace(source, label=f"{source.label} {number}")


def agents(given: object) -> list[Source]:
    uses = Counter[str]()
    if isinstance(given, Mapping):
        return [_source(item, label, uses) for label, item in given.items()]
    items = given if isinstance(given, list | tuple) and not _has_options(given) else [given]
    return [_source(item, "", uses) for item in items]


def default_agents(cells: list[Cell], warn: Callable[[str], None]) -> list[Source]:
    """Those of the first cell's problem that can play every cell."""
    tasks, sources = [cell.task() for cell in cells], []
    for name in cells[0].family.default_agents if cells else ():
        try:
            source = resolve(AgentSpec(name))
            for task in tasks:
                source.preflight(task)
            sources.append(source)
        except UsageError as error:
            warn(f"leaving out {name}: {error}")
    return sources


def env_name(env: object, held: list[live.Held]) -> str:
    """A problem that is an object goes by its name for as long as `held` lives."""
    if isinstance(env, str | os.PathLike):
        return str(os.fspath(env))
    held.append(live.hold(env, live.plain_name(env)))
    return held[-1].name


def settings(given: Mapping[str, Any], held: list[live.Held]) -> dict[str, list[Any]]:
    """The values of each setting in a grid. None leaves a setting to the suite or its default."""
    axes = {
        name: list(value) if isinstance(value, list | tuple | range) else [value]
        for name, value in given.items()
        if value is not None
    }
    return axes | ({"env": [env_name(env, held) for env in axes["env"]]} if "env" in axes else {})
