"""Merges results into contenders, task by task, so that rule sets and scenarios are never ranked together."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from mobal_bench._leaderboard.about import about_of
from mobal_bench._leaderboard.trust import is_self_reported
from mobal_bench._runs.episode_totals import Result, task_of
from mobal_bench._statistics.replicates import Played

NOT_EVERY_TASK = "it did not play every task"


def agree(first: Result, second: Result) -> bool:
    """Whether each episode that both played cost the same. They must be of one task and seed."""
    return all(None in pair or pair[0] == pair[1] for pair in zip(first["costs"], second["costs"], strict=False))


@dataclass
class Standing:
    """One agent, or one training run of a method, on one task, pooled over seeds."""

    first: Result
    """The result that says who it is. `add` must be given it too."""
    by_seed: dict[int, Result] = field(default_factory=dict)
    unfinished: list[Result] = field(default_factory=list)

    @property
    def training_run(self) -> int | None:
        return self.first["training_run"]

    @property
    def is_self_reported(self) -> bool:
        return is_self_reported(self.first)

    @cached_property
    def costs(self) -> np.ndarray:
        return np.concatenate([self.by_seed[seed]["costs"] for seed in sorted(self.by_seed)])

    @property
    def problem(self) -> str | None:
        """Why it cannot be ranked: a run that failed or stopped, unless another played all of its episodes."""
        for result in self.unfinished:
            if not self._covers(result):
                played = sum(cost is not None for cost in result["costs"])
                run = "" if self.training_run is None else f"run {self.training_run} "
                cause = f": {result['error']}" if result["error"] else ""
                return f"{run}{result['status']}, {played} of {result['episodes']} episodes played{cause}"
        return None

    def _covers(self, result: Result) -> bool:
        return bool(self.by_seed.get(result["seed"], {"episodes": 0})["episodes"] >= result["episodes"])

    def accepts(self, result: Result) -> bool:
        """The same label may hide another agent: then its files, its options or the cost of an episode differ."""
        if self.training_run is not None or result["training_run"] is not None:
            return self.training_run == result["training_run"]
        return self.first["identity"] == result["identity"] and agree(self.by_seed.get(result["seed"], result), result)

    def add(self, result: Result) -> None:
        if result["status"] != "ok":
            self.unfinished.append(result)
        elif not self._covers(result):
            self.by_seed[result["seed"]] = result


@dataclass
class Contender:
    """What has a row in a table: a single agent or a method, on one task or on all the tasks of a total."""

    agent: str
    runs: list[list[Standing]]
    """Training runs by tasks. Each run counts the same, however many episodes it played. A single agent is one run."""
    is_method: bool = False
    problem: str | None = None
    """Why it cannot be ranked. A mean over only some of its episodes or runs would flatter it."""
    has_runs_left_out: bool = False

    @property
    def standings(self) -> list[Standing]:
        return [standing for run in self.runs for standing in run]

    @property
    def stored_label(self) -> str:
        """The label of its results, without what its row adds to tell it from a namesake."""
        return str(self.standings[0].first["agent"])

    @property
    def is_self_reported(self) -> bool:
        """Whether its costs come from an entry that has no confirmation."""
        return any(standing.is_self_reported for standing in self.standings)

    @cached_property
    def means(self) -> np.ndarray:
        """The mean costs, as training runs by tasks."""
        return np.array([[standing.costs.mean() for standing in run] for run in self.runs])

    @property
    def mean(self) -> float:
        return float(self.means.sum(axis=1).mean())

    @property
    def episodes(self) -> int:
        """The fewest that a run played of a task."""
        return min(len(standing.costs) for standing in self.standings)

    def played(self, key: str = "costs") -> Played:
        return [[{seed: result[key] for seed, result in each.by_seed.items()} for each in run] for run in self.runs]

    def average(self, read: Callable[[Result], Any]) -> Any:
        """Return the mean of what `read` gives, over the episodes and then over the runs and tasks."""
        by_standing = [
            np.average([*map(read, results)], axis=0, weights=[result["episodes"] for result in results])
            for results in (standing.by_seed.values() for standing in self.standings)
        ]
        return np.mean(by_standing, axis=0)


def _agents_in(results: list[Result]) -> list[list[Standing]]:
    """Return the training runs of the method among the results, if there is one, and then each single agent."""
    standings: list[Standing] = []
    for result in results:
        if not (standing := next((each for each in standings if each.accepts(result)), None)):
            standings.append(standing := Standing(result))
        standing.add(result)
    by_number = {each.training_run: each for each in standings if each.training_run is not None}
    groups = [[by_number[number] for number in sorted(by_number)]] if by_number else []
    return groups + [[each] for each in standings if each.training_run is None]


def _under_one_label(label: str, results: list[Result]) -> list[Contender]:
    """Return the agents that have the label. All but the first get a number."""
    return [
        Contender(
            agent=label if number == 1 else f"{label} ({number})",
            runs=[[run] for run in runs],
            is_method=runs[0].training_run is not None,
            problem=next(filter(None, (run.problem for run in runs)), None),
        )
        for number, runs in enumerate(_agents_in(results), 1)
    ]


def _labelled(results: Sequence[Result]) -> Iterator[tuple[str, Result]]:
    """Yield each result with the label of its row.

    A self-reported entry never shares a label with other results, so that no stranger's file can change a ranked
    row. It is left out if those results hold all of its episodes.
    """

    def what(result: Result) -> str:
        return json.dumps([result["agent"], result["identity"], result["seed"], task_of(result)])

    trusted = [each for each in results if not is_self_reported(each)]
    finished = sorted((each for each in trusted if each["status"] == "ok"), key=itemgetter("episodes"))
    taken, episodes = {each["agent"] for each in trusted}, {what(each): each["episodes"] for each in finished}
    adding = {
        about_of(each) for each in filter(is_self_reported, results) if episodes.get(what(each), 0) < each["episodes"]
    }
    for result in results:
        if not is_self_reported(result):
            yield result["agent"], result
        elif about_of(result) in adding:
            yield result["agent"] + " (self-reported)" * (result["agent"] in taken), result


def by_task(results: Sequence[Result]) -> list[tuple[dict[str, Any], list[Contender]]]:
    """Return each task with its contenders, the methods first."""
    tasks: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for label, result in _labelled(results):
        tasks[json.dumps(task_of(result))][label].append(result)
    found = []
    for task, labels in tasks.items():
        contenders = [each for label, own in labels.items() for each in _under_one_label(label, own)]
        found.append((json.loads(task), sorted(contenders, key=lambda each: not each.is_method)))
    return found


def across(tasks: Sequence[Sequence[Contender]]) -> list[Contender]:
    """Join each agent's contenders on several tasks into one. A method keeps the runs that played every task."""
    by_agent: dict[tuple[str, str | None], list[Contender]] = defaultdict(list)
    for each in (each for contenders in tasks for each in contenders):
        by_agent[each.agent, None if each.is_method else each.runs[0][0].first["identity"]].append(each)
    joined = []
    for (agent, _), own in by_agent.items():
        by_number = defaultdict(list)
        for standing in (standing for each in own for standing in each.standings):
            by_number[standing.training_run].append(standing)
        runs = [run for run in by_number.values() if len(run) == len(tasks)]
        problem = next(filter(None, (each.problem for each in own)), None if runs else NOT_EVERY_TASK)
        joined.append(Contender(agent, [] if problem else runs, own[0].is_method, problem, len(runs) < len(by_number)))
    return joined
