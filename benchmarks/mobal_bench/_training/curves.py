"""A learning curve: the mean cost of a method's training runs at each step, with an interval across the runs."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mobal_bench._messages import say
from mobal_bench._reports.charts.of_scores import evenly_spread
from mobal_bench._statistics.intervals import student_margin
from mobal_bench._training.logs import Log
from mobal_gym import UsageError

_MOST_POINTS = 1000
_SHARED = ("method", "task", "episode_steps", "options", "total_steps", "episodes")
"""Runs whose first lines agree in these are seeds of one method."""


class Point(NamedTuple):
    steps: int
    runs: int
    seconds: float | None
    cost_mean: float
    cost_low: float | None
    cost_high: float | None


@dataclass(frozen=True)
class Curve:
    label: str
    task: str
    logs: list[Log]
    points: list[Point]

    @property
    def seeds(self) -> str:
        """How many runs it stands on, in words."""
        fewest, most = min(point.runs for point in self.points), max(point.runs for point in self.points)
        if most == 1:
            return "1 seed, no band"
        return f"{most} seeds" if fewest == most else f"{fewest} to {most} seeds"


def curves(logs: Sequence[Log]) -> list[Curve]:
    groups: dict[str, list[Log]] = defaultdict(list)
    for log in logs:
        if len(log.steps):
            _add(groups[json.dumps([log.header.get(name) for name in _SHARED], sort_keys=True)], log)
        else:
            say(f"skipping {log.path}, which has no point yet")
    names = [(_label(group[0].header), _task(group[0].header)) for group in groups.values()]
    uses, found = Counter(names), []
    for (label, task), group in zip(names, groups.values(), strict=True):
        if uses[label, task] > 1:
            lengths = {name: group[0].header[name] for name in ("total_steps", "episodes") if name in group[0].header}
            label = " ".join([label, *_words(lengths)])
        found.append(Curve(label, task, group, _points(group)))
    return found


def _add(group: list[Log], log: Log) -> None:
    """A run that counted twice would narrow the band."""
    seed = log.header.get("seed")
    twin = next((other for other in group if seed is not None and other.header.get("seed") == seed), None)
    if twin is None:
        group.append(log)
    elif np.array_equal(twin.steps, log.steps) and np.array_equal(twin.costs, log.costs):
        say(f"skipping {log.path}, which repeats {twin.path}")
    else:
        raise UsageError(
            f"{twin.path} and {log.path} are both seed {seed} of {log.header['method']}, and differ; "
            "leave one out, or give it another method or seed in its first line"
        )


def _words(values: Mapping[Any, Any]) -> list[str]:
    return [f"{name}={value}" for name, value in values.items()]


def _label(header: dict[str, Any]) -> str:
    return " ".join([header["method"], *_words(header.get("options", {}))])


def _task(header: dict[str, Any]) -> str:
    task = dict(sorted(header.get("task", {}).items(), key=lambda item: (item[0] != "env", item[0])))
    length = [f"episodes of {header['episode_steps']} steps"] if "episode_steps" in header else []
    return ", ".join([*_words(task), *length]) or "task not stated"


def _points(logs: Sequence[Log]) -> list[Point]:
    """A run is interpolated between its own points, and never beyond its first or its last."""
    grid = evenly_spread(np.unique(np.concatenate([log.steps for log in logs])), _MOST_POINTS)
    costs = np.array([np.interp(grid, log.steps, log.costs, np.nan, np.nan) for log in logs])
    seconds = np.array([np.interp(grid, log.steps, log.seconds) for log in logs])
    points = []
    for steps, cost, time in zip(grid, costs.T, seconds.T, strict=True):
        reached = ~np.isnan(cost)
        mean = float(cost[reached].mean())
        margin = student_margin(cost[reached]) if reached.sum() > 1 else None
        low, high = (None, None) if margin is None else (mean - margin, mean + margin)
        mean_time = None if np.isnan(time[reached]).any() else float(time[reached].mean())
        points.append(Point(int(steps), int(reached.sum()), mean_time, mean, low, high))
    return points
