"""An entry's episodes gathered into a result."""

import dataclasses
from typing import Any, Self

import numpy as np

from mobal_bench._playing.chats import ChatTotals
from mobal_bench._statistics.intervals import mean_interval
from mobal_bench._tasks.cell import ALWAYS_STORED, RESERVED, Cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.paths import wherever_stored

FORMAT = 1
_CURVE_POINTS = 200
_MILLIONTHS = 10**6
_DISCOUNTED = ("discount", "discounted_returns", "discounted_return_mean", "discounted_return_ci95")
_TIMES = ("offline_seconds", "online_seconds_per_step")

Result = dict[str, Any]


def _is_own_key(name: str) -> bool:
    """Whether a result keeps the name for something other than a setting."""
    return name in (*RESERVED, "made_of", "training_run", *_DISCOUNTED, *_TIMES) or name.startswith("cost_")


def cell_keys(cell: Cell) -> Result:
    """What a result says of its cell. Each setting is in `settings`, and is also a key if that name is free."""
    free = {name: value for name, value in cell.settings.items() if not _is_own_key(name)}
    return dataclasses.replace(cell, settings=free).to_dict() | {"settings": cell.own_settings()}


def task_of(result: Result) -> dict[str, Any]:
    """The settings that make the task: all but the seed and the number of episodes."""
    first, last = ({name: result[name] for name in names} for names in (("env", "scenario"), ("backend", "steps")))
    model = {"env_identity": result["env_identity"]} if result.get("env_identity") else {}
    settings = wherever_stored(dict(sorted(result["settings"].items())))
    return first | model | dict.fromkeys(ALWAYS_STORED) | settings | last


def curve_steps(steps: int) -> np.ndarray:
    """Those at which a result gives the mean cost so far."""
    return np.unique(np.linspace(1, steps, _CURVE_POINTS).round().astype(int))


class EpisodeTotals:
    """Keeps each episode's total and nothing else that grows, and takes room only as they come.

    No sum depends on the order in which episodes come.
    """

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self._costs = np.empty(0)
        self.played = 0
        self._discount: float | None = None
        self._returns: dict[int, float] = {}
        self.failure: dict[str, Any] | None = None
        self._curve_steps = curve_steps(entry.cell.steps)
        self._curve = np.zeros(len(self._curve_steps))
        self._online, self._decisions, self._offline, self._batch = 0.0, 0, 0.0, 1
        self._chats = ChatTotals()

    @classmethod
    def of_totals(cls, entry: Entry, costs: np.ndarray, curve: np.ndarray) -> Self:
        """From the cost of every episode, and the mean cost so far at each of `curve_steps`."""
        totals = cls(entry)
        totals.played, totals._costs, totals._curve = len(costs), costs, curve * _MILLIONTHS * len(costs)
        return totals

    def add(self, record: dict[str, Any]) -> None:
        if "failed" in record:
            self.failure = record
        elif self.missing(record["episode"], record["episode"] + 1):
            if record["episode"] >= len(self._costs):
                self._costs = self._first(min(2 * record["episode"] + 2, self.entry.cell.episodes))
            self.played += 1
            if "discount" in record:
                self._discount, costs = record["discount"], np.array(record["step_costs"])
                self._returns[record["episode"]] = 0.0 - float(costs @ record["discount"] ** np.arange(len(costs)))
            if "chat" in record:
                self._chats.add(record["chat"])
            self._curve += np.round(np.cumsum(record["step_costs"])[self._curve_steps - 1] * _MILLIONTHS)
            self._costs[record["episode"]] = record["cost"]
            self._online += record["online_seconds"]
            self._decisions += len(record["actions"])
            self._offline, self._batch = max(self._offline, record["offline_seconds"]), record["batch"]

    def _first(self, count: int) -> np.ndarray:
        return np.pad(self._costs, (0, count - len(self._costs)), constant_values=np.nan)

    def finished(self) -> frozenset[int]:
        """Return the episodes that it has had."""
        return frozenset(np.flatnonzero(~np.isnan(self._costs)).tolist())

    def missing(self, start: int, stop: int) -> tuple[int, ...]:
        """The episodes in that range that the entry wants and has not had."""
        costs, wanted = self._costs, range(start, min(stop, self.entry.cell.episodes))
        return tuple(episode for episode in wanted if episode >= len(costs) or np.isnan(costs[episode]))

    def result(self) -> Result:
        """A mean is given only when every episode has been played."""
        agent, cell = self.entry.agent, self.entry.cell
        played, costs = self.played, self._first(cell.episodes)
        complete = played == cell.episodes
        deviation = float(costs.std(ddof=1)) if complete and played > 1 else None
        mean = float(costs.mean()) if complete else None
        curve = (self._curve / _MILLIONTHS / cell.episodes).round(4)
        return {
            "agent": agent.label,
            "training_run": agent.training_run,
            "name": agent.name,
            "options": agent.options,
            **cell_keys(cell),
            **dataclasses.asdict(self.entry.origin),
            "status": "ok" if complete else "failed" if self.failure else "incomplete",
            "error": self.failure["failed"] if self.failure and not complete else None,
            "wrong_call": bool(self.failure and not complete and self.failure.get("usage")),
            "cost_mean": mean,
            "cost_std": deviation,
            "cost_ci95": list(interval) if complete and (interval := mean_interval(costs)) else None,
            "offline_seconds": self._offline,
            "online_seconds_per_step": self._online / max(self._decisions, 1) if played else None,
            "batch": self._batch,
            "costs": [None if np.isnan(cost) else cost for cost in costs.tolist()],
            "cost_curve": {"steps": self._curve_steps.tolist(), "mean": curve.tolist()} if complete else None,
            **self._chats.result(),
        } | (self._discounted() if complete and self._discount is not None else {})

    def _discounted(self) -> Result:
        returns = np.array([self._returns[episode] for episode in range(self.played)])
        interval = mean_interval(returns)
        return {
            "discount": self._discount,
            "discounted_returns": returns.tolist(),
            "discounted_return_mean": float(returns.mean()),
            "discounted_return_ci95": interval and list(interval),
        }
