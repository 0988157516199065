"""Finds the sets of tasks that make up a total, such as the challenge's nine cells, and adds them up."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mobal_bench._running.intervals import total_interval
from mobal_bench._running.tally import Result, task_of
from mobal_bench._tasks.family import Total
from mobal_bench._tasks.registry import installed_family
from mobal_bench._tasks.setting import Settings

T = TypeVar("T")
_RUN = "training run"
"""No setting can be called so."""


class Complete(NamedTuple, Generic[T]):
    total: Total
    shared: dict[str, Any]
    """What its tasks have in common."""
    cells: list[T]


def complete_totals(items: Iterable[tuple[Settings, T]]) -> Iterator[Complete[T]]:
    """`items` pairs each task with anything. Tasks belong together if they differ only in what the cells vary."""
    groups: dict[tuple[str, str], dict[str, T]] = defaultdict(dict)
    totals: dict[tuple[str, str], Total] = {}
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
            yield Complete(totals[key], json.loads(key[1]), [found[label] for label in totals[key].cells])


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
    return [
        {"name": total.name}
        | {name: value for name, value in shared.items() if value is not None and name != _RUN}
        | {"training_run": shared[_RUN]}
        | {"settings": {name: value for name, value in cells[0]["settings"].items() if name in shared}}
        | total_of([[cell] for cell in cells])
        for total, shared, cells in complete_totals(played)
    ]
