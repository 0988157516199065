"""An entry's episodes gathered into a result, and the JSON document of results."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
from scipy import special

from mobal_bench._tasks.cell import Entry

FORMAT = 1
CHALLENGE_CELLS = tuple((attacker, steps) for attacker in ("b_line", "meander", "sleep") for steps in (30, 50, 100))
_CURVE_POINTS = 200
_MILLIONTHS = 10**6

Result = dict[str, Any]


def half_interval(deviation: float, count: int) -> float:
    """Half the width of the 95% t interval of a mean."""
    return float(special.stdtrit(count - 1, 0.975) * deviation / np.sqrt(count))


class Tally:
    """Keeps each episode's total and nothing else that grows. No sum depends on the order in which episodes come."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.costs = np.full(entry.cell.episodes, np.nan)
        self.failure: dict[str, Any] | None = None
        self._curve_steps = np.unique(np.linspace(1, entry.cell.steps, _CURVE_POINTS).round().astype(int))
        self._curve = np.zeros(len(self._curve_steps))
        self._online, self._offline, self._batch = 0.0, 0.0, 1

    def add(self, record: dict[str, Any]) -> None:
        if "failed" in record:
            self.failure = record
        elif np.isnan(self.costs[record["episode"]]):
            self._curve += np.round(np.cumsum(record["step_costs"])[self._curve_steps - 1] * _MILLIONTHS)
            self.costs[record["episode"]] = record["cost"]
            self._online += record["online_seconds"]
            self._offline, self._batch = max(self._offline, record["offline_seconds"]), record["batch"]

    def missing(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.costs))

    def result(self) -> Result:
        """A mean is given only when every episode has been played."""
        agent, cell = self.entry.agent, self.entry.cell
        played = cell.episodes - len(self.missing())
        complete = played == cell.episodes
        deviation = float(self.costs.std(ddof=1)) if complete and played > 1 else None
        mean = float(self.costs.mean()) if complete else None
        half = None if deviation is None else half_interval(deviation, played)
        curve = (self._curve / _MILLIONTHS / cell.episodes).round(4)
        return {
            "agent": agent.label,
            "name": agent.name,
            "options": agent.options,
            **vars(cell),
            "status": "ok" if complete else "failed" if self.failure else "incomplete",
            "error": self.failure["failed"] if self.failure and not complete else None,
            "cost_mean": mean,
            "cost_std": deviation,
            "cost_ci95": None if mean is None or half is None else [mean - half, mean + half],
            "offline_seconds": self._offline,
            "online_seconds_per_step": self._online / (played * cell.steps) if played else None,
            "batch": self._batch,
            "costs": [None if np.isnan(cost) else cost for cost in self.costs.tolist()],
            "cost_curve": {"steps": self._curve_steps.tolist(), "mean": curve.tolist()} if complete else None,
        }


def total_of(cells: list[np.ndarray]) -> dict[str, Any]:
    """The sum of the mean costs of independent cells, with a t interval on the fewest episodes among them."""
    means, count = [float(costs.mean()) for costs in cells], min(map(len, cells))
    total, interval = sum(means), None
    if count > 1:
        half = half_interval(np.sqrt(count * sum(costs.var(ddof=1) / len(costs) for costs in cells)), count)
        interval = [total - half, total + half]
    return {"episodes": count, "total": total, "total_ci95": interval, "cells": means}


def challenge_totals(results: list[Result]) -> list[dict[str, Any]]:
    """The challenge's score, for each agent that completed its nine cells with the attacker hidden."""
    shared = ("agent", "scenario", "rules", "backend", "seed", "episodes")
    groups: dict[tuple[Any, ...], dict[tuple[str, int], Result]] = defaultdict(dict)
    for result in results:
        if result["hide_attacker"] and result["theta"] is None and result["status"] == "ok":
            groups[tuple(result[name] for name in shared)][result["attacker"], result["steps"]] = result
    totals = []
    for key, found in groups.items():
        if all(cell in found for cell in CHALLENGE_CELLS):
            cells = [found[cell] for cell in CHALLENGE_CELLS]
            totals.append(dict(zip(shared, key, strict=True)) | total_of([np.array(cell["costs"]) for cell in cells]))
    return totals


def document(results: list[Result], about: dict[str, Any]) -> str:
    """The JSON document, with one result to a line."""
    lines = ",\n".join(json.dumps(result, allow_nan=False) for result in results)
    head = json.dumps({"format": FORMAT, **about, "totals": challenge_totals(results)})
    return f'{head[:-1]}, "results": [\n{lines}\n]}}'
