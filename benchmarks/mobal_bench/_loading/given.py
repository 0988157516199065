"""Turns the agents and settings that a caller passes into sources and into the values that a suite file would give."""

import dataclasses
import json
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mobal_agents import RejectionFilter, Task, filters
from mobal_bench._loading import identity
from mobal_bench._loading.built_in import PLANNERS, functions_in
from mobal_bench._loading.sources import SavedModelSource, Source, of_object, resolve
from mobal_bench._messages import say
from mobal_bench._objects import live
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec
from mobal_bench._tasks.paths import beside
from mobal_bench._tasks.setting import plain
from mobal_gym import FiniteModel, UsageError


def _has_options(item: object) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], Mapping)


def _is_several(item: object) -> bool:
    """An agent may itself be a named tuple."""
    return isinstance(item, list | tuple) and not _has_options(item) and not hasattr(item, "act")


def _source(item: Any, label: object, uses: Counter[str]) -> Source:
    """Objects without a label are called after their class, and numbered if several are."""
    if not isinstance(label, str):
        raise UsageError(f"an agent's label is {label!r:.80}; give a dictionary from text to agents")
    if _is_several(item):
        raise UsageError("a list of agents holds another list; give a method's training runs as {'label': [a, b, c]}")
    if isinstance(item, AgentSpec):
        return resolve(dataclasses.replace(item, label=label or item.label))
    agent, options = item if _has_options(item) else (item, {})
    objects = {key: of_object(each, {}, "") for key, each in functions_in(agent, options).items() if callable(each)}
    options = plain({**options, **{key: each.label for key, each in objects.items()}}, "an agent's option")
    is_named = isinstance(agent, str | os.PathLike)
    source = (
        resolve(AgentSpec(os.fspath(agent), options, label), objects) if is_named else of_object(agent, options, label)
    )
    if label or (is_named and not objects):
        return source
    uses[source.label] += 1
    number = uses[source.label]
    return source if number == 1 else dataclasses.replace(source, label=f"{source.label} {number}")


def agents(given: Any) -> list[Source]:
    """Those that share a label, or stand in a list under one, are numbered as the training runs of a method."""
    uses, sources, methods, unlabelled = Counter[str](), list[Source](), set[str](), set[str]()
    for label, item in given.items() if isinstance(given, Mapping) else [("", given)]:
        items = item if _is_several(item) else [item]
        if label and _is_several(item):
            if not items:
                raise UsageError(f"the method {label!r} has no training run; give at least one agent in its list")
            methods.add(label)
        for each in items:
            sources.append(_source(each, label, uses))
            if not (label or (isinstance(each, AgentSpec) and each.label_was_given)):
                unlabelled.add(sources[-1].label)
    shared = {label for label, count in Counter(source.label for source in sources).items() if count > 1}
    if clash := min(shared & unlabelled, default=None):
        raise UsageError(f"the agent {clash!r} is listed twice; drop one or give it another label")
    return _numbered(sources, methods | shared)


def _numbered(sources: list[Source], methods: set[str]) -> list[Source]:
    runs: dict[str, dict[str, Source]] = {label: {} for label in methods}
    numbered = []
    for source in sources:
        if source.label in methods:
            earlier, likeness = runs[source.label], _likeness(source)
            source = dataclasses.replace(source, training_run=len(earlier))
            if likeness in earlier:
                raise listed_twice(earlier[likeness], source)
            earlier[likeness] = source
        numbered.append(source)
    return numbered


def _likeness(source: Source) -> str:
    """Equal for two that are surely one agent. A user's code may read files beside it, so there the place counts."""
    if source.is_built_in or isinstance(source, SavedModelSource):
        placed = dataclasses.replace(source, options=beside(Path.cwd(), dict(source.options)))
        return str(identity.agent_origin(placed, identity.files_named(placed), {}, None).identity)
    return json.dumps(beside(Path.cwd(), [source.name, dict(source.options)]), sort_keys=True)


def listed_twice(first: AgentSpec, second: AgentSpec) -> UsageError:
    return UsageError(
        f"one agent is listed twice under {second.label!r}, as runs {first.training_run} and {second.training_run} "
        f"({first.name} and {second.name}); drop one, since a method's runs must be trained separately"
    )


def _is_only_a_simulator(task: Task) -> bool:
    """`mobal` needs more than that."""
    return not isinstance(task.model, FiniteModel) and task.advise().guide() is None and task.advise().factors() is None


def default_agents(cells: list[Cell]) -> list[Source]:
    """Those of the first cell's problem that can play every cell."""
    tasks, sources = [cell.task() for cell in cells], []
    for name in cells[0].family.default_agents if cells else ():
        simulators = list(filter(_is_only_a_simulator, tasks)) if name in PLANNERS else []
        if name == "mobal" and simulators:
            if "mobal-plus" in cells[0].family.default_agents:
                continue
            name = "mobal-plus"
        try:
            for task in simulators:
                if not filters.has_likelihood(task.model):
                    RejectionFilter(task.model)  # The planner would need this one, which refuses some models.
            source = resolve(AgentSpec(name))
            for task in tasks:
                source.preflight(task)
            sources.append(source)
        except UsageError as error:
            say(f"leaving out {name}: {error}")
    return sources


def env_name(env: object, held: list[live.NamedObject]) -> str:
    """A problem that is an object goes by its name for as long as `held` lives."""
    if isinstance(env, str | os.PathLike):
        return str(os.fspath(env))
    held.append(live.hold(env, live.plain_name(env)))
    return held[-1].name


def settings(given: Mapping[str, Any], held: list[live.NamedObject]) -> dict[str, list[Any]]:
    """The values of each setting in a grid. None leaves a setting to the suite or its default."""
    axes = {
        name: list(value) if isinstance(value, list | tuple | range) else [value]
        for name, value in given.items()
        if value is not None
    }
    return axes | ({"env": [env_name(env, held) for env in axes["env"]]} if "env" in axes else {})
