"""Finds the sets of tasks that make up a total, such as the challenge's nine cells."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from mobal_bench._runs.episode_totals import Result
from mobal_bench._tasks.family import Total
from mobal_bench._tasks.registry import installed_family, names_code
from mobal_bench._tasks.setting import Settings

T = TypeVar("T")


class Complete(NamedTuple, Generic[T]):
    total: Total
    shared: dict[str, Any]
    """What its tasks have in common."""
    cells: list[T]
    further: list[T]
    """For a total that takes the worst: the tasks that count too, though they are none of its cells."""


def complete_totals(items: Iterable[tuple[Settings, T]], side_by_side: bool = False) -> Iterator[Complete[T]]:
    """`items` pairs each task with anything. Tasks belong together if they differ only in what the cells vary.

    With `side_by_side`, it yields the boards that are ranked by one of their cells, in place of the true totals.
    """
    groups: dict[tuple[str, str], dict[str, T]] = defaultdict(dict)
    totals: dict[tuple[str, str], Total] = {}
    items = list(items)
    for task, item in items:
        family = installed_family(task["env"])
        for total in (each for each in (family.totals if family else ()) if bool(each.ranked_by) == side_by_side):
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


def attack_budget(results: Iterable[Result]) -> int:
    """The most steps for which one of their attackers was trained on their agent."""
    return max(result.get("attack_budget") or 0 for result in results)
