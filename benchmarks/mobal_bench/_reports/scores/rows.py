"""The numbers in a table's row, for a single agent and for a method of several training runs."""

import inspect
import itertools
import re
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from mobal_bench._leaderboard.about import DEFENDER, about_of
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._reports.scores.boards import Contender, Method, Standing, run_means
from mobal_bench._reports.scores.ranks import episode_totals, has_replicates, paired_differences, played
from mobal_bench._reports.scores.totals import total_of
from mobal_bench._statistics import statistics
from mobal_bench._statistics.intervals import mean_interval
from mobal_bench._statistics.replicates import cost_difference, method_cost

Row = dict[str, Any]
_MODEL_OR_WEIGHTS = re.compile(
    r"^<\w*(PPO|A2C|DQN|TRPO) |\.(zip|npz|npy|pt|pth|pkl|ckpt|safetensors|msgpack|onnx|h5|keras)$", re.IGNORECASE
)


def _was_trained(contender: Contender) -> bool:
    """An entry says so, and a built-in agent takes weights. Any other is a learner's model, or has read weights."""
    result = contender.runs[0].any_result
    if (about := about_of(result)) and about.role == DEFENDER and about.name not in BUILT_IN:
        return about.training_steps > 0
    if built_in := BUILT_IN.get(result["name"]):
        return "weights" in inspect.signature(built_in.make).parameters
    return any(map(_MODEL_OR_WEIGHTS.search, [result["name"], *result["made_of"]]))


def _has_equal_runs(cells: Sequence[Contender]) -> bool:
    """Two cost the same in every episode, though episodes differ. They may be one agent under two digests."""
    in_cells = [[run.costs[: min(len(other.costs) for other in each.runs)] for run in each.runs] for each in cells]
    runs = [np.concatenate(run) for run in zip(*in_cells, strict=True)]
    return any(np.array_equal(*pair) and np.ptp(pair[0]) > 0 for pair in itertools.combinations(runs, 2))


def _shared(cells: Sequence[Contender], first: Sequence[Contender]) -> Row:
    """What the row of a task and the row of a total have in common. `first` is the cheapest contender."""
    own, means = cells[0], run_means(cells)
    row = {
        "status": "ok",
        "agent": own.agent,
        "episodes": min(len(run.costs) for each in cells for run in each.runs),
        "online_seconds_per_step": np.mean([each.average(itemgetter("online_seconds_per_step")) for each in cells]),
        "run_means": means,
        "episodes_only": not has_replicates(own) and _was_trained(own),
    }
    if isinstance(own, Method):
        totals = means.sum(axis=1)
        row |= {
            "runs": len(totals),
            "run_numbers": [run.training_run for run in own.runs],
            "run_std": totals.std(ddof=1) if has_replicates(own) else None,
            "run_iqm": statistics.interquartile_mean(totals),
            "has_equal_runs": _has_equal_runs(cells),
        }
    return row if own is first[0] else row | _behind(cells, first)


def _behind(cells: Sequence[Contender], first: Sequence[Contender]) -> Row:
    if has_replicates(cells[0]) or has_replicates(first[0]):
        difference, interval = cost_difference(played(cells), played(first))
        improvement = statistics.improvement_across_runs(run_means(cells), run_means(first))
        return {"difference": difference, "difference_ci95": interval, "run_improvement": improvement}
    own, other = (episode_totals([each.runs[0] for each in side]) for side in (cells, first))
    differences = paired_differences(own, other)
    return {
        "difference": differences.mean() if len(differences) else None,
        "difference_ci95": mean_interval(differences),
    }


def _returns(own: Contender) -> Row:
    runs = [{seed: result["discounted_returns"] for seed, result in run.by_seed.items()} for run in own.runs]
    mean, interval = method_cost([[run] for run in runs])
    return {"discounted_return": mean, "return_ci95": interval, "discount": own.average(itemgetter("discount"))}


def task_row(own: Contender, first: Contender) -> Row:
    """A statistic of episodes is taken for each training run, and averaged over the runs."""

    def of_episodes(statistic: Callable[[np.ndarray], float]) -> float:
        return float(np.mean([statistic(run.costs) for run in own.runs]))

    row = _shared([own], [first])
    row |= {
        "mean": own.mean,
        "ci95": method_cost(played([own])).ci95 if has_replicates(own) else mean_interval(own.runs[0].costs),
        "std": of_episodes(lambda costs: costs.std(ddof=1)) if row["episodes"] > 1 else None,
        "iqm": of_episodes(statistics.interquartile_mean),
        "worst5": of_episodes(statistics.worst_five_percent),
        "offline_seconds": own.average(itemgetter("offline_seconds")),
    }
    if all("discounted_returns" in result for run in own.runs for result in run.by_seed.values()):
        row |= _returns(own)
    if own is not first:
        pairs = itertools.product([run.costs for run in own.runs], [run.costs for run in first.runs])
        row["improvement"] = float(np.mean([statistics.probability_of_improvement(*pair) for pair in pairs]))
    return row


def total_row(cells: Sequence[Contender], first: Sequence[Contender]) -> Row:
    row = _shared(cells, first)
    if has_replicates(cells[0]):
        mean, interval = method_cost(played(cells))
    else:
        summed = total_of([list(each.runs[0].by_seed.values()) for each in cells])
        mean, interval = summed["total"], summed["total_ci95"]
    return row | {"mean": mean, "ci95": interval}


def runs_in_every_cell(cells: Sequence[Contender]) -> list[list[Standing]]:
    """For each training run that played all the cells, its standing in each."""
    by_number = [{run.training_run: run for run in each.runs} for each in cells]
    numbers = [number for number in by_number[0] if all(number in each for each in by_number)]
    return [[each[number] for each in by_number] for number in numbers]
