"""Suite files: a TOML grid of agents, tasks and seeds."""

import itertools
import math
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import COMMON, Cell, make_cell, setting_names
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_bench._tasks.paths import beside
from mobal_bench._tasks.setting import plain
from mobal_gym import UsageError
from mobal_gym.checks import spelled, suggest, whole
from mobal_gym.inputs.text_files import read_text

FORMAT = 1
BUILT_IN = Path(__file__).parent / "built_in_suites"
MAX_ENTRIES, MAX_TOTAL_EPISODES, _MAX_BYTES = 10_000, 50_000_000, 1_000_000


def _known_keys(table: Any, valid: tuple[str, ...], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise UsageError(f"{where} is {table!r}; give a table")
    for key in table:
        if key not in valid:
            raise UsageError(f"unknown key {key!r} in {where}; {suggest(key, valid)}")
    return dict(table)


def _agent(item: Any, path: Path) -> AgentSpec:
    table = _known_keys(
        {"name": item} if isinstance(item, str) else item, ("name", "label", "options"), f"an agent of {path}"
    )
    name, label, options = table.get("name"), table.get("label", ""), table.get("options", {})
    if not (isinstance(name, str) and isinstance(label, str) and isinstance(options, dict)):
        raise UsageError(
            f"{path} has the agent {item!r}; give a name, or {{name = ..., label = ..., options = {{...}}}}"
        )
    options = plain(options, str(path))
    moved = {key: beside(path.parent, value) for key, value in options.items()}
    return AgentSpec(beside(path.parent, name), moved, AgentSpec(name, options, label).label)


def read_suite(name: str, chosen_envs: Sequence[str] = ()) -> tuple[list[AgentSpec], list[dict[str, Any]]]:
    """The agents, and for each of the suite's tasks its settings, of which any may be a list.

    `chosen_envs` will replace the suite's own, so it is their settings that the file may name.
    """
    built_in = {file.stem: file for file in sorted(BUILT_IN.glob("*.toml"))}
    path = built_in.get(name if os.path.isfile(name) else spelled(name, built_in), Path(name))
    if not path.exists():
        raise UsageError(f"there is no suite {name!r}; {suggest(name, built_in)}, or give a TOML file")
    try:
        table = tomllib.loads(read_text(path, _MAX_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path} is not valid TOML ({error}); fix that line") from None
    if (found := whole(f"format in {path}", table.get("format", FORMAT), 1, 1000)) != FORMAT:
        raise UsageError(f"{path} has format {found!r}, and this version reads {FORMAT}; upgrade mobal-gym")
    agents, tasks = _as_list(table.pop("agents", [])), _as_list(table.pop("tasks", {}))
    table.pop("format", None)
    grids = [_grid(table, task, path, chosen_envs) for task in tasks]
    return [_agent(item, path) for item in agents], grids


def _grid(shared: dict[str, Any], task: Any, path: Path, chosen_envs: Sequence[str]) -> dict[str, Any]:
    if not isinstance(task, dict):
        raise UsageError(f"a task of {path} is {task!r}; give a table")
    grid: dict[str, Any] = plain(shared | task, str(path))
    grid = beside(path.parent, grid)
    envs = _as_list(grid.get("env", []))
    families = [*map(registry.family, chosen_envs or envs), *registry.BUILT_IN.values()]
    valid = (*COMMON, "told", *dict.fromkeys(name for family in families for name in setting_names(family)))
    _known_keys(shared, ("format", "agents", "tasks", *valid), str(path))
    _known_keys(task, valid, f"a task of {path}")
    return grid


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def cells(grids: list[dict[str, Any]]) -> list[Cell]:
    """Every combination in each grid, once."""
    found: dict[str, Cell] = {}
    for grid in grids:
        axes = {key: _as_list(value) for key, value in grid.items()}
        for key, values in axes.items():
            if not values:
                raise UsageError(f"{key} is an empty list; give it a value")
        _limit(len(found) + math.prod(map(len, axes.values())), MAX_ENTRIES, "tasks")
        for chosen in itertools.product(*axes.values()):
            cell = make_cell(**dict(zip(axes, chosen, strict=True)))
            found.setdefault(repr(cell), cell)
    return list(found.values())


def entries(agents: list[AgentSpec], tasks: list[Cell]) -> list[Entry]:
    if not agents or not tasks:
        raise UsageError("there is nothing to run; give the suite agents and tasks, or pass --agent")
    labels = [agent.label for agent in agents]
    for label in labels:
        if labels.count(label) > 1:
            raise UsageError(f"the agent {label!r} is listed twice; drop one or give it another label")
    _limit(len(agents) * len(tasks), MAX_ENTRIES, "entries of an agent and a task")
    _limit(len(agents) * sum(cell.episodes for cell in tasks), MAX_TOTAL_EPISODES, "episodes")
    return [Entry(agent, cell) for cell in tasks for agent in agents]


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise UsageError(f"the run has {count:,} {what}, over the limit of {most:,}; split it into several")
