"""Merges results into boards: one for each task, so that rule sets and scenarios are never ranked together."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobal_bench._reports.published import Quote, quotes
from mobal_bench._running.tally import Result
from mobal_bench._tasks.cell import SETTINGS

TASK_SETTINGS = tuple(name for name in SETTINGS if name not in ("episodes", "seed"))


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

    def paired_differences(self, other: "Standing") -> np.ndarray:
        """Its cost less the other's, on each episode that both played."""
        return np.array(
            [
                own - theirs
                for seed in sorted(self.by_seed.keys() & other.by_seed.keys())
                for own, theirs in zip(self.by_seed[seed]["costs"], other.by_seed[seed]["costs"], strict=False)
            ]
        )


@dataclass
class Board:
    task: dict[str, Any]
    ranked: list[Standing]
    unranked: list[Standing]
    """Those with a failed or unfinished run: a mean over only some episodes would flatter them."""
    quoted: list[Quote]

    @property
    def title(self) -> str:
        task = self.task
        parts = [{"cage2": "CAGE-2", "recovery": "Recovery"}.get(task["env"], task["env"])]
        if task["env"] == "cage2":
            parts += [task["attacker"] + " (hidden)" * task["hide_attacker"], f"{task['rules']} rules"]
            parts += [] if task["theta"] is None else [f"theta {json.dumps(task['theta'])}"]
        if task["env"] == "recovery":
            parts += [f"N = {task['components']}", task["topology"], f"p_attack {task['p_attack']:g}"]
        return ", ".join([*parts, f"model {task['scenario']}", f"{task['steps']} steps", f"{task['backend']} backend"])


def boards(results: list[Result]) -> list[Board]:
    by_task: dict[str, dict[str, list[Standing]]] = defaultdict(lambda: defaultdict(list))
    for result in results:
        namesakes = by_task[json.dumps({name: result[name] for name in TASK_SETTINGS})][result["agent"]]
        standing = next((each for each in namesakes if each.accepts(result)), None)
        if standing is None:
            label = f"{result['agent']} ({len(namesakes) + 1})" if namesakes else result["agent"]
            standing = Standing(label, identity=result.get("identity"))
            namesakes.append(standing)
        standing.add(result)
    made = []
    for key, agents in by_task.items():
        standings = [standing for namesakes in agents.values() for standing in namesakes]
        ranked = sorted((each for each in standings if not each.problem), key=lambda each: each.costs.mean())
        made.append(
            Board(json.loads(key), ranked, [each for each in standings if each.problem], quotes(json.loads(key)))
        )
    return made
