"""Merges results into boards: one for each task, so that rule sets and scenarios are never ranked together."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobal_bench._running.tally import Result, task_of
from mobal_bench._tasks.cell import COMMON
from mobal_bench._tasks.family import Quote, Total, describe_plainly
from mobal_bench._tasks.registry import installed_family


@dataclass
class Standing:
    """One agent on one board, pooled over seeds."""

    agent: str
    by_seed: dict[int, Result] = field(default_factory=dict)
    identity: str | None = None
    unfinished: list[Result] = field(default_factory=list)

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
        earlier = self.by_seed.get(result["seed"])
        pairs = zip(earlier["costs"], result["costs"], strict=False) if earlier else ()
        return self.identity == result.get("identity") and all(None in pair or pair[0] == pair[1] for pair in pairs)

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
class Board:
    task: dict[str, Any]
    ranked: list[Standing]
    unranked: list[Standing]
    """Those with a failed or unfinished run: a mean over only some episodes would flatter them."""


def title(task: dict[str, Any], total: Total | None = None) -> str:
    family = installed_family(task["env"])
    own = {name: value for name, value in task.items() if name not in (*COMMON, "env_identity", "told")}
    name = (family.title if family else "") or task["env"]
    phrases = [f"{name} {total.name} total" if total else name, *(family.describe if family else describe_plainly)(own)]
    if task.get("told") is not None:
        phrases.append(f"told {' and '.join(describe_plainly(task['told'])) or 'the default world'}")
    common = {"scenario": "model {}", "steps": "{} steps", "backend": "{} backend"}
    return ", ".join([*phrases, *(phrase.format(task[key]) for key, phrase in common.items() if key in task)])


def quotes(task: dict[str, Any], total: Total | None = None) -> list[Quote]:
    family = installed_family(task["env"])
    return sorted(family.quotes(task, total), key=lambda quote: quote.cost) if family else []


def boards(results: list[Result]) -> list[Board]:
    by_task: dict[str, dict[str, list[Standing]]] = defaultdict(lambda: defaultdict(list))
    by_identity: dict[str, list[Standing]] = defaultdict(list)
    for result in results:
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
        ranked = sorted((each for each in standings if not each.problem), key=lambda each: each.costs.mean())
        made.append(Board(json.loads(key), ranked, [each for each in standings if each.problem]))
    return made
