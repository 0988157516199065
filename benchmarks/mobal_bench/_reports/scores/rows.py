"""The numbers in a table's row, for a single agent and for a method of several training runs."""

import inspect
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from mobal_bench._leaderboard.about import DEFENDER, about_of
from mobal_bench._leaderboard.trust import trust_of
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._reports.scores.contenders import Contender, Standing
from mobal_bench._reports.scores.ranks import places
from mobal_bench._reports.scores.totals import attack_budget
from mobal_bench._runs.episode_totals import Result
from mobal_bench._statistics import statistics
from mobal_bench._statistics.replicates import cost_difference, method_cost
from mobal_bench._tasks.family import Total

Row = dict[str, Any]
_MODEL_OR_WEIGHTS = re.compile(
    r"^<\w*(PPO|A2C|DQN|TRPO) |\.(zip|npz|npy|pt|pth|pkl|ckpt|safetensors|msgpack|onnx|h5|keras)$", re.IGNORECASE
)


def _was_trained(result: Result) -> bool:
    """An entry says so, and a built-in agent takes weights. Any other is a learner's model, or has read weights."""
    if (about := about_of(result)) and about.role == DEFENDER and about.name not in BUILT_IN:
        return about.training_steps > 0
    if built_in := BUILT_IN.get(result["name"]):
        return "weights" in inspect.signature(built_in.make).parameters
    return any(map(_MODEL_OR_WEIGHTS.search, [result["name"], *result["made_of"]]))


def _has_equal_runs(own: Contender) -> bool:
    """Two cost the same in every episode, though episodes differ. They may be one agent under two digests."""
    runs = [np.concatenate([each.costs[: own.episodes] for each in run]) for run in own.runs]
    return any(np.array_equal(*pair) and np.ptp(pair[0]) > 0 for pair in itertools.combinations(runs, 2))


def _score(own: Contender) -> Row:
    """Return what every kind of table says of a contender."""
    totals, has_replicates = own.means.sum(axis=1), len(own.runs) > 1
    row = {
        "status": "ok",
        "agent": own.agent,
        "contender": own,
        "mean": own.mean,
        "ci95": method_cost(own.played()).ci95,
        "episodes": own.episodes,
        "online_seconds_per_step": own.average(itemgetter("online_seconds_per_step")),
        "episodes_only": not has_replicates and _was_trained(own.runs[0][0].first),
        "self_reported": own.is_self_reported,
        "trust": next(filter(None, (trust_of(each.first) for each in own.standings)), None),
    }
    if own.is_method:
        row |= {
            "runs": len(totals),
            "run_std": totals.std(ddof=1) if has_replicates else None,
            "run_iqm": statistics.interquartile_mean(totals),
            "has_equal_runs": _has_equal_runs(own),
        }
    return row


def task_row(own: Contender) -> Row:
    """A statistic of episodes is taken for each training run, and averaged over the runs."""

    def of_episodes(statistic: Callable[[np.ndarray], float]) -> float:
        return float(np.mean([statistic(run.costs) for run in own.standings]))

    row = _score(own) | {
        "std": of_episodes(lambda costs: costs.std(ddof=1)) if own.episodes > 1 else None,
        "iqm": of_episodes(statistics.interquartile_mean),
        "worst5": of_episodes(statistics.worst_five_percent),
        "offline_seconds": own.average(itemgetter("offline_seconds")),
    }
    if all("discounted_returns" in result for run in own.standings for result in run.by_seed.values()):
        returns, discount = method_cost(own.played("discounted_returns")), own.average(itemgetter("discount"))
        row |= {"discounted_return": returns.mean, "return_ci95": returns.ci95, "discount": discount}
    return row | _of_chats([result for run in own.standings for result in run.by_seed.values()])


def _of_chats(results: Sequence[Result]) -> Row:
    """Return the share of a language model's replies that were unclear, and its tokens in an episode."""
    chats = [result.get("chat") for result in results]
    if not all(isinstance(chat, dict) and chat.get("replies") for chat in chats):
        return {}

    def total(*names: str) -> int:
        return sum(result["chat"][name] for result in results for name in names)

    row: Row = {"unclear_share": total("unclear_replies") / total("replies")}
    if all(result["chat"]["prompt_tokens"] is not None for result in results):
        episodes = sum(result["episodes"] for result in results)
        row["tokens_per_episode"] = round(total("prompt_tokens", "reply_tokens") / episodes)
    return row


def by_cell(total: Total, costs: Iterable[float]) -> dict[str, float]:
    """Return the costs under keys that are apart from those of any other column, whatever the cells are called."""
    return {f"cells.{label}": cost for label, cost in zip(total.cells, costs, strict=False)}


def total_row(total: Total, own: Contender) -> Row:
    return _score(own) | by_cell(total, own.means.mean(axis=0).tolist()) | {"runs_left_out": own.has_runs_left_out}


def worst_row(total: Total, further: Sequence[Standing], own: Contender) -> Row:
    """Return the row of the highest cost, in the cells or among `further`. Each training run has a worst of its own.

    A self-reported cost counts only against an agent that is self-reported too.
    """
    who = itemgetter("agent", "identity", "training_run")
    met = [[each for each in further if who(each.first) == who(run[0].first)] for run in own.runs]
    elsewhere = [[each for each in run if own.is_self_reported or not each.is_self_reported] for run in met]
    everywhere = [run + others for run, others in zip(own.runs, elsewhere, strict=True)]
    costliest = replace(own, runs=[[max(run, key=lambda each: each.costs.mean())] for run in everywhere])
    highest = [max(each.costs.mean() for each in others) for others in elsewhere if others]
    claimed = np.array([max((each.costs.mean() for each in run), default=-np.inf) for run in met])
    about_the_attack = {
        "further": float(np.mean(highest)) if highest else None,
        "attack_budget": min(attack_budget(each.first for each in run) for run in everywhere),
        "fewest_episodes": min(own.episodes, costliest.episodes),
        "reported_worse": max(claimed[claimed > costliest.means[:, 0]], default=None),
        "self_reported": own.is_self_reported,  # Its costliest task may be one from a user's run.
    }
    return _score(costliest) | by_cell(total, own.means.mean(axis=0).tolist()) | about_the_attack


def behind(own: Contender, first: Contender) -> Row:
    """Return how `own` compares with `first`."""
    difference = cost_difference(own.played(), first.played())
    row: Row = {"difference": difference.mean, "difference_ci95": difference.ci95}
    if len(own.runs) > 1 or len(first.runs) > 1:
        row["run_improvement"] = statistics.improvement_across_runs(own.means, first.means)
    if len(own.runs[0]) == 1:
        pairs = itertools.product(own.standings, first.standings)
        row["improvement"] = np.mean([statistics.probability_of_improvement(a.costs, b.costs) for a, b in pairs])
    return row


def ranked(rows: Iterable[Row]) -> list[Row]:
    """Return the rows from the cheapest on, each with its rank and with how far it is behind the first.

    Self-reported rows come last, and have no rank.
    """
    ordered = sorted(rows, key=itemgetter("self_reported", "mean"))
    rivals = [row for row in ordered if not row["self_reported"]]
    found = itertools.zip_longest(ordered, places([row["contender"].played() for row in rivals]))
    return [
        row
        | {"rank": place and place.rank, "is_unsure": bool(place and place.is_unsure)}
        | (behind(row["contender"], rivals[0]["contender"]) if rivals and row is not rivals[0] else {})
        for row, place in found
    ]
