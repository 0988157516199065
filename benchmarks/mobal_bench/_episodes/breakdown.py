"""Splits an agent's cost by part, by host and by step, and compares each share with another agent's."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mobal_bench._episodes.trajectories import Trajectories
from mobal_bench._statistics.intervals import mean_interval
from mobal_bench._tasks.family import HostHistory

ByEpisode = Mapping[str, Float[np.ndarray, " episodes"]]
"""It gives each episode's cost under each of some names."""

_PERIODS = 5


class Share(NamedTuple):
    """It is the mean cost of an episode under one name, perhaps beside the rival's."""

    name: str
    cost: float
    rivals_cost: float | None
    interval: tuple[float, float] | None
    """The 95% interval of the cost or, beside a rival, that of the difference in the same episodes."""


class Intrusions(NamedTuple):
    """It counts, for each host and over all episodes, how often the attacker got in and what was done about it."""

    break_ins: Int[np.ndarray, " hosts"]
    put_out: Int[np.ndarray, " hosts"]
    steps_held: Int[np.ndarray, " hosts"]
    """Those of the intrusions that were put out, added up."""
    restores: Int[np.ndarray, " hosts"]
    needless_restores: Int[np.ndarray, " hosts"]
    """Those of a host that the attacker was not on."""


def share(name: str, own: np.ndarray, rivals: np.ndarray | None) -> Share:
    if rivals is None:
        return Share(name, float(own.mean()), None, mean_interval(own))
    return Share(name, float(own.mean()), float(rivals.mean()), mean_interval(own - rivals))


def shares(own: ByEpisode, rivals: ByEpisode | None, groups: Mapping[str, Sequence[str]]) -> list[Share]:
    """Return a share for each group of names. A name that one of the agents lacks costs it nothing."""

    def total(costs: ByEpisode, names: Sequence[str]) -> np.ndarray:
        return np.asarray(sum((costs.get(name, 0) for name in names), np.zeros(len(next(iter(own.values()))))))

    return [
        share(group, total(own, names), None if rivals is None else total(rivals, names))
        for group, names in groups.items()
    ]


def largest(own: ByEpisode, rivals: ByEpisode | None, most: int) -> dict[str, list[str]]:
    """Return groups of one name each, from the costliest down, and a last one of all the rest that cost anything."""
    sides = own, rivals or {}
    sizes = {name: max(np.abs(side.get(name, 0)).mean() for side in sides) for side in sides for name in side}
    ordered = sorted((name for name in sizes if sizes[name] > 0), key=lambda name: -sizes[name])
    shown, rest = (ordered, []) if len(ordered) <= most else (ordered[: most - 1], ordered[most - 1 :])
    return {name: [name] for name in shown} | ({f"the other {len(rest):,}": rest} if rest else {})


def by_part(played: Trajectories) -> ByEpisode:
    return {name: costs.sum(axis=1) for name, costs in played.cost_parts.items()}


def by_period(played: Trajectories) -> ByEpisode:
    """Steps are counted from 1, as replays count them."""
    steps = played.costs.shape[1]
    periods = np.array_split(np.arange(steps), min(_PERIODS, steps))
    names = (" to ".join(map(str, np.unique(each[[0, -1]]) + 1)) for each in periods)
    return {name: played.costs[:, each].sum(axis=1) for name, each in zip(names, periods, strict=True)}


def host_history(played: Trajectories) -> HostHistory | None:
    cell = played._entry.cell
    return cell.family.host_history(cell.all_settings, played.actions, played.truth, played.cost_parts)


def by_host(history: HostHistory) -> ByEpisode:
    return dict(zip(history.names, history.costs.T, strict=True))


def steps_held(history: HostHistory) -> tuple[np.ndarray, np.ndarray]:
    """Return where an intrusion begins, and how long the one that a step ends has lasted, or else 0.

    The attacker may get in again on the very step that puts it out. That is a new intrusion.
    """
    is_held = history.is_held & ~np.isin(np.arange(len(history.names)), history.footholds)
    before, after = is_held[:, :-1], is_held[:, 1:]
    begins = np.concatenate([before[:, :1], after & (~before | history.is_restored)], axis=1)
    times = np.arange(begins.shape[1], dtype=np.int32)[:, None]
    began = np.maximum.accumulate(begins * times, axis=1)
    return begins, (before & (~after | history.is_restored)) * (times[1:] - began[:, :-1])


def intrusions(history: HostHistory) -> Intrusions:
    begins, lasted = steps_held(history)
    needless = history.is_restored & ~history.is_held[:, :-1]
    return Intrusions(*(each.sum(axis=(0, 1)) for each in (begins, lasted > 0, lasted, history.is_restored, needless)))
