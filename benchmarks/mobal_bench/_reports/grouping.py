"""Decides which stored results are one training run, and which training runs are one method."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from mobal_bench._leaderboard.trust import is_self_reported
from mobal_bench._objects.live import is_live
from mobal_bench._reports.scores.contenders import agree
from mobal_bench._runs.episode_totals import Result, task_of
from mobal_gym import UsageError
from mobal_gym.checks import suggest

Groups = Mapping[str, str | Iterable[str]]
"""For each method's label, the stored labels that are its runs. They may have wildcards, as in a shell."""


@dataclass
class _Run:
    results: list[Result] = field(default_factory=list)
    documents: set[int] = field(default_factory=set)

    @property
    def contents(self) -> set[str]:
        return {found[0] for result in self.results for found in result.get("made_of", {}).values()}

    def is_same_agent(self, other: "_Run") -> bool:
        """The identities are equal and so is every episode. Runs of one call must also have read the same.

        An object that cannot be digested whole gets a new identity in each call. It is known by its parts and its play.
        """
        own = {_episodes_key(result): result for result in self.results}
        pairs = [(own[key], result) for result in other.results if (key := _episodes_key(result)) in own]
        if not all(agree(*pair) for pair in pairs):
            return False
        first, second = self.results[0], other.results[0]
        if first["identity"] == second["identity"]:
            return not self.documents & other.documents or self.contents == other.contents
        are_objects = is_live(first["name"]) and is_live(second["name"])
        return are_objects and self.contents == other.contents and any(_shared_costs_vary(*pair) for pair in pairs)


def _shared_costs_vary(first: Result, second: Result) -> bool:
    """Only then does it say much that two agree."""
    return (
        len({cost for cost, other in zip(first["costs"], second["costs"], strict=False) if cost == other} - {None}) > 1
    )


def _episodes_key(result: Result) -> str:
    return json.dumps([task_of(result), result["seed"]])


def _stored_runs(documents: Sequence[Sequence[Result]]) -> list[_Run]:
    runs: dict[tuple[object, ...], _Run] = defaultdict(_Run)
    for number, results in enumerate(documents):
        for result in results:
            run = runs[number, result["agent"], result["training_run"], result["identity"]]
            run.results.append(result)
            run.documents.add(number)
    return list(runs.values())


def repeated_run(results: Sequence[Result]) -> tuple[Result, Result] | None:
    """A result from each of two training runs of one method that have turned out to be one agent."""
    earlier: dict[str, list[_Run]] = defaultdict(list)
    for run in _stored_runs(
        [[each for each in results if each["training_run"] is not None and each["status"] == "ok"]]
    ):
        others = earlier[run.results[0]["agent"]]
        if same := next(filter(run.is_same_agent, others), None):
            return same.results[0], run.results[0]
        others.append(run)
    return None


def _methods_by_label(groups: Groups, labels: list[str]) -> dict[str, str]:
    """A stored label that equals a method's is one of its runs too."""
    if not isinstance(groups, Mapping):
        raise UsageError(f"group is {groups!r:.80}; give a dictionary such as {{'mine': 'seed*'}}")
    methods: dict[str, str] = {}
    for method, given in groups.items():
        patterns = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not patterns or not all(isinstance(text, str) and text.strip() for text in (method, *patterns)):
            raise UsageError(f"the group {method!r} is {given!r:.80}; give a label and the labels of its runs, as text")
        members = [method] if method in labels else []
        for pattern in patterns:
            found = [label for label in labels if label == pattern or fnmatchcase(label, pattern)]
            if not found:
                raise UsageError(f"no stored label matches {pattern!r}; {suggest(pattern, labels)}")
            members += found
        for label in members:
            if methods.setdefault(label, method) != method:
                raise UsageError(f"{label!r} is in the groups {methods[label]!r} and {method!r}; narrow one of them")
    return methods


def number_runs(documents: Sequence[Sequence[Result]], groups: Groups) -> None:
    """Give each result its method's label, and each training run one number in all the documents.

    An agent that was stored twice is one run. A run keeps its stored number if no earlier one has that.
    Self-reported runs come last, so that they change no other's number.
    """
    stored = _stored_runs(documents)
    grouped = _methods_by_label(groups, list(dict.fromkeys(run.results[0]["agent"] for run in stored)))
    methods: dict[str, dict[int, _Run]] = defaultdict(dict)
    for run in sorted(stored, key=lambda run: (is_self_reported(run.results[0]), not _is_of_a_method(run, grouped))):
        label, own_number = run.results[0]["agent"], run.results[0]["training_run"]
        method = str(grouped.get(label, label))
        known = methods[method]
        number = next((number for number, each in known.items() if each.is_same_agent(run)), None)
        if number is None:
            if not _is_of_a_method(run, grouped):
                continue
            number = max(known, default=-1) + 1 if own_number is None or own_number in known else own_number
        whole = known.setdefault(number, _Run())
        whole.results += run.results
        whole.documents |= run.documents
        for result in run.results:
            result |= {"agent": method, "training_run": number}


def _is_of_a_method(run: _Run, grouped: Mapping[str, str]) -> bool:
    return run.results[0]["training_run"] is not None or run.results[0]["agent"] in grouped
