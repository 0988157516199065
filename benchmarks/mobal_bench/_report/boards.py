"""Merges results into boards: one for each task, so that rule sets and scenarios are never ranked together."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mobal_bench import _results, _store
from mobal_bench._report.published import Quote, quotes
from mobal_bench._results import Result
from mobal_bench._settings import SETTINGS, Cell
from mobal_gym import UsageError

TASK_SETTINGS = tuple(name for name in SETTINGS if name not in ("episodes", "seed"))
_MAX_DOCUMENT_BYTES = 1_000_000_000


def read_results(path: Path) -> list[Result]:
    """From a run's folder, from a file of `mobal bench --json`, or from a folder of such files."""
    if path.is_dir() and not (path / _store.MANIFEST).exists():
        documents = sorted(file for file in path.iterdir() if file.suffix.lower() == ".json")
        if documents:
            return [result for file in documents for result in read_results(file)]
    if path.is_dir():
        return [tally.result() for tally in _store.read_tallies(path, _store.read_manifest(path)[1])]
    stored = _store.read_json(path, _results.FORMAT, _MAX_DOCUMENT_BYTES)
    try:
        for result in stored["results"]:
            Cell.from_dict({name: result[name] for name in SETTINGS})
            Standing(str(result["agent"])).add(result)
    except (KeyError, TypeError, ValueError) as error:
        raise UsageError(f"{path} holds no intact results ({error!r}); give the output of mobal bench --json") from None
    return list(stored["results"])


@dataclass
class Standing:
    """One agent on one board, pooled over seeds."""

    agent: str
    by_seed: dict[int, Result] = field(default_factory=dict)
    problem: str | None = None

    def accepts(self, result: Result) -> bool:
        """The same label may hide another agent: then the options differ, or the same episode cost something else."""
        earlier = self.by_seed.get(result["seed"])
        same_agent = all(
            (r["name"], r["options"]) == (result["name"], result["options"]) for r in self.by_seed.values()
        )
        pairs = zip(earlier["costs"], result["costs"], strict=False) if earlier else ()
        return same_agent and all(None in pair or pair[0] == pair[1] for pair in pairs)

    def add(self, result: Result) -> None:
        if result["status"] != "ok":
            played = sum(cost is not None for cost in result["costs"])
            self.problem = f"{result['status']}, {played} of {result['episodes']} episodes played"
            self.problem += f": {result['error']}" if result["error"] else ""
            return
        numbers = [
            *result["costs"],
            *result["cost_curve"]["mean"],
            result["offline_seconds"],
            result["online_seconds_per_step"],
        ]
        if not np.isfinite(np.array(numbers, float)).all() or len(result["costs"]) != result["episodes"]:
            raise ValueError(f"the costs of {self.agent} are not one number for each episode")
        if result["episodes"] > self.by_seed.get(result["seed"], {"episodes": 0})["episodes"]:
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
            standing = Standing(f"{result['agent']} ({len(namesakes) + 1})" if namesakes else result["agent"])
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
