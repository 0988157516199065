"""Suite files: a TOML grid of agents, tasks and seeds."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import COMMON, Cell, check_models, setting_names, settled_cell
from mobal_bench._tasks.entry import AgentSpec
from mobal_bench._tasks.paths import beside
from mobal_bench._tasks.setting import parse_toml, plain
from mobal_gym import UsageError
from mobal_gym.checks import spelled, suggest, whole
from mobal_gym.inputs.text_files import read_text

FORMAT = 1
BUILT_IN = Path(__file__).parent
_BUILT_IN_FILES = {file.stem: file for file in sorted(BUILT_IN.glob("*.toml"))}
MAX_ENTRIES, MAX_TOTAL_EPISODES, _MAX_BYTES = 10_000, 50_000_000, 1_000_000

_ATTACK_BUDGET = "attack_budget"

Grid = dict[str, Any]
"""Settings, of which any may be a list of values. It stands for every combination of them."""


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
    shown = AgentSpec(name, options, label).label
    return AgentSpec(beside(path.parent, name), beside(path.parent, options), shown, label_was_given=bool(label))


def read_suite(name: str, chosen_envs: Sequence[str] = ()) -> tuple[list[AgentSpec] | None, list[Grid]]:
    """The agents, or None if the suite leaves them to the problem; and a grid for each of its tasks.

    `chosen_envs` will replace the suite's own, so it is their settings that the file may name.
    """
    path = _find(name)
    table = _read(path)
    table.pop(_ATTACK_BUDGET, None)
    agents, tasks = table.pop("agents", None), as_list(table.pop("tasks", {}))
    if not tasks:
        raise UsageError(f"tasks in {path} is an empty list; add a task, or leave the key out")
    if not (agents or table or any(tasks)):
        raise UsageError(f"{path} is empty; give it agents or settings, or leave out --suite for the default benchmark")
    _limit(len(tasks), MAX_ENTRIES, "tasks")
    _limit(len(as_list(agents)), MAX_ENTRIES, "agents")
    grids = _grids(beside(path.parent, table), beside(path.parent, tasks), path, chosen_envs)
    return None if agents is None else [_agent(item, path) for item in as_list(agents)], grids


def attack_budget(name: str) -> Any:
    """None if the suite trains no attackers."""
    return _read(_find(name)).get(_ATTACK_BUDGET)


def built_in_attack_budget(name: str) -> int:
    """0 if there is no built-in suite of that name, or if it trains no attackers."""
    return int(_read(_BUILT_IN_FILES[name]).get(_ATTACK_BUDGET, 0)) if name in _BUILT_IN_FILES else 0


def _find(name: str) -> Path:
    path = _BUILT_IN_FILES.get(name if os.path.isfile(name) else spelled(name, _BUILT_IN_FILES), Path(name))
    if not name or not os.path.exists(path):
        raise UsageError(f"there is no suite {name!r}; {suggest(name, _BUILT_IN_FILES)}, or give a TOML file")
    return path


def _read(path: Path) -> dict[str, Any]:
    """The file's table, less its format."""
    text = read_text(path, _MAX_BYTES)
    try:
        table = parse_toml(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not valid TOML ({error}); fix that line") from None
    found = whole(f"format in {path}", plain(table.pop("format", FORMAT), str(path)), 1, 1000)
    if found != FORMAT:
        raise UsageError(f"{path} has format {found!r}, and this version reads {FORMAT}; upgrade mobal-gym")
    return dict(plain(table, str(path)))


def _grids(shared: Grid, tasks: list[Any], path: Path, chosen_envs: Sequence[str]) -> list[Grid]:
    @functools.cache
    def usual_keys() -> tuple[str, ...]:
        return _valid_keys(chosen_envs or as_list(shared.get("env", [])))

    for task in tasks:
        if not isinstance(task, dict):
            raise UsageError(f"a task of {path} is {task!r}; give a table")
        valid = _valid_keys(as_list(task["env"])) if "env" in task and not chosen_envs else usual_keys()
        _known_keys(shared, ("format", "agents", "tasks", _ATTACK_BUDGET, *valid), str(path))
        _known_keys(task, valid, f"a task of {path}")
    return [shared | task for task in tasks]


def _valid_keys(envs: Sequence[str]) -> tuple[str, ...]:
    _limit(len(envs), MAX_ENTRIES, "problems")
    families = [*map(registry.family, envs), *registry.BUILT_IN.values()]
    return *COMMON, "told", *dict.fromkeys(name for family in families for name in setting_names(family))


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _sizes(grids: list[Grid]) -> list[int]:
    """How many tasks each lists."""
    for grid in grids:
        for key, value in grid.items():
            if isinstance(value, list) and not value:
                raise UsageError(f"{key} is an empty list; give it a value")
    sizes = [math.prod(len(as_list(value)) for value in grid.values()) for grid in grids]
    _limit(sum(sizes), MAX_ENTRIES, "tasks")
    return sizes


def check_size(agents: Sequence[AgentSpec] | None, grids: list[Grid]) -> None:
    """Refuse a run that is too large, by counting alone. Without `agents`, the problem's own will play."""
    sizes = _sizes(grids)
    first_env = as_list(grids[0].get("env", registry.DEFAULT_ENV))[0]
    n_agents = len(registry.family(first_env).default_agents if agents is None else agents)
    _limit(n_agents * sum(sizes), MAX_ENTRIES, "entries of an agent and a task")
    episodes = 0
    for grid, size in zip(grids, sizes, strict=True):
        counts = [Cell.from_dict({"episodes": each}).episodes for each in as_list(grid.get("episodes"))]
        episodes += size // len(counts) * sum(counts)
    _limit(n_agents * episodes, MAX_TOTAL_EPISODES, "episodes")


def settled_cells(grids: list[Grid]) -> list[Cell]:
    """Every combination in each grid, once. No model is built."""
    found: dict[str, Cell] = {}
    for grid in grids:
        for chosen in itertools.product(*map(as_list, grid.values())):
            cell = settled_cell(**dict(zip(grid, chosen, strict=True)))
            found.setdefault(repr(cell), cell)
    return list(found.values())


def cells(grids: list[Grid]) -> list[Cell]:
    """As `settled_cells`. Once the settings of all have passed, their models are checked too."""
    found = settled_cells(grids)
    for cell in {repr(dataclasses.replace(cell, steps=1, episodes=1, seed=0)): cell for cell in found}.values():
        check_models(cell)
    return found


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise UsageError(f"the run has {count:,} {what}, over the limit of {most:,}; split it into several")
