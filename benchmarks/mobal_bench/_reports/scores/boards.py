"""Merges results into boards: one for each task, so that rule sets and scenarios are never ranked together."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobal_bench._runs.episode_totals import Result, task_of
from mobal_bench._tasks.cell import COMMON
from mobal_bench._tasks.entry import run_title
from mobal_bench._tasks.family import Quote, Total, describe_plainly
from mobal_bench._tasks.registry import installed_family


def agree(first: Result, second: Result) -> bool:
    """Whether each episode that both played cost the same. They must be of one task and seed."""
    return all(None in pair or pair[0] == pair[1] for pair in zip(first["costs"], second["costs"], strict=False))


@dataclass
class Standing:
    """One agent, or one training run of a method, on one board, pooled over seeds."""

    agent: str
    by_seed: dict[int, Result] = field(default_factory=dict)
    identity: str | None = None
    unfinished: list[Result] = field(default_factory=list)
    training_run: int | None = None

    @property
    def runs(self) -> list["Standing"]:
        return [self]

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    @property
    def any_result(self) -> Result:
        return next(iter(self.by_seed.values()))

    @property
    def problem(self) -> str | None:
        """Why it cannot be ranked: a run that failed or stopped, unless another played all of its episodes."""
        for result in self.unfinished:
            if not self._covers(result):
                played = sum(cost is not None for cost in result["costs"])
                cause = f": {result['error']}" if result["error"] else ""
                return f"{result['status']}, {played} of {result['episodes']} episodes played{cause}"
        return None

    def _covers(self, result: Result) -> bool:
        return bool(self.by_seed.get(result["seed"], {"episodes": 0})["episodes"] >= result["episodes"])

    def accepts(self, result: Result) -> bool:
        """The same label may hide another agent: then its files, its options or the cost of an episode differ."""
        return self.identity == result.get("identity") and agree(self.by_seed.get(result["seed"], result), result)

    def add(self, result: Result) -> None:
        if result["status"] != "ok":
            self.unfinished.append(result)
            return
        numbers = [
            *result["costs"],
            *result["cost_curve"]["mean"],
            result["offline_seconds"],
            result["online_seconds_per_step"],
        ]
        if not np.isfinite(np.array(numbers, float)).all() or len(result["costs"]) != result["episodes"]:
            raise ValueError(f"the costs of {self.agent} are not one number for each episode")
        if not self._covers(result):
            self.by_seed[result["seed"]] = result

    @property
    def costs(self) -> np.ndarray:
        return np.concatenate([self.by_seed[seed]["costs"] for seed in sorted(self.by_seed)])

    def average(self, read: Any) -> Any:
        results = list(self.by_seed.values())
        return np.average(
            [read(result) for result in results], axis=0, weights=[result["episodes"] for result in results]
        )


@dataclass
class Method:
    """The training runs of one method on one board. Each counts the same, however many episodes it played."""

    agent: str
    runs: list[Standing]
    identity: None = None

    @property
    def problem(self) -> str | None:
        """Leaving out a run that failed would flatter the method."""
        return next((f"run {run.training_run} {run.problem}" for run in self.runs if run.problem), None)

    @property
    def mean(self) -> float:
        return float(np.mean([run.mean for run in self.runs]))

    def average(self, read: Any) -> Any:
        return np.mean([run.average(read) for run in self.runs], axis=0)


Contender = Standing | Method
"""What has a row in a table."""


def run_means(cells: Sequence[Contender]) -> np.ndarray:
    """The mean costs of one contender, as training runs by cells. It must have the same runs in each."""
    return np.array([[run.mean for run in each.runs] for each in cells]).T


@dataclass
class Board:
    task: dict[str, Any]
    ranked: list[Contender]
    unranked: list[Contender]
    """Those with a failed or unfinished run: a mean over only some episodes would flatter them."""


def title(task: dict[str, Any], total: Total | None = None) -> str:
    return ", ".join(title_phrases(task, total))


def title_phrases(task: dict[str, Any], total: Total | None = None) -> list[str]:
    family = installed_family(task["env"])
    own = {name: value for name, value in task.items() if name not in (*COMMON, "env_identity", "told")}
    always_told = [each.name for each in family.settings if each.always_told] if family else []
    told = task.get("told") and dict(task["told"])
    own |= {name: told.pop(name) for name in always_told if told and name in told}
    name = (family.title if family else "") or task["env"]
    phrases = [
        f"{name} {total.name} {'worst case (a lower bound)' if total.worst_over else 'total'}" if total else name,
        *(family.describe if family else describe_plainly)(own),
    ]
    phrases += _what_is_told(task["scenario"], told, total)
    common = {"steps": "{} steps", "backend": "{} backend"}
    return [*phrases, *(phrase.format(task[key]) for key, phrase in common.items() if key in task)]


def _what_is_told(scenario: str, told: dict[str, Any] | None, total: Total | None) -> list[str]:
    """`told` has the settings of a world that agents are told in place of the one that they play."""
    phrases = [total.told] if total and total.told else []
    if told is not None:
        changes = " and ".join(describe_plainly(told))
        phrases.append(f"agents told a world with {changes}" if changes else "agents told the default world")
    if scenario != "known":
        phrases.append("agents told a wrong model")
    return phrases or ["agents told the true model"]


def quotes(task: dict[str, Any], total: Total | None = None) -> list[Quote]:
    family = installed_family(task["env"])
    return sorted(family.quotes(task, total), key=lambda quote: quote.cost) if family else []


def _methods(results: list[Result]) -> dict[str, list[Method]]:
    """By task."""
    runs: dict[tuple[str, str], dict[int, Standing]] = defaultdict(dict)
    for result in results:
        label, number = result["agent"], result["training_run"]
        first = Standing(run_title(label, number), identity=result["identity"], training_run=number)
        runs[json.dumps(task_of(result)), label].setdefault(number, first).add(result)
    methods = defaultdict(list)
    for (task, label), by_number in runs.items():
        methods[task].append(Method(label, [by_number[number] for number in sorted(by_number)]))
    return methods


def boards(results: list[Result]) -> list[Board]:
    by_task: dict[str, dict[str, list[Contender]]] = {json.dumps(task_of(each)): defaultdict(list) for each in results}
    for task, methods in _methods([result for result in results if result["training_run"] is not None]).items():
        by_task[task] |= {method.agent: [method] for method in methods}
    by_identity: dict[str, list[Standing]] = defaultdict(list)
    for result in (result for result in results if result["training_run"] is None):
        task = json.dumps(task_of(result))
        namesakes = by_task[task][result["agent"]]
        alike = by_identity[json.dumps([task, result["agent"], result.get("identity")])]
        standing = next((each for each in alike if each.accepts(result)), None)
        if standing is None:
            label = f"{result['agent']} ({len(namesakes) + 1})" if namesakes else result["agent"]
            standing = Standing(label, identity=result.get("identity"))
            namesakes.append(standing)
            alike.append(standing)
        standing.add(result)
    made = []
    for key, agents in by_task.items():
        standings = [standing for namesakes in agents.values() for standing in namesakes]
        ranked = sorted((each for each in standings if not each.problem), key=lambda each: each.mean)
        made.append(Board(json.loads(key), ranked, [each for each in standings if each.problem]))
    return made
