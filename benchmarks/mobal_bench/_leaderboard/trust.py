"""Says how far each entry in a report can be trusted: whether it is confirmed, and whether it repeats another."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mobal_bench._leaderboard import official
from mobal_bench._leaderboard.about import DEFENDER, about_of
from mobal_bench._leaderboard.confirmation import Confirmation, FreshAttack
from mobal_bench._leaderboard.entry_file import LeaderboardEntry, PlayedTask, attacker_name_for
from mobal_bench._runs.episode_totals import Result

KEY = "leaderboard_trust"
"""Where a result of an entry has its `Trust`, as a dictionary. It is never read from a file."""
_SHARE_OF_A_COPY = 0.5


class Trust(NamedTuple):
    confirmed_on: str | None = None
    """The date of its confirmation. Without one, the entry is self-reported."""
    repeats: Sequence[str] = ()
    """The other entries whose actions it has, if that holds of most of its episodes."""
    repeated_share: float = 0.0


def trust_of(result: Result) -> Trust | None:
    """Return None unless the result came from an entry."""
    return Trust(**result.get(KEY, {})) if about_of(result) else None


def is_self_reported(result: Result) -> bool:
    trust = trust_of(result)
    return trust is not None and trust.confirmed_on is None


def results_of(
    sent: LeaderboardEntry, among: Sequence[LeaderboardEntry], confirmations: Mapping[str, Confirmation]
) -> list[Result]:
    """Return the entry's results, each with its trust. A confirmed entry also gets those of the fresh attack.

    A confirmed entry is not said to repeat one that is self-reported, or one that was confirmed later.
    """
    dates = {digest: each.date for digest, each in confirmations.items()}
    own_date = dates.get(sent.digest)
    others = [each for each in among if each.about.name != sent.about.name and each.about.role == DEFENDER]
    earlier = [each for each in others if not own_date or (each.digest in dates and dates[each.digest] <= own_date)]
    trust = Trust(own_date, *_repeats(sent, earlier))
    results = _with_attacks(sent, confirmations[sent.digest]) if own_date else sent.results()
    return [result | {KEY: trust._asdict()} for result in results]


def _with_attacks(sent: LeaderboardEntry, confirmed: Confirmation) -> list[Result]:
    """An entry is credited with no larger attack than the one that the maintainers made themselves."""
    budgets = {attack.training_run: attack.budget for attack in confirmed.attacks}
    results = sent.results()
    for result in (each for each in results if each["attack_budget"]):
        result["attack_budget"] = min(result["attack_budget"], budgets.get(result["training_run"], 0))
    return results + [
        sent.result(_as_task(attack, sent, confirmed.seed), attack.attacker_sha256) for attack in confirmed.attacks
    ]


def _as_task(attack: FreshAttack, sent: LeaderboardEntry, seed: int) -> PlayedTask:
    cell = official.against(attacker_name_for(attack.attacker_sha256), seed)
    return dataclasses.replace(
        next(task for task in sent.tasks if task.training_run == attack.training_run),
        cell=dataclasses.replace(cell, episodes=len(attack.costs)),
        attack_budget=attack.budget,
        costs=np.array(attack.costs),
        cost_curve=np.array(attack.cost_curve),
        offline_seconds=0.0,
        online_seconds_per_step=0.0,
        packed_actions=b"",
    )


def _repeats(sent: LeaderboardEntry, others: Sequence[LeaderboardEntry]) -> tuple[list[str], float]:
    """Return the names of the others that played an episode just as this entry did, and the share of such episodes.

    An episode of one action throughout does not count, since any agent may sleep.
    """
    by_task = defaultdict(list)
    for other in others:
        for task in other.tasks:
            by_task[official.key_of(task.cell)].append((other.about.name, task.actions))
    names, repeated, varied = dict[str, None](), 0, 0
    for task in sent.tasks if others and sent.about.role == DEFENDER else ():
        is_varied = (task.actions != task.actions[:, :1]).any(axis=1)
        is_repeated = np.zeros_like(is_varied)
        for name, actions in by_task[official.key_of(task.cell)]:
            if count := min(len(actions), len(task.actions)):
                is_same = is_varied[:count] & (actions[:count] == task.actions[:count]).all(axis=1)
                is_repeated[:count] |= is_same
                names |= {name: None} if is_same.any() else {}
        repeated, varied = repeated + int(is_repeated.sum()), varied + int(is_varied.sum())
    return (sorted(names), repeated / varied) if repeated > _SHARE_OF_A_COPY * varied else ([], 0.0)
