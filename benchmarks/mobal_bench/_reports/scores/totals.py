"""Finds the sets of tasks that make up a total, such as the challenge's nine cells, and adds them up."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mobal_bench._runs.episode_totals import Result, task_of
from mobal_bench._statistics.intervals import total_interval
from mobal_bench._tasks.family import Total
from mobal_bench._tasks.registry import installed_family, names_code
from mobal_bench._tasks.setting import Settings

T = TypeVar("T")
_RUN = "training run"
"""No setting can be called so."""


class Complete(NamedTuple, Generic[T]):
    total: Total
    shared: dict[str, Any]
    """What its tasks have in common."""
    cells: list[T]
    further: list[T]
    """For a total that takes the worst: the tasks that count too, though they are none of its cells."""


def complete_totals(items: Iterable[tuple[Settings, T]]) -> Iterator[Complete[T]]:
    """`items` pairs each task with anything. Tasks belong together if they differ only in what the cells vary."""
    groups: dict[tuple[str, str], dict[str, T]] = defaultdict(dict)
    totals: dict[tuple[str, str], Total] = {}
    items = list(items)
    for task, item in items:
        family = installed_family(task["env"])
        for total in family.totals if family else ():
            varied = {name for cell in total.cells.values() for name in cell}
            key = total.name, json.dumps({name: value for name, value in task.items() if name not in varied})
            for label, cell in total.cells.items():
                if all(task.get(name) == value for name, value in cell.items()):
                    groups[key][label], totals[key] = item, total
    for key, found in groups.items():
        if len(found) == len(totals[key].cells):
            total, shared = totals[key], json.loads(key[1])
            further = [item for task, item in items if total.worst_over and _counts_too(total, shared, task)]
            yield Complete(total, shared, [found[label] for label in total.cells], further)


def _counts_too(total: Total, shared: Settings, task: Settings) -> bool:
    """Whether the task is that of a cell, but for a user's data file in the setting that the cells vary."""
    name, cell = total.worst_over, next(iter(total.cells.values()))
    own, wanted = (
        {key: value for key, value in each.items() if key not in (name, "env_identity", "seed", "episodes")}
        for each in (task, {**shared, **cell})
    )
    names_data = task.get("env_identity") != shared.get("env_identity") and not names_code(str(task.get(str(name))))
    return own == wanted and names_data


def total_of(cells: list[list[Result]]) -> dict[str, Any]:
    """The sum of the cells' mean costs, each from a result for every seed.

    Cells share seeds, so episodes are paired.
    """
    costs: list[dict[Hashable, float]] = [
        {(result["seed"], episode): cost for result in cell for episode, cost in enumerate(result["costs"])}
        for cell in cells
    ]
    means, interval = [float(np.mean(list(cell.values()))) for cell in costs], total_interval(costs)
    return {
        "episodes": min(map(len, costs)),
        "total": sum(means),
        "total_ci95": interval and list(interval),
        "cells": means,
    }


def attack_budget(results: Iterable[Result]) -> int:
    """The most steps for which one of their attackers was trained on their agent."""
    return max(result.get("attack_budget") or 0 for result in results)


def _worst_of(complete: Complete[Result]) -> dict[str, Any]:
    total, _, cells, further = complete
    worst = max(cells + further, key=itemgetter("cost_mean"))
    return {
        "total": worst["cost_mean"],
        "total_ci95": worst["cost_ci95"],
        "cells": [cell["cost_mean"] for cell in cells],
        "worst": worst["settings"][total.worst_over],
        "is_lower_bound": True,
        "attack_budget": attack_budget(cells + further),
    }


def totals_by_seed(results: list[Result]) -> list[dict[str, Any]]:
    """For the JSON document: each total of each agent, training run and seed that completed all its cells.

    As in a result, a setting whose name the total needs, such as `cells`, is only in `settings`.
    """
    apart = ("agent", "identity", "seed", "episodes")
    played = [
        ({name: r[name] for name in apart} | task_of(r) | {_RUN: r["training_run"]}, r)
        for r in results
        if r["status"] == "ok"
    ]
    return [_item(complete) for complete in complete_totals(played)]


def _item(complete: Complete[Result]) -> dict[str, Any]:
    total, shared, cells, _ = complete
    return (
        {"name": total.name}
        | {name: value for name, value in shared.items() if value is not None and name != _RUN}
        | {"training_run": shared[_RUN]}
        | {"settings": {name: value for name, value in cells[0]["settings"].items() if name in shared}}
        | (_worst_of(complete) if total.worst_over else total_of([[cell] for cell in cells]))
    )
